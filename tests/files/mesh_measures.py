"""Sizes of a mesh's parts, and small grids to write in one format or another."""

import math

import meshio
import numpy as np


def measure(mesh, simplices):
    edges = mesh.points[simplices[:, 1:]] - mesh.points[simplices[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.mT)).sum() / math.factorial(edges.shape[1])


def sizes(mesh):
    """The size of a mesh of simplices, of each of its regions, and of each boundary."""
    corners = mesh.cells[:, : mesh.points.shape[1] + 1]
    return (
        round(measure(mesh, corners), 9),
        {name: round(measure(mesh, corners[rows]), 9) for name, rows in mesh.regions.items()},
        {name: round(measure(mesh, facets), 9) for name, facets in mesh.boundaries.items()},
    )


def written(path, points, cells, **data):
    meshio.write(path, meshio.Mesh(np.array(points, dtype=float), cells, **data))
    return path


# Two unit squares side by side, and the cubes above them. x is fastest.
NODES = np.array([[x, y, z] for z in (0, 1) for y in (0, 1) for x in (0, 1, 2)], dtype=float)
TRIANGLES = [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]
SOLIDS = [
    ("hexahedron", [[0, 1, 4, 3, 6, 7, 10, 9]]),
    ("wedge", [[1, 2, 5, 7, 8, 11], [1, 5, 4, 7, 11, 10]]),
]

"""Points just outside a mesh because its straight edges cut across a curved boundary."""

from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.fem.geometry import Geometry
from pdeinv.parallel.backend import dolfinx

_CORNER_ANGLE = np.radians(50)  # a sharper turn is a true corner, not a sampled curve
_ROUNDING = 1e-3  # in facet widths: coordinates in a table have few digits


def snap_to_outline(mesh: Geometry, points: Array) -> tuple[Array, Any]:
    """The nearest boundary points, and whether the boundary's curvature explains each gap.

    A chord of length h that turns by θ against its neighbours misses its arc by hθ/8.
    Twice that is allowed, so that a point beyond a straight side stays outside.
    """
    nodes, corners = _outline(mesh)
    snapped, near = points.copy(), np.zeros(len(points), dtype=bool)
    if mesh.dim == 1 or mesh.dim != points.shape[1]:
        return snapped, near
    centres = corners.mean(axis=1)
    widths = 2 * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    edges = corners[:, 1:3] - corners[:, :1]
    normals = np.cross(edges[:, 0], edges[:, 1]) if mesh.dim == 3 else edges[:, 0, ::-1] * [1, -1]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    padded = np.pad(corners, ((0, 0), (0, 0), (0, 3 - mesh.dim)))
    for index, point in enumerate(points):
        candidates = np.flatnonzero(np.linalg.norm(centres - point, axis=1) < widths)
        if not len(candidates):
            break  # one point outside is enough to refuse the list
        origin = np.pad(point, (0, 3 - mesh.dim))
        gaps = np.array([
            dolfinx.geometry.compute_distance_gjk(padded[facet] - origin, np.zeros((1, 3)))
            for facet in candidates
        ])  # fmt: skip
        nearest = np.linalg.norm(gaps, axis=1).argmin()
        facet, gap = candidates[nearest], gaps[nearest, : mesh.dim]
        neighbours = np.isin(nodes, nodes[facet]).any(axis=1)
        turns = np.arccos(np.abs(normals[neighbours] @ normals[facet]).clip(max=1))
        allowed = widths[facet] * (turns[turns < _CORNER_ANGLE].max() / 4 + _ROUNDING)
        near[index] = np.linalg.norm(gap) <= allowed
        if not near[index]:
            break
        snapped[index] = point + gap
    return snapped, near


def _outline(mesh: Geometry) -> tuple[IntArray, Array]:
    """The input numbers and the coordinates of the corners of all outer facets, on every rank."""
    topology = mesh.dolfinx.topology
    topology.create_connectivity(mesh.dim - 1, mesh.dim)
    topology.create_connectivity(mesh.dim, mesh.dim - 1)
    facets = dolfinx.mesh.exterior_facet_indices(topology)
    width = 4 if topology.cell_name() == "hexahedron" else mesh.dim
    local = dolfinx.mesh.entities_to_geometry(mesh.dolfinx, mesh.dim - 1, facets)[:, :width]
    numbers = mesh.comm.allgather(mesh.dolfinx.geometry.input_global_indices[local])
    return np.concatenate(numbers), np.concatenate(mesh.comm.allgather(mesh.coordinates[local]))

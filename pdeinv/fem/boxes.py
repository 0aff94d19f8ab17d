"""Built-in meshes: an interval, a rectangle and a box, each with its multigrid hierarchy."""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray, finite_array, whole_number
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.limits import check_limit
from pdeinv.core.mesh_data import CELL_TYPES, MeshData
from pdeinv.fem.distribute import distribute
from pdeinv.fem.mesh import Mesh, MeshLevel, Selection
from pdeinv.parallel.backend import MPI

# DOLFINx's name of a straight-sided cell -> (dimension, meshio's name)
_CELL_TYPES = {own: (dim, name) for name, (own, dim, _, order) in CELL_TYPES.items() if order == 1}
_SIDES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def interval(
    cells: int, lower: float = 0.0, upper: float = 1.0, *, comm: MPI.Intracomm | None = None
) -> Mesh:
    """An interval with the ends `left` and `right`."""
    return _lattice_mesh(1, np.ravel(cells), np.ravel(lower), np.ravel(upper), "interval", comm)


def rectangle(
    cells: Sequence[int],
    lower: Sequence[float] = (0.0, 0.0),
    upper: Sequence[float] = (1.0, 1.0),
    *,
    cell_type: str = "triangle",
    comm: MPI.Intracomm | None = None,
) -> Mesh:
    """A rectangle with the sides `left`, `right`, `bottom` and `top`.

    `cells` counts quadrilaterals; triangles cut each from lower left to upper right.
    """
    return _lattice_mesh(2, cells, lower, upper, cell_type, comm)


def box(
    cells: Sequence[int],
    lower: Sequence[float] = (0.0, 0.0, 0.0),
    upper: Sequence[float] = (1.0, 1.0, 1.0),
    *,
    cell_type: str = "tetrahedron",
    comm: MPI.Intracomm | None = None,
) -> Mesh:
    """A box with the sides `left`, `right` (x), `front`, `back` (y), `bottom` and `top` (z).

    `cells` counts hexahedra; tetrahedra cut each into six.
    """
    return _lattice_mesh(3, cells, lower, upper, cell_type, comm)


def _lattice_mesh(
    dim: int, cells: Any, lower: Any, upper: Any, cell_type: str, comm: MPI.Intracomm | None
) -> Mesh:
    comm = comm or MPI.COMM_WORLD
    allowed = [name for name, kind in _CELL_TYPES.items() if kind[0] == dim]
    if cell_type not in allowed:
        raise unknown_name("cell_type", cell_type, allowed)
    for name, values in {"cells": cells, "lower": lower, "upper": upper}.items():
        if np.shape(values) != (dim,):
            raise InputError(f"{name} must have {dim} value(s), one for each axis, not {values}.")
    counts = [whole_number("cells", count) for count in cells]
    lower, upper = finite_array("lower", lower), finite_array("upper", upper)
    if (upper <= lower).any():
        raise InputError(f"upper {upper.tolist()} must exceed lower {lower.tolist()} on each axis.")
    shapes = _cell_shapes(dim, cell_type)
    check_limit("MESH_CELLS", math.prod(counts) * len(shapes), "The number of cells")

    data = _lattice(counts, lower, upper, shapes, cell_type) if comm.rank == 0 else None
    margin = (upper - lower) / counts / 4
    sides = {
        name: _plane(axis, end[axis], margin[axis])
        for axis, names in enumerate(_SIDES[dim])
        for name, end in zip(names, (lower, upper), strict=True)
    }
    mesh = distribute(data, comm, sides)
    mesh.hierarchy = _hierarchy(counts)
    if min(counts) >= 4:
        halved = [(count + 1) // 2 for count in counts]
        mesh.coarser = cache(lambda: _lattice_mesh(dim, halved, lower, upper, cell_type, comm))
    return mesh


def _plane(axis: int, position: float, margin: float) -> Selection:
    return lambda x: np.abs(x[axis] - position) < margin


def _cell_shapes(dim: int, cell_type: str) -> IntArray:
    """The lattice offsets of the corners of each cell in one lattice square or cube."""
    if cell_type == "quadrilateral":
        return np.array([_SQUARE])
    if cell_type == "hexahedron":
        return np.array([[(*corner, z) for z in (0, 1) for corner in _SQUARE]])
    # Kuhn's simplices: one for each order in which to walk along the axes to the far corner.
    walks = [np.eye(dim, dtype=int)[list(axes)] for axes in itertools.permutations(range(dim))]
    return np.array([np.vstack([np.zeros(dim, dtype=int), walk.cumsum(axis=0)]) for walk in walks])


def _indices(shape: Sequence[int]) -> IntArray:
    """The lattice points of a shape, one a row, with x fastest."""
    return np.indices(shape[::-1]).reshape(len(shape), -1)[::-1].T


def _strides(counts: Sequence[int]) -> IntArray:
    return np.cumprod([1, *(count + 1 for count in counts[:-1])])


def _lattice(
    counts: list[int], lower: Array, upper: Array, shapes: IntArray, cell_type: str
) -> MeshData:
    points = lower + _indices([count + 1 for count in counts]) / counts * (upper - lower)
    strides = _strides(counts)
    cells = (_indices(counts) @ strides)[:, None, None] + shapes @ strides
    return MeshData(points, cells.reshape(-1, shapes.shape[1]), _CELL_TYPES[cell_type][1])


def _hierarchy(counts: list[int]) -> list[MeshLevel]:
    levels = []
    while min(counts) >= 3:
        index = _indices([count + 1 for count in counts])
        coarse = [(count + 1) // 2 for count in counts]
        above = (index + 1) // 2
        below = np.where(index == counts, above, index // 2)  # an odd count keeps its last node
        parents = np.column_stack([below @ _strides(coarse), above @ _strides(coarse)])
        levels.append(MeshLevel(parents.astype(np.int32), (index.sum(axis=1) % 2).astype(np.int8)))
        counts = coarse
    return levels

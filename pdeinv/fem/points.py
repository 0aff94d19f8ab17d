"""Finding points in a mesh, and evaluating fields there."""

from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray, finite_array
from pdeinv.core.errors import InputError, OutsideMeshError
from pdeinv.fem.geometry import Geometry
from pdeinv.fem.outline import snap_to_outline
from pdeinv.parallel.backend import MPI, basix, dolfinx

_INSIDE = 1e-7  # in cell widths
_NEAR = 0.25


class Location(NamedTuple):
    """Where points lie. Each has exactly one owner, whatever the partition."""

    total: int
    owned: IntArray  # indices into the list of points
    cells: IntArray
    reference: Array  # coordinates in the reference cell


def as_points(name: str, points: Any, dim: int) -> Array:
    """`points` with one row each. On a line, a flat list will do."""
    array = finite_array(name, points)
    if array.size == 0 or (dim == 1 and array.ndim == 1):
        return array.reshape(-1, dim)
    if array.ndim == 2 and dim < array.shape[1] <= 3 and not array[:, dim:].any():
        return array[:, :dim]  # padded with zeros, as DOLFINx does
    if array.ndim != 2 or array.shape[1] != dim:
        raise InputError(f"{name} must be rows of {dim} coordinate(s), not of shape {array.shape}.")
    return array


def locate(
    mesh: Geometry, points: Any, name: str = "Point", outside: type = OutsideMeshError
) -> Location:
    """Find points that all ranks list alike. `name` says what one is, in the error `outside`.

    A point on a face goes to the cell that is first in natural order. A point between a curved
    boundary and the straight edge that stands for it is moved onto the edge.
    """
    points = as_points(f"{name} coordinates", points, mesh.coordinates.shape[1])
    location, found = _search(mesh, points, _INSIDE)
    if not found.all():
        moved = points.copy()
        moved[~found], near = snap_to_outline(mesh, points[~found])
        if near.all():
            location, found = _search(mesh, moved, _NEAR)
        else:
            found[~found] = near
    if not found.all():
        index, others = int(np.argmin(found)), int((~found).sum()) - 1
        spans = " × ".join(f"[{low:.10g}, {high:.10g}]" for low, high in mesh.bounds.T)
        error = outside(
            f"{name} {index + 1} at ({', '.join(f'{x:.10g}' for x in points[index])}) is outside "
            f"the mesh, whose bounding box is {spans}." + f" So are {others} more." * bool(others)
        )
        error.index = index
        raise error
    return location


def _search(mesh: Geometry, points: Array, tolerance: float) -> tuple[Location, Any]:
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    padding = 1e-9 * np.ptp(mesh.bounds, axis=0).max()
    owned_cells = np.arange(mesh.cell_count, dtype=np.int32)
    tree = dolfinx.geometry.bb_tree(mesh.dolfinx, mesh.dim, padding=padding, entities=owned_cells)
    candidates = dolfinx.geometry.compute_collisions_points(tree, padded)
    cells = candidates.array
    index = np.repeat(np.arange(len(points)), np.diff(candidates.offsets))
    reference = _pull_back(mesh, cells, points[index])

    simplex = mesh.lagrange(1).dofmap.list.shape[1] == mesh.dim + 1
    far_side = reference.sum(axis=1) if simplex else reference.max(axis=1)
    excess = np.maximum(np.maximum(far_side - 1, -reference.min(axis=1)), 0.0)
    near = excess <= tolerance
    # One integer ranks the candidates: by how far outside the point is, then by natural order.
    score = (excess[near] / _INSIDE).astype(np.int64) * mesh.cells.size
    score += mesh.cells.natural[cells[near]]
    best = np.full(len(points), np.iinfo(np.int64).max)
    np.minimum.at(best, index[near], score)
    mesh.comm.Allreduce(MPI.IN_PLACE, best, op=MPI.MIN)
    won = np.flatnonzero(near)[score == best[index[near]]]
    location = Location(len(points), index[won], cells[won], reference[won])
    return location, best < np.iinfo(np.int64).max


def _pull_back(mesh: Geometry, cells: IntArray, points: Array) -> Array:
    """Reference coordinates by Newton's method, for all pairs of cell and point at once."""
    domain = mesh.dolfinx.ufl_domain()
    element = domain.ufl_coordinate_element().basix_element
    nodes = mesh.coordinates[mesh.dolfinx.geometry.dofmaps[0][cells]]
    # Relative to a corner, so that map coordinates in the millions lose no digits.
    points, nodes = points - nodes[:, 0], nodes - nodes[:, :1]
    reference = np.tile(basix.geometry(element.cell_type).mean(axis=0), (len(cells), 1))
    for _ in range(1 if domain.is_piecewise_linear_simplex_domain() else 8):
        if len(cells):
            mapped = np.einsum("dpk,pkx->pxd", element.tabulate(1, reference)[..., 0], nodes)
            jacobian, residual = mapped[:, :, 1:], points - mapped[:, :, 0]
            try:
                inverse = np.linalg.inv(jacobian)
            except np.linalg.LinAlgError:  # a surface in space, or a fold far outside the cell
                inverse = np.linalg.pinv(jacobian)
            reference = np.clip(reference + np.einsum("pdx,px->pd", inverse, residual), -1, 2)
    return reference


def basis_at(function_space: Any, location: Location) -> tuple[IntArray, Array]:
    """The local degrees of freedom around each owned point, and their basis functions there."""
    dofs = function_space.dofmap.list[location.cells]
    if not len(dofs):
        return dofs, np.zeros(dofs.shape)
    return dofs, function_space.element.basix_element.tabulate(0, location.reference)[0, :, :, 0]


def global_dofs(function_space: Any, dofs: IntArray) -> IntArray:
    return function_space.dofmap.index_map.local_to_global(dofs.ravel()).reshape(dofs.shape)

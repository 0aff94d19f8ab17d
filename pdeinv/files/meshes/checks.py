"""Checks of the geometry and connectivity of a mesh that was read from a file."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import numpy.typing as npt

from pdeinv.core.arrays import Array, BoolArray, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.core.mesh_data import CELL_TYPES
from pdeinv.core.wording import names_text, point_text
from pdeinv.fem.cell_maps import ROUNDING, CellMaps, batches, determinant
from pdeinv.files.meshes.facets import FACETS, Facets
from pdeinv.files.meshes.seams import RegionText, seam_faults
from pdeinv.parallel.backend import basix, dolfinx

# A corner, then its neighbours in right-handed order. One corner is enough for a simplex.
_CORNER_FRAMES = {
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 3], [1, 2, 0], [2, 3, 1], [3, 0, 2]],
    "tetra": [[0, 1, 2, 3]],
    "hexahedron": [
        *([0, 1, 3, 4], [1, 2, 0, 5], [2, 3, 1, 6], [3, 0, 2, 7]),
        *([4, 7, 5, 0], [5, 4, 6, 1], [6, 5, 7, 2], [7, 6, 4, 3]),
    ],
}


def row_classes(rows: npt.NDArray[np.generic]) -> tuple[IntArray, IntArray]:
    """Where each distinct row first occurs, in order, and which of those each row equals."""
    # Mostly all rows differ, which a sort of their hashes shows sooner than a sort by columns.
    hashes = np.zeros(len(rows), dtype=np.uint64)
    for column in rows.T:
        hashes ^= (column + 0.0).astype(float, copy=False).view(np.uint64)
        hashes = (hashes ^ hashes >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
    if np.diff(np.sort(hashes)).all():
        return np.arange(len(rows)), np.arange(len(rows))
    order = np.lexsort(rows.T)
    ordered = rows[order]
    starts = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    first_equal = np.empty(len(rows), dtype=np.int64)
    first_equal[order] = order[starts][np.cumsum(starts) - 1]
    is_first = first_equal == np.arange(len(rows))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first_equal]


def facets_between(nodes: IntArray, corners: IntArray, shape: str) -> IntArray:
    """The facets whose corners are all among `nodes`, once for each cell that has them."""
    marked = np.isin(corners, nodes)
    return np.concatenate([corners[marked[:, own].all(axis=1)][:, own] for own in FACETS[shape]])


def are_facets(facets: IntArray, corners: IntArray, shape: str) -> BoolArray:
    """Which rows of `facets` are the corners of a facet of some cell."""
    nearby = facets_between(facets, corners, shape)
    first, classes = row_classes(np.sort(np.concatenate([nearby, facets]), axis=1))
    return first[classes[len(nearby) :]] < len(nearby)


def spanned_coordinates(path: Path, points: Array, dimension: int) -> Array:
    """`points` without the coordinates that are constant, such as z in a planar mesh."""
    if not np.isfinite(points).all():
        raise InputError(f"{path}: a node is missing, or its coordinates are not finite.")
    if points.shape[1] < dimension:
        raise InputError(f"{path} has {dimension}D cells, but only {points.shape[1]} coordinates.")
    extent = np.ptp(points, axis=0)
    varies = extent > 1e-9 * extent.max() + ROUNDING * np.abs(points).max(axis=0)
    if not varies[dimension:].any():
        return np.ascontiguousarray(points[:, :dimension])
    if np.count_nonzero(varies) != dimension:
        found = "lines, which do not lie on one axis"
        if dimension == 2:
            found = "surface cells, which do not lie in a plane of constant x, y or z"
        raise InputError(
            f"{path} has only {found}. Gmsh saves only what is in a physical group, so add a "
            "Physical Surface or Physical Volume for the domain, and mesh it with -2 or -3."
        )
    axes = [axis for axis, kept in zip("xyz", varies, strict=False) if kept]
    notice(
        f"{path}: the mesh extends in {' and '.join(axes)} only, taken here as "
        f"{' and '.join('xy'[:dimension])}."
    )
    return np.ascontiguousarray(points[:, varies])


def check_cell_shapes(
    path: Path,
    points: Array,
    cells: IntArray,
    shape: str,
    regions: Mapping[str, IntArray] | None = None,
) -> None:
    """Refuse flat and inverted cells, and warn unless the cells form one body without cracks.

    Args:
        cells: Their nodes in VTK's order. With the corners alone, they count as straight.
        regions: The cells of each region, to name in the messages.
    """

    def region_text(some: IntArray) -> str:
        held = (name for name, members in (regions or {}).items() if np.isin(members, some).any())
        return names_text("region", held)

    name, _, width, _ = CELL_TYPES[shape]
    degree = 1 if cells.shape[1] == width else 2
    order = dolfinx.io.utils.cell_perm_vtk(dolfinx.mesh.to_type(name), cells.shape[1])
    element = basix.ufl.element("Lagrange", name, degree).basix_element
    maps = CellMaps(points, cells.astype(np.int64, copy=False), element, np.argsort(order))
    facets = _matched_facets(path, maps, shape, region_text)
    for fault in seam_faults(maps, facets, shape, region_text):
        notice(f"{path}: {fault}")


def _matched_facets(path: Path, maps: CellMaps, shape: str, regions: RegionText) -> Facets:
    corners = maps.nodes[:, : maps.corners.shape[1]]

    def place(cells: IntArray) -> str:
        worst = np.bincount(cells).argmax(keepdims=True)
        return point_text(maps.axes[:, corners[worst[0]]].mean(axis=1)) + regions(worst)

    signs = _orientations(maps, shape)
    if len(flat := np.flatnonzero(signs == 0)):
        raise InputError(
            f"{path} has {len(flat)} degenerate {shape} cell(s), flat or folded over. The first "
            f"is at {place(flat)}. Mesh that part again."
        )
    facets = Facets(corners, shape, signs)
    if len(facets.crowded):
        raise InputError(
            f"{path}: the mesh overlaps itself, for more than two cells share a facet, as does the "
            f"cell at {place(facets.crowded)}. Mesh each part of the domain once: in Gmsh, cut the "
            "shapes out of each other with BooleanFragments, or list the inner loop as a hole."
        )
    if len(facets.clashes) and maps.element.degree > 1:
        # A thin curved cell can be sound while the straight one between its corners is inverted.
        middles = maps.jacobians(maps.offsets(facets.clashes)[1], maps.centre)
        signs[facets.clashes] = np.where(determinant(middles)[0] < 0, -1, 1)
        facets = Facets(corners, shape, signs)
    if len(facets.clashes):
        raise InputError(
            f"{path}: the mesh overlaps itself, for the cell at {place(facets.clashes)} is "
            "inverted, or folded over its neighbour. If nodes were moved, as onto a terrain, keep "
            "the layers from crossing. If two shapes cover that place, cut one out of the other "
            "(in Gmsh, with BooleanFragments). Otherwise mesh that part again."
        )
    return facets


def _orientations(maps: CellMaps, shape: str) -> npt.NDArray[np.int8]:
    """The sign of det J at each cell's corners; 0 where it changes, or is zero to rounding."""
    positive, negative = np.ones((2, len(maps.nodes)), dtype=bool)
    for batch in batches(len(maps.nodes)):
        x = maps.axes.take(maps.nodes[batch, : maps.corners.shape[1]].T, axis=1)
        for corner, *neighbors in _CORNER_FRAMES[shape]:
            edges = x[:, neighbors] - x[:, [corner]]
            # Far from the origin, as in UTM metres, rounding leaves a flat cell some area.
            noise = maps.rounding * np.abs(edges).max(axis=(0, 1)) ** (maps.dim - 1)
            jacobian = determinant(edges)
            positive[batch] &= jacobian > noise
            negative[batch] &= jacobian < -noise
    return positive.astype(np.int8) - negative


def notice_coincident_nodes(path: Path, points: Array) -> None:
    first, classes = row_classes(points)
    if len(first) < len(points):
        example = points[first[np.bincount(classes).argmax()]]
        notice(
            f"{path}: {len(points) - len(first)} node(s) lie on top of another, as at "
            f"{point_text(example)}, so nothing flows between the cells there. If that is not "
            "meant, join the parts (in Gmsh, with Coherence)."
        )

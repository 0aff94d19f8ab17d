"""From the blocks of cells in a mesh file to one checked `MeshData`."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, notice
from pdeinv.core.mesh_data import CELL_TYPES, MeshData
from pdeinv.files.meshes.blocks import Block, Content, check_cell_count, check_nodes, members
from pdeinv.files.meshes.boundaries import facets_of, named_facets
from pdeinv.files.meshes.checks import (
    check_cell_shapes,
    notice_coincident_nodes,
    row_classes,
    spanned_coordinates,
)
from pdeinv.files.meshes.splitting import area_vectors, needs_splitting, simplices

_STEEPEST_TERRAIN = 40  # degrees, on average
_IF_A_BODY = "If it should be a body, save its volume cells too (in Gmsh, with a Physical Volume)."


def assemble_mesh(path: Path, content: Content, others: Mapping[Path, Content]) -> MeshData:
    """The cells of the highest dimension are the mesh, and those one below mark its facets.

    `others` holds what was read from files of boundaries.
    """
    blocks = [block for block in content.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError(f"{path} has no cells. In Gmsh, generate the mesh before saving it.")
    given = np.asarray(content.points, dtype=float)
    check_nodes(path, blocks, len(given))
    cell_blocks = [block for block in blocks if block.dimension == dimension]
    used = np.zeros(len(given), dtype=bool)
    for block in cell_blocks:
        used[block.nodes] = True
    marks = {path: [block for block in blocks if block.dimension < dimension]}
    for file, other in others.items():
        marks[file] = facets_of(file, other, given, used, dimension)

    points = np.zeros((len(given), dimension))
    points[used] = spanned_coordinates(path, _plan_view(path, given, cell_blocks)[used], dimension)
    if needs_splitting(cell_blocks):
        if any(block.nodes.size > block.corners.size for block in cell_blocks):
            _notice_reduced(path, cell_blocks)
        points, cell_blocks, marks = simplices(path, points, cell_blocks, marks)
    cell_type, width = _cell_type(path, cell_blocks)
    shape, corners = cell_blocks[0].shape, CELL_TYPES[cell_type][2]

    listed = np.concatenate([block.nodes[:, :width].astype(np.int64) for block in cell_blocks])
    # Gmsh 2.2 lists a cell once for each group that it is in.
    first, cell_of_row = row_classes(np.sort(listed[:, :corners], axis=1))
    check_cell_count(path, len(first))
    regions = {name: np.unique(cell_of_row[rows]) for name, rows in members(cell_blocks).items()}

    used = np.zeros(len(points), dtype=bool)
    used[listed[first]] = True
    renumbered = np.where(used, np.cumsum(used) - 1, -1)
    cells, coordinates = renumbered[listed[first]], points[used]
    check_cell_shapes(path, coordinates, cells, shape, regions)
    notice_coincident_nodes(path, coordinates)

    boundaries = named_facets(path, marks, renumbered, cells[:, :corners], shape)
    unused = {group.name for block in blocks for group in block.groups} - {*regions, *boundaries}
    if unused:
        notice(
            f"{path}: these groups hold neither cells nor their facets, and were ignored: "
            f"{', '.join(sorted(unused)[:20])}."
        )
    return MeshData(coordinates, cells, cell_type, boundaries, regions)


def _plan_view(path: Path, points: Array, cells: Sequence[Block]) -> Array:
    """`points` without z, if the cells form a surface as gentle as the ground's."""
    if cells[0].dimension != 2 or points.shape[1] != 3:
        return points
    levels = np.concatenate([points[block.nodes, 2].ravel() for block in cells])
    if not np.isfinite(levels).all() or (levels == levels[0]).all():
        return points
    normals = np.concatenate([area_vectors(points[block.corners]) for block in cells])
    plan, true = np.abs(normals[:, 2]), np.linalg.norm(normals, axis=1)
    if not (plan >= 1e-6 * true).all() or not plan.any():  # Upright cells are not the ground.
        return points
    if (slope := math.degrees(math.acos(min(plan.sum() / true.sum(), 1)))) > _STEEPEST_TERRAIN:
        raise InputError(
            f"{path} has only surface cells, which slope by {slope:.0f}° on average. If it is a "
            f"plan view, set z to 0. {_IF_A_BODY}"
        )
    if np.ptp(levels) > 1e-9 * math.sqrt(plan.sum()) + 1e-14 * np.abs(levels).max():
        notice(
            f"{path} is a surface whose z runs from {levels.min():.6g} to {levels.max():.6g}. It "
            f"is taken as a plan view, and z is ignored. {_IF_A_BODY}"
        )
    return points[:, :2]


def _cell_type(path: Path, blocks: Sequence[Block]) -> tuple[str, int]:
    """The key of `CELL_TYPES` for blocks of one shape, and its number of nodes."""
    shape = blocks[0].shape
    corners = CELL_TYPES[shape][2]
    widths = {block.nodes.shape[1] for block in blocks}
    if widths == {corners}:
        return shape, corners
    curved = f"{shape}{max(widths)}"
    # The nodes of VTK's Lagrange hexahedron are in another order than its triquadratic one's, and
    # those of a Bézier cell do not lie on it.
    other = ("VTK_LAGRANGE_HEXAHEDRON", "VTK_BEZIER")
    usual = not any(block.cell_type.startswith(other) for block in blocks)
    if len(widths) == 1 and curved in CELL_TYPES and usual:
        return curved, max(widths)
    _notice_reduced(path, blocks)
    return shape, corners


def _notice_reduced(path: Path, blocks: Sequence[Block]) -> None:
    types = sorted({block.cell_type for block in blocks})
    notice(f"{path}: the {' and '.join(types)} cells were reduced to their corners.")

"""From the blocks of cells in a mesh file to one checked `MeshData`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.core.limits import check_limit
from pdeinv.core.mesh_data import CELL_TYPES, MeshData
from pdeinv.files.meshes.checks import (
    are_facets,
    check_cell_shapes,
    notice_coincident_nodes,
    row_classes,
    spanned_coordinates,
)

_FACET_SHAPES = {
    "line": "vertex",
    "triangle": "line",
    "quad": "line",
    "tetra": "triangle",
    "hexahedron": "quad",
}
_LAGRANGE_SHAPES = {"CURVE": "line", "QUADRILATERAL": "quad", "TETRAHEDRON": "tetra"}


class Group(NamedTuple):
    number: int
    name: str


@dataclass
class Block:
    """Cells of one of meshio's types, and the rows of `nodes` that each group holds."""

    cell_type: str
    dimension: int
    nodes: IntArray
    groups: dict[Group, IntArray]

    @property
    def shape(self) -> str:
        """The type without its order: "triangle" for "triangle6"."""
        if self.cell_type.startswith("VTK_LAGRANGE_"):
            name = self.cell_type.removeprefix("VTK_LAGRANGE_")
            return _LAGRANGE_SHAPES.get(name, name.lower())
        return re.sub(r"\d+$", "", self.cell_type)


def rows_by_label(labels: IntArray) -> Iterator[tuple[int, IntArray]]:
    """Each distinct label, with the positions that carry it."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return zip(map(int, distinct), np.split(order, starts[1:]), strict=False)


def assemble_mesh(path: Path, points: Array, blocks: Sequence[Block]) -> MeshData:
    """The cells of the highest dimension are the mesh, and those one below mark its facets."""
    blocks = [block for block in blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError(f"{path} has no cells. In Gmsh, generate the mesh before saving it.")
    cell_blocks = [block for block in blocks if block.dimension == dimension]
    cell_type, width = _cell_type(path, cell_blocks)
    shape = cell_blocks[0].shape
    for block in blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise InputError(f"{path}: a {block.shape} refers to a node that the file lacks.")

    listed, members = _joined(cell_blocks, width)
    corners = CELL_TYPES[cell_type][2]
    # Gmsh 2.2 lists a cell once for each group that it is in.
    first, cell_of_row = row_classes(np.sort(listed[:, :corners], axis=1))
    check_limit("MESH_CELLS", len(first), f"The number of cells in {path}")
    regions = {name: np.unique(cell_of_row[rows]) for name, rows in members.items()}

    used = np.zeros(len(points), dtype=bool)
    used[listed[first]] = True
    renumbered = np.where(used, np.cumsum(used) - 1, -1)
    cells = renumbered[listed[first]]
    coordinates = spanned_coordinates(path, np.asarray(points, dtype=float)[used], dimension)
    check_cell_shapes(path, coordinates, cells[:, :corners], shape)
    notice_coincident_nodes(path, coordinates)

    boundaries = _boundaries(path, blocks, renumbered, cells[:, :corners], shape)
    unused = {group.name for block in blocks for group in block.groups} - {*regions, *boundaries}
    if unused:
        notice(
            f"{path}: these groups hold neither cells nor their facets, and were ignored: "
            f"{', '.join(sorted(unused)[:20])}."
        )
    return MeshData(coordinates, cells, cell_type, boundaries, regions)


def _cell_type(path: Path, blocks: Sequence[Block]) -> tuple[str, int]:
    """The key of `CELL_TYPES` to use, and its number of nodes."""
    shapes = sorted({block.shape for block in blocks})
    if len(shapes) > 1:
        raise InputError(
            f"{path} mixes {' and '.join(shapes)} cells. Mesh the whole domain with one shape."
        )
    shape = shapes[0]
    if shape not in CELL_TYPES:
        raise InputError(f"{path} has {shape} cells. Use one of: {', '.join(_FACET_SHAPES)}.")
    corners = CELL_TYPES[shape][2]
    widths = {block.nodes.shape[1] for block in blocks}
    if min(widths) < corners:
        raise InputError(f"{path} has {shape} cells with only {min(widths)} nodes.")
    if widths == {corners}:
        return shape, corners
    types = sorted({block.cell_type for block in blocks})
    curved = f"{shape}{max(widths)}"
    # The nodes of VTK's Lagrange hexahedron are in another order than its triquadratic one's.
    if len(widths) == 1 and curved in CELL_TYPES and "VTK_LAGRANGE_HEXAHEDRON" not in types:
        return curved, max(widths)
    notice(f"{path}: the {' and '.join(types)} cells were reduced to their corners.")
    return shape, corners


def _joined(blocks: Sequence[Block], width: int) -> tuple[IntArray, dict[str, IntArray]]:
    """The first `width` nodes of all cells, and each name's rows, in the order of the numbers."""
    parts = []
    start = 0
    for block in blocks:
        parts += [(group, start + rows) for group, rows in block.groups.items()]
        start += len(block.nodes)
    members: dict[str, list[IntArray]] = {}
    for group, rows in sorted(parts, key=lambda part: part[0]):
        members.setdefault(group.name, []).append(rows)
    nodes = np.concatenate([block.nodes[:, :width].astype(np.int64) for block in blocks])
    return nodes, {name: np.concatenate(rows) for name, rows in members.items()}


def _boundaries(
    path: Path, blocks: Sequence[Block], renumbered: IntArray, corners: IntArray, shape: str
) -> dict[str, IntArray]:
    facet_shape = _FACET_SHAPES[shape]
    facet_blocks = [block for block in blocks if block.shape == facet_shape and block.groups]
    if not facet_blocks:
        return {}
    listed, members = _joined(facet_blocks, 1 if shape == "line" else CELL_TYPES[facet_shape][2])
    facets = renumbered[listed]
    attached = are_facets(facets, corners, shape)
    boundaries = {}
    for name, rows in members.items():
        kept = facets[np.sort(rows[attached[rows]])]
        if 0 < len(kept) < len(rows):
            notice(
                f"{path}: {len(rows) - len(kept)} of the {len(rows)} facets of '{name}' belong "
                "to no cell, and were left out."
            )
        if len(kept):
            boundaries[name] = kept[row_classes(np.sort(kept, axis=1))[0]]
    return boundaries

"""Blocks from lists of elements, for formats that give a dimension and nodes but no known order."""

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.files.meshes.blocks import SHAPES, Block, Group, positions, rows_by_label
from pdeinv.files.meshes.splitting import FACETS

_SHAPES_BY_NODES = [
    {1: "vertex"},
    {2: "line", 3: "line"},
    {3: "triangle", 6: "triangle", 7: "triangle", 4: "quad", 5: "quad", 8: "quad", 9: "quad"},
    {
        **{4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid"},
        **{6: "wedge", 15: "wedge", 18: "wedge", 8: "hexahedron", 20: "hexahedron"},
        27: "hexahedron",
    },
]
# The corners that each further node lies between, in VTK's order.
_BETWEEN = {
    "line3": "01",
    "triangle6": "01 12 20",
    "quad9": "01 12 23 30 0123",
    "tetra10": "01 12 20 03 13 23",
    "hexahedron27": "01 12 23 30 45 56 67 74 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
}


def block_of(dimension: int, nodes: IntArray, points: Array) -> Block:
    """Elements whose corners come first. Where the other nodes lie shows their order."""
    shape, width = _SHAPES_BY_NODES[dimension][nodes.shape[1]], nodes.shape[1]
    corners = SHAPES[shape][1] or width
    cell_type = shape if width == corners else f"{shape}{width}"
    if cell_type in _BETWEEN and len(nodes) and 0 <= nodes.min() <= nodes.max() < len(points):
        x = points[nodes[:: 1 + len(nodes) // 500]]
        if shape == "line" and np.abs(x[:, 2] - x[:, 0]).sum() > np.abs(x[:, 1] - x[:, 0]).sum():
            return Block(cell_type, nodes[:, [0, 2, 1]])  # Abaqus lists the middle one second.
        places = [x[:, list(map(int, own))].mean(axis=1) for own in _BETWEEN[cell_type].split()]
        nearest = [np.abs(x[:, corners:] - p[:, None]).sum(axis=(0, 2)).argmin() for p in places]
        if len(set(nearest)) == len(nearest):
            nodes = nodes[:, [*range(corners), *(corners + np.array(nearest))]]
    return Block(cell_type, nodes)


def add_group(blocks: list[Block], numbers: list[IntArray], group: Group, wanted: IntArray) -> None:
    """Put the `wanted` elements in a group. `numbers` holds the file's own for each block."""
    for block, own in zip(blocks, numbers, strict=True):
        if len(rows := np.flatnonzero(np.isin(own, wanted))):
            block.groups[group] = np.union1d(block.groups.get(group, rows), rows)


def sides(
    block: Block, numbers: IntArray, group: Group, elements: IntArray, facets: IntArray
) -> list[Block]:
    """A facet of each of the `elements` that are in `block`, counted as in `FACETS`."""
    rows, found = positions(numbers, elements), []
    for facet, chosen in rows_by_label(facets[rows >= 0]):
        if 0 <= facet < len(FACETS.get(block.shape, ())):
            nodes = block.nodes[rows[rows >= 0][chosen]][:, FACETS[block.shape][facet]]
            shape = ("vertex", "line", "polygon")[block.dimension - 1]
            found.append(Block(shape, nodes, {group: np.arange(len(nodes))}))
    return found

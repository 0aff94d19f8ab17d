"""What every reader returns: blocks of cells of one type, and the groups that they belong to."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.core.limits import check_limit

# shape -> (dimension, corners). The corners come first among a cell's nodes; None stands for all.
SHAPES = {
    "node_set": (0, 1),  # nodes that stand for the outer facets between them
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, None),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
    "voxel": (3, 8),  # in a hexahedron's order
    "polyhedron": (3, None),
}
_VTK_SHAPES = {"CURVE": "line", "QUADRILATERAL": "quad", "TETRAHEDRON": "tetra"}
# What Gmsh, meshio and OpenGeoSys call their marks, in order of preference.
_MARK_ARRAYS = ("gmsh:physical", "CellEntityIds", "cell_tags", "MaterialIDs")
_NOT_MARKS = re.compile(r"gmsh:geometrical|vtk.*|bulk_\w+_ids|number_bulk_elements")


class Group(NamedTuple):
    number: int
    name: str


@dataclass
class Block:
    """Cells of one type, named as in meshio, and the rows of `nodes` that each group holds.

    A polyhedron's row is a table of faces. Repeated nodes fill up short faces, and short tables.
    """

    cell_type: str
    nodes: IntArray
    groups: dict[Group, IntArray] = field(default_factory=dict)

    @property
    def shape(self) -> str:
        """The type without its order: "triangle" for "triangle6"."""
        if self.cell_type.startswith("VTK_"):
            name = self.cell_type.rpartition("_")[2]
            return _VTK_SHAPES.get(name, name.lower())
        return re.sub(r"\d+$", "", self.cell_type)

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> IntArray:
        return self.nodes[:, : SHAPES[self.shape][1]]

    def divided(self, cell_type: str, nodes: IntArray, parents: IntArray) -> "Block":
        """Cells that inherit the groups of their `parents`, which are rows in rising order."""
        starts = np.searchsorted(parents, np.arange(len(self.nodes) + 1))
        groups = {
            group: ranges(starts[rows], starts[rows + 1] - starts[rows])
            for group, rows in self.groups.items()
        }
        return Block(cell_type, nodes, groups)


class Content(NamedTuple):
    """A file's nodes and cells. A file of boundaries may say which nodes of the mesh it means."""

    points: Array
    blocks: list[Block]
    mesh_nodes: IntArray | None = None


def ranges(starts: IntArray, lengths: IntArray) -> IntArray:
    """Runs of consecutive numbers, joined."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def padded(values: IntArray, starts: IntArray, lengths: IntArray) -> IntArray:
    """Runs of `values` as rows, each filled up with its last entry."""
    return values[starts[:, None] + np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)]


def rows_by_label(labels: Any) -> Iterator[tuple[Any, IntArray]]:
    """Each distinct label, with the positions that carry it."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def numbered_groups(labels: Any, lowest: float = -np.inf) -> dict[Group, IntArray]:
    """A group for each label. Those below `lowest` stand for no group."""
    found = rows_by_label(np.ravel(labels).astype(np.int64))
    return {Group(number, str(number)): rows for number, rows in found if number >= lowest}


def members(blocks: Sequence[Block]) -> dict[str, IntArray]:
    """Each name's rows, counted through all blocks, in the order of the groups' numbers."""
    parts = []
    start = 0
    for block in blocks:
        parts += [(group, start + rows) for group, rows in block.groups.items() if len(rows)]
        start += len(block.nodes)
    named: dict[str, list[IntArray]] = {}
    for group, rows in sorted(parts, key=lambda part: part[0]):
        named.setdefault(group.name, []).append(rows)
    return {name: np.concatenate(rows) for name, rows in named.items()}


def positions(numbers: IntArray, wanted: IntArray) -> IntArray:
    """Where each of `wanted` stands among a file's own `numbers`, or -1."""
    if not len(numbers):
        return np.full_like(wanted, -1)
    order = np.argsort(numbers)
    found = order[np.searchsorted(numbers, wanted, sorter=order) % len(order)]
    return np.where(numbers[found] == wanted, found, -1)


def node_set(name: str, nodes: Any) -> Block:
    return Block("node_set", np.reshape(nodes, (-1, 1)), {Group(0, name): np.arange(len(nodes))})


def check_cell_count(path: Path, count: float) -> None:
    check_limit("MESH_CELLS", count, f"The number of cells in {path}")


def check_nodes(path: Path, blocks: Sequence[Block], count: int) -> None:
    """Refuse cells with too few nodes, or with one that is not among the file's `count`."""
    for block in blocks:
        if (width := block.nodes.shape[-1]) < (SHAPES[block.shape][1] or 3):
            raise InputError(f"{path} has {block.shape} cells with only {width} nodes.")
        if block.nodes.min() < 0 or block.nodes.max() >= count:
            raise InputError(f"{path}: a {block.shape} refers to a node that the file lacks.")


def mark(
    path: Path,
    blocks: Sequence[Block],
    cell_data: Mapping[str, Sequence[Any]],
    field_data: Mapping[str, Any],
) -> None:
    """Give `blocks` their groups, from arrays of whole numbers or of text with a part for each.

    An entry of `field_data` that holds a number and a dimension is the name of that group.
    """
    single = {
        name: [np.ravel(part) for part in parts]
        for name, parts in cell_data.items()
        if not _NOT_MARKS.fullmatch(name) and all(np.size(part) == len(part) for part in parts)
    }
    texts = [name for name, parts in single.items() if all(p.dtype.kind == "U" for p in parts)]
    whole = [n for n in single if n not in texts and all((p % 1 == 0).all() for p in single[n])]
    integers = [name for name in whole if all(part.dtype.kind in "iu" for part in single[name])]
    arrays = [name for name in _MARK_ARRAYS if name in whole][:1] or integers
    arrays = arrays if arrays or texts else whole
    if len(arrays) > 1 or len(texts) > 1:
        notice(
            f"{path} has several arrays that could mark the cells, so each group is named after "
            f"its array and its value, such as '{(arrays if arrays[1:] else texts)[0]}_1'."
        )
    names = {
        (int(entry.flat[1]), int(entry.flat[0])): name
        for name, entry in zip(field_data, map(np.asarray, field_data.values()), strict=True)
        if entry.size == 2 and entry.dtype.kind in "iu"
    }
    for array in arrays:
        for block, labels in zip(blocks, single[array], strict=True):
            for (number, name), rows in numbered_groups(labels, array == "gmsh:physical").items():
                name = names.get((block.dimension, number), name)
                block.groups[Group(number, f"{array}_{number}" if arrays[1:] else name)] = rows
    for array in texts:
        for block, labels in zip(blocks, single[array], strict=True):
            for name, rows in rows_by_label(labels):
                if name:
                    block.groups[Group(0, f"{array}_{name}" if texts[1:] else name)] = rows

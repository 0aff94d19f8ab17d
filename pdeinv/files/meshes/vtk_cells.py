"""VTK's cell types and grids, as both its XML files and its older .vtk files hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.files.meshes.blocks import (
    Block,
    Content,
    check_cell_count,
    mark,
    padded,
    ranges,
    rows_by_label,
)
from pdeinv.files.meshes.checks import row_classes

POLYHEDRON = 42
_ORDERS = ("CURVE", "TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "HEXAHEDRON", "WEDGE", "PYRAMID")
_TYPES = {
    **{1: "vertex", 3: "line", 5: "triangle", 7: "polygon", 9: "quad", 10: "tetra"},
    **{12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8"},
    **{24: "tetra10", 25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9"},
    **{29: "hexahedron27", 30: "quad6", 31: "wedge12", 32: "wedge18", 33: "hexahedron24"},
    **{34: "triangle7", 35: "line4", 37: "pyramid19"},
    **{68 + number: f"VTK_LAGRANGE_{name}" for number, name in enumerate(_ORDERS)},
    **{75 + number: f"VTK_BEZIER_{name}" for number, name in enumerate(_ORDERS)},
}
_CHAINS = {2: ("vertex", 1), 4: ("line", 2), 6: ("triangle", 3)}  # points, polylines and strips
_SQUARE = [0, 1, 3, 2]
_CUBE = [0, 1, 3, 2, 4, 5, 7, 6]
_DUPLICATE_OR_HIDDEN = 1 | 32


@dataclass
class Piece:
    """Cell n has the type `types[n]`, and the nodes before `ends[n]` in `nodes`.

    A polyhedron lists instead how many faces it has, then each one's length and nodes.
    """

    points: Array
    nodes: IntArray
    ends: IntArray
    types: IntArray
    cell_data: dict[str, Any] = field(default_factory=dict)
    mesh_nodes: IntArray | None = None


def grid(path: Path, counts: Sequence[int], points: Array | Sequence[Array]) -> Piece:
    """The cells between `counts` nodes on each axis, with all points or those along each axis."""
    check_cell_count(path, np.prod(np.maximum(np.array(counts, dtype=float) - 1, 1)))
    regular = not isinstance(points, np.ndarray)
    if regular:
        points = np.stack(np.meshgrid(*points[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    numbers = np.arange(len(points)).reshape(counts[::-1]).squeeze()
    dimension = numbers.ndim
    windows = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * dimension)
    nodes = windows.reshape(-1, 2**dimension)
    if not regular and dimension > 1:
        nodes = nodes[:, _CUBE[: 2**dimension]]
    types = np.full(len(nodes), ((1, 3, 8, 11) if regular else (1, 3, 9, 12))[dimension])
    ends = 2**dimension * np.arange(1, len(nodes) + 1)
    return Piece(np.asarray(points), nodes.ravel(), ends, types)


def polydata(points: Array, kinds: Mapping[int, tuple[IntArray, IntArray]]) -> Piece:
    """The cells of a surface, from the nodes and ends of each type in VTK's order."""
    none = np.empty(0, dtype=np.int64)
    nodes = np.concatenate([none, *(own for own, _ in kinds.values())])
    lengths = np.concatenate([none, *(np.diff(ends, prepend=0) for _, ends in kinds.values())])
    types = np.repeat(list(kinds), [len(ends) for _, ends in kinds.values()])
    return Piece(points, nodes, np.cumsum(lengths), types)


def counted_runs(stream: Sequence[int], start: int, count: int) -> tuple[IntArray, IntArray]:
    """The starts and lengths of `count` lists in a row, each of which begins with its length."""
    starts = []
    for _ in range(count):
        starts.append(start + 1)
        start += 1 + max(stream[start], 0)
    return np.array(starts, dtype=np.int64), np.diff([*starts, start + 1]) - 1


def polyhedra(nodes: IntArray, starts: IntArray, lengths: IntArray, counts: IntArray) -> Block:
    """Solids of `counts` faces each. Those follow one another, as runs of `nodes`."""
    faces = padded(padded(nodes, starts, lengths), np.cumsum(counts) - counts, counts)
    spare = np.arange(counts.max()) >= counts[:, None]
    return Block("polyhedron", np.where(spare[:, :, None], faces[:, :, :1], faces))


def content_of(path: Path, pieces: Sequence[Piece], field_data: Mapping[str, Any]) -> Content:
    """The pieces as one mesh. Nodes that several of them hold become one."""
    points = np.concatenate([piece.points for piece in pieces])
    owners = np.repeat(np.arange(len(pieces)), [len(piece.points) for piece in pieces])
    merged = np.arange(len(points))
    if len(pieces) > 1 and len(points):
        first, classes = row_classes(points)
        shared = np.isin(classes, classes[owners != owners[first[classes]]])
        merged = np.where(shared, first[classes], merged)

    blocks = []
    filled = [piece for piece in pieces if len(piece.types)] or pieces
    cell_data: dict[str, list[Any]] = {
        name: [] for name in filled[0].cell_data if all(name in p.cell_data for p in filled)
    }
    for number, piece in enumerate(pieces):
        own = np.append(merged[owners == number], -1)
        for block, cells in _blocks(path, piece):
            known = (block.nodes >= 0) & (block.nodes < len(piece.points))
            blocks.append(Block(block.cell_type, own[np.where(known, block.nodes, -1)]))
            for name, parts in cell_data.items():
                parts.append(piece.cell_data[name][cells])
    mark(path, blocks, cell_data, field_data)
    return Content(points, blocks, pieces[0].mesh_nodes if len(pieces) == 1 else None)


def _blocks(path: Path, piece: Piece) -> list[tuple[Block, IntArray]]:
    """Each kind of cell, and which of the piece's cells its rows come from."""
    ends, types = piece.ends.astype(np.int64), piece.types.astype(np.int64)
    lengths = np.diff(ends, prepend=0)
    if len(ends) != len(types) or (lengths < 0).any() or lengths.sum() != len(piece.nodes):
        raise ValueError("its lists of cells differ in length")
    starts, nodes = ends - lengths, piece.nodes.astype(np.int64)
    if "vtkGhostType" in piece.cell_data:
        types[piece.cell_data["vtkGhostType"].ravel().astype(int) & _DUPLICATE_OR_HIDDEN > 0] = 0
    found = []
    for key, cells in rows_by_label(256 * np.where(types == POLYHEDRON, 0, lengths) + types):
        width, kind = divmod(key, 256)
        if kind == 0:
            continue
        rows = nodes[starts[cells, None] + np.arange(width)]
        if kind == POLYHEDRON:
            stream = nodes.tolist()
            runs = [counted_runs(stream, at + 1, stream[at]) for at in starts[cells].tolist()]
            firsts, sizes = np.hstack(runs)
            block = polyhedra(nodes, firsts, sizes, nodes[starts[cells]])
        elif kind in _CHAINS:
            name, size = _CHAINS[kind]
            links = np.lib.stride_tricks.sliding_window_view(rows, size, axis=1)
            block, cells = Block(name, links.reshape(-1, size)), np.repeat(cells, links.shape[1])
        elif kind in (8, 11):
            block = (
                Block("polygon", rows[:, _SQUARE]) if kind == 8 else Block("voxel", rows[:, _CUBE])
            )
        elif kind in (15, 16):  # prisms on a pentagon and a hexagon
            half = width // 2
            low, following = np.arange(half), (np.arange(half) + 1) % half
            walls = np.column_stack([low, following, following + half, *[low + half] * (half - 3)])
            block = Block("polyhedron", rows[:, np.vstack([low, low + half, walls])])
        elif kind == 36:  # a polygon's corners, then the nodes between them
            block = Block("polygon", rows.reshape(len(rows), 2, -1).mT.reshape(len(rows), -1))
        elif kind in _TYPES:
            block = Block(_TYPES[kind], rows)
        else:
            raise InputError(
                f"{path} has cells of VTK's type {kind}, which pdeinv does not know. Apply "
                "ParaView's filter Tetrahedralize, and save the result."
            )
        found.append((block, cells))
    return found


def without_counts(stream: IntArray, count: int) -> tuple[IntArray, IntArray]:
    """The nodes and ends of `count` cells, each of which begins with its number of nodes."""
    starts, lengths = counted_runs(stream.tolist(), 0, count)
    return stream[ranges(starts, lengths)], np.cumsum(lengths)

"""The .msh files of ANSYS Fluent. They list faces, from which meshio does not build the cells."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.files.meshes.blocks import Block, Content, Group, check_cell_count, padded, positions
from pdeinv.files.meshes.elements import block_of
from pdeinv.files.meshes.sources import numbers, unpacked
from pdeinv.files.meshes.vtk_cells import polyhedra

_NODES, _CELLS, _FACES = 10, 12, 13
_SECTION = re.compile(rb"\(\s*(20|30|)(1[023])\s*\(([\s\da-fA-F]+)\)\s*(\(?)")
_BINARY_END = re.compile(rb"\n?\)\s*End of Binary Section")
_ZONE_NAME = re.compile(rb"\(\s*(?:39|45)\s*\(\s*(\d+)\s+\S+\s+([^\s)]+)")
_INTERIOR = 2
# The element types whose nodes meshio writes out, as Fluent itself does not.
_LISTED = {1: (2, 3), 2: (3, 4), 3: (2, 4), 4: (3, 8), 5: (3, 5), 6: (3, 6)}


def read_fluent(path: Path) -> Content:
    raw = unpacked(path)
    names = {int(zone): name.decode(errors="replace") for zone, name in _ZONE_NAME.findall(raw)}
    sections = list(_sections(path, raw))
    parts = [(h, v) for kind, h, v in sections if kind == _NODES and len(v)]
    labels = np.concatenate([h[1] + np.arange(len(v)) for h, v in parts])
    points = np.concatenate([values for _, values in parts])

    listed, faces, marks, zones = [], [], [], []
    for kind, (zone, first, last, role, *form), values in sections:
        group = Group(zone, names.get(zone, str(zone)))
        if kind == _CELLS and len(values) and form[0] in _LISTED:
            dimension, width = _LISTED[form[0]]
            nodes = positions(labels, values.reshape(last - first + 1, width))
            listed.append(block_of(dimension, nodes, points))
        elif kind == _CELLS:
            zones.append((group, first, last))
        elif kind == _FACES and len(values):
            rings, owners = _faces(values, last - first + 1, form[0])
            faces.append((positions(labels, rings), owners))
            if role != _INTERIOR:
                shape = "line" if rings.shape[1] == 2 else "polygon"
                marks.append(Block(shape, faces[-1][0], {group: np.arange(len(rings))}))
    if listed or not faces:
        return Content(points, listed + marks)
    cells, block = _cells(points, faces)
    block.groups = {g: np.flatnonzero((cells >= a) & (cells <= b)) for g, a, b in zones}
    return Content(points, [block, *marks])


def _sections(path: Path, raw: bytes) -> Iterator[tuple[int, list[int], Any]]:
    """The kind, header and values of each section of nodes, cells or faces."""
    at, announced = 0, dict.fromkeys((_NODES, _FACES), 0)
    while found := _SECTION.search(raw, at):
        kind, header, at = int(found[2]), [int(w, 16) for w in found[3].split()], found.end()
        count, values = header[2] - header[1] + 1, np.empty(0)
        if kind == _CELLS:
            check_cell_count(path, count)
        else:
            announced[kind] += count if header[0] else -count
        if found[4] and found[1]:
            if not (end := _BINARY_END.search(raw, at)):
                raise EOFError("it ends too early")
            body, at = raw[at : end.start()], end.end()
            size = 8 if found[1] == b"30" else 4
            if kind != _NODES:  # Fluent's whole numbers have 4 bytes in either precision.
                size = 8 if size == 8 and not body[len(body) % 4 :][4:8].strip(b"\0") else 4
            values = np.frombuffer(body, f"<{'if'[kind == _NODES]}{size}", offset=len(body) % size)
        elif found[4]:
            body = raw[at : (at := raw.index(b")", at))]
            values = (
                numbers(body) if kind == _NODES else np.array([int(w, 16) for w in body.split()])
            )
        if header[0]:
            yield (
                kind,
                header,
                values.reshape(count, -1) if kind == _NODES and len(values) else values,
            )
    if min(announced.values()) < 0:
        raise EOFError("it has fewer nodes or faces than it announces")


def _faces(values: IntArray, count: int, width: int) -> tuple[IntArray, IntArray]:
    """The nodes of each face, and the cells on its two sides."""
    if width in (2, 3, 4):
        table = values.reshape(count, width + 2)
        return table[:, :width], table[:, width:]
    stream, firsts = values.tolist(), [0]
    for _ in range(count):
        firsts.append(firsts[-1] + 3 + max(stream[firsts[-1]], 0))
    starts, ends = np.array(firsts[:-1]) + 1, np.array(firsts[1:]) - 2
    return padded(values, starts, ends - starts), values[ends[:, None] + [0, 1]]


def _cells(points: Array, faces: list[tuple[IntArray, IntArray]]) -> tuple[IntArray, Block]:
    """The numbers of the cells, and the cells that their faces enclose."""
    width = max(rings.shape[1] for rings, _ in faces)
    rings = np.vstack([np.pad(r, [(0, 0), (0, width - r.shape[1])], "edge") for r, _ in faces])
    owners = np.vstack([owners for _, owners in faces]).ravel()
    order = np.argsort(owners, kind="stable")[np.count_nonzero(owners == 0) :]
    cells, counts = np.unique(owners[order], return_counts=True)
    if width > 2:
        lengths = np.full(len(order), width)
        return cells, polyhedra(rings.ravel(), order // 2 * width, lengths, counts)
    # Round a polygon, each edge has the cell on the same side and starts where the last one ended.
    starts, ends = rings.ravel()[order], rings[:, ::-1].ravel()[order]
    base = owners[order].astype(np.int64) * len(points)
    following = positions(base + starts, base + ends)
    if (following < 0).any():
        raise ValueError("the faces of a cell do not enclose it")
    edges = [np.cumsum(counts) - counts]
    for step in range(1, counts.max()):
        edges.append(np.where(step < counts, following[edges[-1]], edges[-1]))
    return cells, Block(
        "quad" if (counts == 4).all() else "polygon", starts[np.column_stack(edges)]
    )

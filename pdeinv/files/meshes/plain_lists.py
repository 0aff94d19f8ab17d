"""Medit, OFF, STL and WKT files: lists of nodes and cells, which meshio reads only in part."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.files.meshes.blocks import Block, Content, check_cell_count, numbered_groups, padded
from pdeinv.files.meshes.checks import row_classes
from pdeinv.files.meshes.elements import block_of
from pdeinv.files.meshes.sources import is_text, numbers, text_of, unpacked
from pdeinv.files.text import decode_text

_MEDIT_CELLS = re.compile(
    r"(?:(Edges)|(Triangles|Quadrilaterals)|(Tetrahedra|Pyramids|Prisms|Hexah?edra))([PQ]\d)?"
)
_MEDIT_NODES = {"Ed": (2, 3), "Tr": (3, 6), "Qu": (4, 9), "Te": (4, 10), "Py": (5,), "Pr": (6, 18)}


def read_medit(path: Path) -> Content:
    _, *parts = re.split(r"(?<!\S)([A-Z][A-Za-z]{2}\w*)", re.sub("#.*", "", text_of(path)))
    sections = list(zip(parts[::2], parts[1::2], strict=True))

    def table(body: str, kind: type, width: int) -> Any:
        values = numbers(body, kind)
        return values[1:].reshape(int(values[0]), width + 1)

    named = dict(sections)
    points = table(named["Vertices"], float, int(named["Dimension"]))[:, :-1]
    blocks = []
    for word, body in sections:
        if found := _MEDIT_CELLS.fullmatch(word):
            check_cell_count(path, int(body.split(None, 1)[0]))
            width = _MEDIT_NODES.get(word[:2], (8, 27))[int((found[4] or "1")[-1]) - 1]
            rows = table(body, np.int64, width)
            dimension = next(number for number in (1, 2, 3) if found[number])
            blocks.append(block_of(dimension, rows[:, :-1] - 1, points))
            blocks[-1].groups = numbered_groups(rows[:, -1])
    # Ridges are numbered too, whether that means anything or not.
    solid = any(block.dimension == 3 and len(block.nodes) for block in blocks)
    return Content(points, [block for block in blocks if block.dimension > solid])


def read_off(path: Path) -> Content:
    text = re.sub("#.*", "", text_of(path)).strip()
    if not text.startswith("OFF"):
        raise ValueError("it does not begin with OFF")
    header, *lines = (line.split() for line in text[3:].splitlines() if line.strip())
    nodes, faces = map(int, header[:2])
    rings = [line[1 : 1 + int(line[0])] for line in lines[nodes:]]  # A colour may follow.
    lengths = np.array([int(line[0]) for line in lines[nodes:]])
    if len(rings) != faces or lengths.sum() != sum(map(len, rings)):
        raise ValueError("it has other numbers of nodes and faces than it announces")
    points = np.array([line[:3] for line in lines[:nodes]], dtype=float)
    if not faces:
        return Content(points, [])
    listed = np.array([node for ring in rings for node in ring], dtype=np.int64)
    cells = padded(listed, np.cumsum(lengths) - lengths, lengths)
    return Content(
        points, [Block({3: "triangle", 4: "quad"}.get(cells.shape[1], "polygon"), cells)]
    )


def read_stl(path: Path) -> Content:
    if is_text(raw := unpacked(path)):
        text = decode_text(raw, path).lower()
        if text.rfind("endsolid") < text.rfind("vertex"):
            raise EOFError("it does not end with 'endsolid'")
        return _joined(numbers(" ".join(re.findall(r"(?m)^\s*vertex(.*)", text))).reshape(-1, 3, 3))
    corners = np.frombuffer(raw, "3<f4, (3,3)<f4, <u2", offset=84)["f1"]
    if len(corners) != int.from_bytes(raw[80:84], "little"):
        raise EOFError("it has another number of triangles than it announces")
    return _joined(corners)


def read_wkt(path: Path) -> Content:
    text = text_of(path).strip()
    if not text.upper().startswith("TIN") or text.count("(") != text.count(")"):
        raise ValueError("it is not one whole TIN")
    rings = re.findall(r"\(([^()]+)\)", text)
    corners = numbers(" ".join(rings).replace(",", " ")).reshape(len(rings), 4, -1)
    return _joined(corners[:, :3, :3])


def _joined(corners: Any) -> Content:
    """Triangles that are given by their corners' coordinates."""
    points = corners.reshape(-1, corners.shape[2])
    if not len(points):
        return Content(points, [])
    first, nodes = row_classes(points)
    return Content(points[first], [Block("triangle", nodes.reshape(-1, 3))])

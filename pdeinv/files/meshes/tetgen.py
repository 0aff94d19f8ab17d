"""The files of TetGen and of Triangle. meshio reads neither their boundaries nor triangles."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.files.meshes.blocks import Content, check_cell_count, numbered_groups, positions
from pdeinv.files.meshes.elements import block_of
from pdeinv.files.meshes.sources import numbers, side_file, text_of


def read_tetgen(path: Path) -> Content:
    node_file, cell_file, *facet_files = tetgen_files(path)
    (_, dimension, *_), nodes = _table(node_file, _lines(node_file))
    labels, points = nodes[:, 0].astype(np.int64), nodes[:, 1 : 1 + dimension]
    (_, width, *attributes), cells = _table(cell_file, _lines(cell_file))
    blocks = [block_of(dimension, positions(labels, cells[:, 1 : 1 + width].astype(int)), points)]
    if any(attributes) and (cells[:, 1 + width] % 1 == 0).all():
        blocks[0].groups = numbered_groups(cells[:, 1 + width])
    wanted = (".face",) if dimension == 3 else (".edge", ".poly")
    for file in [file for file in facet_files if file.suffix in wanted][:1]:
        lines = _lines(file)
        if file.suffix == ".poly":  # It begins with nodes.
            lines = lines[1 + int(lines[0].split()[0]) :]
        (_, *marked), facets = _table(file, lines)
        if any(marked) and len(facets):
            corners = positions(labels, facets[:, 1 : 1 + dimension].astype(int))
            blocks.append(block_of(dimension - 1, corners, points))
            marks = facets[:, 7 if width == 10 else 1 + dimension]
            blocks[-1].groups = {g: r for g, r in numbered_groups(marks).items() if g.number}
    return Content(points, blocks)


def tetgen_files(path: Path) -> list[Path]:
    """The files of nodes and cells, and those of facets that lie beside them."""
    files = [side_file(path, path.stem + suffix) for suffix in (".node", ".ele")]
    others = (files[0].with_suffix(suffix) for suffix in (".face", ".edge", ".poly"))
    return files + [side_file(path, file.name) for file in others if file.exists()]


def _lines(path: Path) -> list[str]:
    return [line for line in re.sub("#.*", "", text_of(path)).splitlines() if line.strip()]


def _table(path: Path, lines: list[str]) -> tuple[list[int], Any]:
    """The numbers of the first line, and as many rows as the first of them says."""
    header = [int(word) for word in lines[0].split()]
    check_cell_count(path, header[0])
    if len(lines) <= header[0]:
        raise ValueError(f"{path.name} announces {header[0]:,} rows, but has {len(lines) - 1:,}")
    width = len(lines[1].split()) if header[0] else 0
    return header, numbers(" ".join(lines[1 : 1 + header[0]])).reshape(header[0], width)

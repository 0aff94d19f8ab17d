"""The formats that meshio decodes. The text is tidied for it, and names are read here."""

import importlib
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.errors import InputError, notice
from pdeinv.files.meshes.blocks import Block, Content, Group, mark, numbered_groups
from pdeinv.files.meshes.sources import (
    hdf5,
    is_text,
    opened,
    start_of,
    text_of,
    unpacked,
    with_includes,
)
from pdeinv.files.text import decode_text

NASTRAN_INCLUDE = re.compile(r"^INCLUDE\s+'([^'\n]+)'.*", re.I | re.M)
_NETGEN_KEPT = re.compile(r"mesh3d|dimension|points|(surface|volume)elements.*|edgesegments(gi2?)?")
# Where meshio's own nodes stand in a PERMAS element.
_PERMAS_ORDERS = {
    "triangle6": [0, 2, 4, 1, 3, 5],
    "quad9": [0, 2, 8, 6, 1, 5, 7, 3, 4],
    "tetra10": [0, 2, 4, 9, 1, 3, 5, 6, 7, 8],
    "wedge15": [0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8],
}


def meshio_module(name: str) -> Any:
    """A module of meshio, once that knows the dimensions of all types that its readers return."""
    known = importlib.import_module("meshio._mesh").topological_dimension
    known.update(wedge15=3, pyramid13=3)
    return importlib.import_module(f"meshio.{name}")


def _decoded(name: str, content: str | bytes, *options: Any, reader: str = "read_buffer") -> Any:
    text = isinstance(content, str)
    if isinstance(content, str):
        content = re.sub(r"\n\s*\n", "\n", content.lstrip() + "\n")
    with opened(content, as_text=text and name != "ply") as file:
        return getattr(meshio_module(f"{name}._{name}"), reader)(file, *options)


def _text_or_bytes(path: Path) -> str | bytes:
    raw = unpacked(path)
    return decode_text(raw, path) if is_text(raw) else raw


def _ending(text: str, word: str) -> str:
    """`text`, if it has the word that closes its format."""
    if word not in text[-100_000:].lower():
        raise EOFError(f"it does not end with '{word}'")
    return text


def _content(
    mesh: Any,
    array: str = "",
    names: Mapping[tuple[int, int], str] | None = None,
    lowest: int = 0,
) -> Content:
    """The cells and facets, in the groups of a cell `array`. `names` go by dimension and number."""
    blocks = [Block(cells.type, cells.data.astype(np.int64)) for cells in mesh.cells]
    # These formats put a number on every edge and corner, whether it means anything or not.
    dimension = max((block.dimension for block in blocks if len(block.nodes)), default=0)
    for block, labels in zip(blocks, mesh.cell_data.get(array, ()), strict=False):
        if block.dimension >= dimension - 1:
            block.groups = {
                Group(number, (names or {}).get((block.dimension, number), name)): rows
                for (number, name), rows in numbered_groups(labels, lowest).items()
            }
    return Content(mesh.points[:, :3] if mesh.points.ndim == 2 else np.empty((0, 3)), blocks)


def _with_cell_data(path: Path, mesh: Any) -> Content:
    content = _content(mesh)
    mark(path, content.blocks, mesh.cell_data, {})
    return content


def read_avs(path: Path) -> Content:
    return _content(_decoded("avsucd", text_of(path)), "avsucd:material")


def read_flac3d(path: Path) -> Content:
    content = _text_or_bytes(path)
    if isinstance(content, str):
        content = re.sub(r"""(?m)^([ZF]GROUP +["'][^"'\n]*["']) *$""", r"\1 SLOT 1", content)
    mesh = _decoded("flac3d", content, isinstance(content, bytes))
    found, start = _content(mesh), 0
    for number, block in enumerate(found.blocks):
        for key, parts in mesh.cell_sets.items():  # "zone:name:slot", with rows through all blocks
            name = key.partition(":")[2].rpartition(":")[0]
            group, rows = Group(0, name), parts[number].astype(np.int64) - start
            block.groups[group] = np.append(block.groups.get(group, rows[:0]), rows)
        start += len(block.nodes)
    return found


def read_binary_medit(path: Path) -> Content:
    return _content(_decoded("medit", unpacked(path), reader="read_binary_buffer"), "medit:ref")


def read_nastran(path: Path) -> Content:
    text = re.sub(r"(?m)[ \t]+$", "", with_includes(path, NASTRAN_INCLUDE)[0])
    text = re.sub(r"(?m)^ {8}", "+" + 7 * " ", text)  # A blank first field continues a card too.
    mesh = _decoded("nastran", text if "BEGIN BULK" in text else f"BEGIN BULK\n{text}")
    if re.search(r"(?m)^CORD[12]", text) and np.any(mesh.point_data.get("nastran:ref", 0)):
        raise InputError(f"{path} has nodes in local coordinates. Export it in the basic system.")
    return _content(mesh, "nastran:ref")


def read_netgen(path: Path) -> Content:
    _, *parts = re.split(r"(?m)^([a-z]\w+)[ \t]*$", _ending(text_of(path), "endmesh"))
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    dimension = int(sections["dimension"].split()[0])
    # meshio keeps only one of the numbers that share a name.
    names = {
        (dimension - lower, int(number)): name.strip()
        for lower, key in enumerate(("materials", "bcnames"))
        for number, name in re.findall(r"(?m)^\s*(\d+)[ \t]+(\S.*)", sections.get(key, ""))
    }
    kept = "".join(key + body for key, body in sections.items() if _NETGEN_KEPT.fullmatch(key))
    return _content(_decoded("netgen", kept.replace("\t", " ")), "netgen:index", names)


def read_neuroglancer(path: Path) -> Content:
    return _content(_decoded("neuroglancer", unpacked(path)))


def read_obj(path: Path) -> Content:
    text = re.sub(r"(?m)^v[nt]\s.*", "", text_of(path))  # meshio wants one of each for every node
    listed = re.findall(r"(?m)^[ \t]*g\b[ \t]*(.*)", text)
    names = {(2, number): name.strip() for number, name in enumerate(listed) if name.strip()}
    return _content(_decoded("obj", text), "obj:group_ids", names)


def read_permas(path: Path) -> Content:
    content = _content(_decoded("permas", _ending(text_of(path), "$fin")))
    for block in content.blocks:
        block.nodes = block.nodes[:, _PERMAS_ORDERS.get(block.cell_type, slice(None))]
    return content


def read_ply(path: Path) -> Content:
    mesh = _decoded("ply", _text_or_bytes(path))
    if sum(map(len, mesh.cells)) < sum(
        map(int, re.findall(rb"element face (\d+)", start_of(path)))
    ):
        raise EOFError("it has fewer faces than it announces")
    return _with_cell_data(path, mesh)


def read_su2(path: Path) -> Content:
    names: dict[tuple[int, int], str] = {}

    def numbered(match: re.Match[str]) -> str:
        number = len(names) // 2 + 1
        names.update(dict.fromkeys([(1, number), (2, number)], match[1].strip()))
        return f"MARKER_TAG= {number}"

    text = re.sub(r"MARKER_TAG=(.*)", numbered, re.sub(r"[ \t]+=", "=", text_of(path)))
    if len(names) // 2 < sum(map(int, re.findall(r"NMARK=\s*(\d+)", text))):
        raise EOFError("it has fewer markers than it announces")
    if text.count("NPOIN=") > 1:
        raise InputError(f"{path} has several zones. Save the one that you need on its own.")
    mesh = _decoded("su2", text)
    if sum(map(len, mesh.cells)) < sum(map(int, re.findall(r"ELEMS?=\s*(\d+)", text))):
        raise EOFError("it has fewer elements than it announces")
    return _content(mesh, "su2:tag", names, lowest=1)


def read_tecplot(path: Path) -> Content:
    text = text_of(path)
    if len(re.findall(r"(?im)^\s*ZONE\b", text)) > 1:
        notice(f"{path} holds several zones, and only the first was read.")
    text = re.sub(r"(?i)\b(STRANDID|SOLUTIONTIME|DT)\s*=\s*(\([^)]*\)|[^\s,]+),?", "", text)
    return _with_cell_data(path, _decoded("tecplot", text))


def read_ugrid(path: Path) -> Content:
    form = meshio_module("ugrid._ugrid").determine_file_type(path.name)
    content = text_of(path) if form["type"] == "ascii" else unpacked(path)
    form = form | {"float_type": "d"} if form["type"] == "ascii" else form
    return _content(_decoded("ugrid", content, form), "ugrid:ref", lowest=1)


def hdf5_reader(name: str) -> Callable[[Path], Content]:
    def read(path: Path) -> Content:
        with hdf5(path):
            pass
        return _with_cell_data(path, meshio_module(name).read(path))

    return read

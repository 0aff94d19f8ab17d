"""XDMF files, in which arrays of whole numbers on the cells mark the groups.

meshio reads only one grid, no part of an HDF5 array, and few of the types in a mixed list.
"""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from pdeinv.core.arrays import IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.files.meshes.blocks import Content, check_cell_count, ranges
from pdeinv.files.meshes.sources import numbers, parse_xml, side_file
from pdeinv.files.meshes.vtk_cells import POLYHEDRON, Piece, content_of, counted_runs, grid
from pdeinv.files.text import check_unpacked_size

# XDMF's number -> (the start of its name and any count in it, VTK's number, its nodes or 0)
_TYPES = {
    **{1: ("polyv", 2, 0), 2: ("polyl", 4, 0), 3: ("polyg", 7, 0), 4: ("tri", 5, 3)},
    **{5: ("qua", 9, 4), 6: ("tet", 10, 4), 7: ("pyr", 14, 5), 8: ("wed", 13, 6)},
    **{9: ("hex", 12, 8), 16: ("polyh", POLYHEDRON, 0), 34: ("edg3", 21, 3)},
    **{35: ("qua9", 28, 9), 36: ("tri6", 22, 6), 37: ("qua8", 23, 8), 38: ("tet10", 24, 10)},
    **{39: ("pyr13", 27, 13), 40: ("wed15", 26, 15), 41: ("wed18", 32, 18)},
    **{48: ("hex20", 25, 20), 49: ("hex24", 33, 24), 50: ("hex27", 29, 27)},
    **{51 + n: (f"hex{(4 + n) ** 3}", 72, (4 + n) ** 3) for n in range(8)},
}


def read_xdmf(path: Path) -> Content:
    """The first grid, with the marks of later grids on its nodes, as DOLFINx writes them."""
    file = _File(path)
    for series in file.root.findall(".//Grid[@CollectionType='Temporal']"):
        for later in series.findall("Grid")[1:]:
            series.remove(later)
    grids = [item for item in file.root.iter("Grid") if item.find("Topology") is not None]
    if not grids:
        raise InputError(f"{path} holds no grid with a topology and a geometry.")
    own = [item for item in grids if file.source(item) in (None, file.source(grids[0]))]
    if len(own) < len(grids):
        notice(f"{path} holds several meshes, and only the first was read.")

    pieces = [file.piece(item) for item in own]  # first, as their size may be refused
    points = pieces[0].points if len(pieces[0].points) else file.points(own[0])
    blocks = []
    for item, piece in zip(own, pieces, strict=True):
        for array in item.findall("Attribute[@Center='Cell']"):
            values = file.array(array.findall("DataItem")[0])
            if len(piece.types):
                piece.cell_data[array.get("Name", "")] = values.reshape(len(piece.types), -1)
        # A file of DOLFINx's tags alone has no nodes.
        piece.points = points if len(points) else np.empty((piece.nodes.max(initial=0) + 1, 0))
        blocks += content_of(path, [piece], _names(path, item)).blocks
    return Content(points, blocks)


def xdmf_data_files(path: Path) -> list[Path]:
    """The HDF5 and raw binary files that an XDMF file refers to."""
    items = [i for i in parse_xml(path).iter("DataItem") if i.get("Format") in ("HDF", "Binary")]
    return list(dict.fromkeys(_stored(path, item)[0] for item in items))


def _stored(path: Path, item: Element) -> tuple[Path, str, str]:
    """The file of an array, its name there, and which part of it is meant."""
    text, _, part = (item.text or "").strip().partition("|")
    name, _, dataset = text.rpartition(":") if item.get("Format") == "HDF" else (text, "", "")
    return side_file(path, name), dataset, part


def _names(path: Path, item: Element) -> dict[str, list[int]]:
    """The names of groups, as meshio writes them."""
    texts = [note.text for note in item.findall("Information") if note.text and "<" in note.text]
    entries = [entry for text in texts for entry in parse_xml(path, text.strip().encode())]
    return {e.attrib["key"]: [int(e.text or ""), int(e.attrib["dim"])] for e in entries}


class _File:
    def __init__(self, path: Path) -> None:
        self.path, self.root, self.size = path, parse_xml(path), 0

    def find(self, element: Element, tag: str) -> Element | None:
        child = element.find(tag)
        return None if child is None else self.resolved(child)

    def resolved(self, item: Element) -> Element:
        """The element that this one refers to, or itself."""
        if (target := item.get("Reference")) is None:
            return item
        target = (item.text or "").strip() if target == "XML" else target
        return self.root.findall("." + target.removeprefix("/Xdmf"))[0]

    def items(self, element: Element) -> list[Element]:
        geometry = self.find(element, "Geometry")
        return [] if geometry is None else list(map(self.resolved, geometry.findall("DataItem")))

    def source(self, element: Element) -> str | None:
        return "".join("".join(item.itertext()).strip() for item in self.items(element)) or None

    def points(self, element: Element) -> Any:
        geometry = self.find(element, "Geometry")
        arrays = [self.array(item) for item in self.items(element)]
        if geometry is None or len(arrays) != 1:
            return np.column_stack([a.ravel() for a in arrays]) if arrays else np.empty((0, 3))
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ"))
        return arrays[0].reshape(-1, arrays[0].shape[1] if arrays[0].ndim == 2 else len(kind))

    def piece(self, element: Element) -> Piece:
        topology = self.resolved(element.findall("Topology")[0])
        name = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
        check_cell_count(
            self.path, math.prod(map(int, topology.get("NumberOfElements", "0").split()[:1]))
        )
        if name.endswith("mesh"):
            return self.lattice(element, topology, name)
        item, none = self.resolved(topology.findall("DataItem")[0]), np.empty((0, 3))
        if name == "mixed":
            return Piece(none, *_mixed(self.array(item).ravel().astype(np.int64)))
        key = name[:5] if name.startswith("poly") else name[:3] + re.sub(r"\D", "", name)
        kind, width = {own: (kind, width) for own, kind, width in _TYPES.values()}[key]
        shape = [int(length) for length in item.get("Dimensions", "0").split()]
        width = width or {"polyv": 1, "polyl": 2}.get(key, 0)
        width = shape[-1] if shape[1:] else int(topology.get("NodesPerElement", width))
        check_cell_count(self.path, math.prod(shape) // width)
        nodes = self.array(item).astype(np.int64).reshape(-1, width)
        nodes -= int(topology.get("BaseOffset", 0))
        ends = width * np.arange(1, len(nodes) + 1)
        return Piece(none, nodes.ravel(), ends, np.full(len(nodes), kind))

    def lattice(self, element: Element, topology: Element, name: str) -> Piece:
        """A structured grid. XDMF lists sizes, origins and spacings with z first."""
        sizes = topology.get("Dimensions") or topology.attrib["NumberOfElements"]
        counts = [*map(int, sizes.split()[::-1]), 1][:3]
        if name.endswith("smesh"):
            return grid(self.path, counts, self.points(element))
        axes = [self.array(item).ravel() for item in self.items(element)]
        if "corect" in name:
            check_cell_count(self.path, max(counts) - 1)
            steps = zip(axes[0][::-1], axes[1][::-1], counts, strict=False)
            axes = [start + step * np.arange(count) for start, step, count in steps]
        return grid(self.path, counts, [*axes, np.zeros(1)][:3])

    def array(self, item: Element, part: Any = None) -> Any:
        """The values of a data item. `part` holds the starts, strides and counts of a slab."""
        import h5py

        item = self.resolved(item)
        shape = [int(length) for length in item.get("Dimensions", "").split()]
        if item.get("ItemType", item.get("Type", "")).lower() == "hyperslab":
            slab, whole = item.findall("DataItem")
            return self.array(whole, self.array(slab).astype(int).reshape(3, -1))
        kind = item.get("DataType", item.get("NumberType", "Float")).lower()
        if item.get("Format") == "HDF":
            file, name, slab_text = _stored(self.path, item)
            if slab_text:  # as in OpenGeoSys: "starts:strides:counts:shape"
                part = [numbers(text, int) for text in slab_text.split(":")[:3]]
            with h5py.File(file, "r", locking=False) as data:
                self.count(data[name].size if part is None else math.prod(map(int, part[2])))
                return data[name][_slices(part)]
        self.count(math.prod(shape))
        if item.get("Format") == "Binary":
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            size = "1" if kind.endswith("char") else item.get("Precision", "4")
            dtype, start = order + kind[0].replace("c", "i") + size, int(item.get("Seek", 0))
            values = np.fromfile(_stored(self.path, item)[0], dtype, math.prod(shape), offset=start)
        else:
            # XDMF's default of single precision would move UTM coordinates by decimetres.
            values = numbers(item.text or "", float if kind == "float" else np.int64)
        return values.reshape(shape or -1)[_slices(part)]

    def count(self, values: int) -> None:
        self.size += 8 * values
        check_unpacked_size(self.path, self.size)


def _slices(part: Any) -> tuple[slice, ...]:
    axes = () if part is None else zip(*part, strict=True)
    return tuple(slice(start, start + stride * count, stride) for start, stride, count in axes)


def _mixed(stream: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """The arguments of a `Piece`, from a list in which each cell begins with its type."""
    values, cells, at = stream.tolist(), [], 0
    while at < len(values):
        _, kind, width = _TYPES[values[at]]
        at += 1
        if kind == POLYHEDRON:
            width = 1 + int((counted_runs(values, at + 1, values[at])[1] + 1).sum())
        elif not width:
            width, at = max(values[at], 0), at + 1
        cells.append((at, width, kind))
        at += width
    starts, lengths, types = np.array(cells, dtype=np.int64).reshape(-1, 3).T
    return stream[ranges(starts, lengths)], np.cumsum(lengths), types

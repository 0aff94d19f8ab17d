"""VTK's XML files: .vtu, .vtp, .vti, .vtr and .vts, and the .pvtu and so on that list pieces.

meshio reads only .vtu, and there neither LZ4, text arrays, pieces, voxels nor all raw data.
"""

import base64
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from pdeinv.core.arrays import IntArray
from pdeinv.core.errors import InputError
from pdeinv.files.meshes.blocks import Content, check_cell_count, ranges
from pdeinv.files.meshes.sources import is_text, numbers, parse_xml, side_file, unpacked
from pdeinv.files.meshes.vtk_cells import POLYHEDRON, Piece, content_of, grid, polydata
from pdeinv.files.text import check_unpacked_size, decode_text

_APPENDED = re.compile(rb"<AppendedData\b([^>]*)>\s*_")
_SURFACE_TYPES = {"Verts": 2, "Lines": 4, "Polys": 7, "Strips": 6}


def read_vtk_xml(path: Path) -> Content:
    files = [_File(file) for file in piece_files(path) or [path]]
    listed = [(file, piece) for file in files for piece in file.body.findall("Piece")]
    check_cell_count(path, sum(int(piece.get("NumberOfCells", 0)) for _, piece in listed))
    names = {
        item.get("Name", ""): files[0].array(item)
        for item in files[0].body.findall("FieldData/DataArray")
        if "Int" in item.get("type", "")
    }
    return content_of(path, [file.piece(piece) for file, piece in listed], names)


def piece_files(path: Path) -> list[Path]:
    """The files that a .pvtu file lists."""
    if not path.suffix.lower().startswith(".pvt"):
        return []
    sources = (piece.get("Source") for piece in parse_xml(path).iter("Piece"))
    return [side_file(path, source) for source in sources if source]


class _File:
    def __init__(self, path: Path) -> None:
        self.path, raw = path, unpacked(path)
        if b"<VTKFile" not in raw[:4096] and is_text(raw):
            raw = decode_text(raw, path).encode()
        if b"<VTKFile" in raw[:4096] and b"</VTKFile" not in raw[-4096:]:
            raise InputError(f"{path} is cut short: it does not end with </VTKFile>.")
        self.appended, self.encoded = memoryview(b""), True
        if found := _APPENDED.search(raw):  # Raw data are not XML.
            self.appended = memoryview(raw)[found.end() : raw.rindex(b"</AppendedData")]
            self.encoded, raw = b"raw" not in found[1], raw[: found.start()] + b"</VTKFile>"
        self.root = parse_xml(path, raw)
        self.body = self.root.findall(self.root.attrib["type"])[0]
        self.order: Any = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        offsets = {int(item.get("offset") or 0) for item in self.root.iter()}
        self.offsets = np.array([*sorted(offsets), len(self.appended)])
        self.size = 0

    def piece(self, element: Element) -> Piece:
        if "Extent" in element.attrib:
            piece = self._grid(element)
        else:
            count = int(element.attrib["NumberOfPoints"])
            points = self._points(element, count) if count else np.empty((0, 3))
            if self.body.tag == "PolyData":
                lists = {
                    kind: self._lists(element.findall(f"{tag}/*"))
                    for tag, kind in _SURFACE_TYPES.items()
                    if int(element.get(f"NumberOf{tag}", 0))
                }
                piece = polydata(
                    points, {k: (a["connectivity"], a["offsets"]) for k, a in lists.items()}
                )
            elif int(element.attrib["NumberOfCells"]):
                piece = Piece(points, *_cells(self._lists(element.findall("Cells/*"))))
                if len(piece.types) != int(element.attrib["NumberOfCells"]):
                    raise ValueError("it lists another number of cells than it announces")
            else:
                piece = polydata(points, {})
        for item in element.findall("CellData/*"):
            scalar = int(item.get("NumberOfComponents") or 1) == 1
            if scalar and re.match("U?Int|Float|String", item.get("type", "")):
                piece.cell_data[item.get("Name", "")] = self.array(item)
        for item in element.findall("PointData/*[@Name='bulk_node_ids']"):  # from OpenGeoSys
            piece.mesh_nodes = self.array(item)
        return piece

    def _points(self, element: Element, count: int) -> Any:
        return self.array(element.findall("Points/*")[0]).reshape(count, -1)

    def _lists(self, items: list[Element]) -> dict[str, IntArray]:
        return {item.attrib["Name"]: self.array(item).astype(np.int64) for item in items}

    def _grid(self, element: Element) -> Piece:
        low, high = numbers(element.attrib["Extent"], int).reshape(3, 2).T
        counts = (high - low + 1).tolist()
        if min(counts) < 1:
            return polydata(np.empty((0, 3)), {})
        if self.body.tag == "StructuredGrid":
            return grid(self.path, counts, self._points(element, np.prod(counts)))
        if self.body.tag == "RectilinearGrid":
            return grid(
                self.path, counts, [self.array(a) for a in element.findall("Coordinates/*")]
            )
        check_cell_count(self.path, max(counts) - 1)
        piece = grid(self.path, counts, list(map(np.arange, low, high + 1)))
        turn = numbers(self.body.get("Direction", "1 0 0 0 1 0 0 0 1")).reshape(3, 3)
        steps = piece.points * numbers(self.body.get("Spacing", "1 1 1"))
        piece.points = numbers(self.body.get("Origin", "0 0 0")) + steps @ turn.T
        return piece

    def array(self, item: Element) -> Any:
        """The values of an array, in one row."""
        text, kind = item.attrib["type"] == "String", item.attrib["type"].lower()
        dtype = np.dtype("u1" if text else kind)
        # The numbers may stand before or after the information keys.
        inline = (item.text or "") + "".join(child.tail or "" for child in item)
        if item.get("format", "ascii") == "ascii":
            values = numbers(inline, np.int64 if text else dtype).astype(dtype)
        else:
            data: Any = inline.encode()
            if appended := item.get("format") == "appended":
                start = int(item.attrib["offset"])
                following = self.offsets[:-1].searchsorted(start, "right")
                data = self.appended[start : self.offsets[following]]
            if self.encoded or not appended:
                # The header and the values may be encoded apart, each with its own padding.
                data = b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", data)))
            values = np.frombuffer(self._unpack(data), dtype.newbyteorder(self.order)).astype(dtype)
        if text:
            return np.array(values.tobytes().decode(errors="replace").split("\0")[:-1], dtype=str)
        return values

    def _unpack(self, data: Any) -> Any:
        word = np.dtype(self.root.get("header_type", "UInt32").lower()).newbyteorder(self.order)
        first = int(np.frombuffer(data, word, 1)[0]) if len(data) else 0
        if not (compressor := self.root.get("compressor")) or not first:
            if len(values := data[word.itemsize : word.itemsize + first]) < first:
                raise ValueError("an array is shorter than it announces")
            return values
        _, full, last, *lengths = np.frombuffer(data, word, 3 + first).tolist()
        sizes = [full] * (first - 1) + [last or full]
        self.size += sum(sizes)
        check_unpacked_size(self.path, self.size)
        parts, start = [], word.itemsize * (3 + first)
        for length, size in zip(lengths, sizes, strict=True):
            parts.append(_decompress(compressor, data[start : start + length], size))
            start += length
        return b"".join(parts)


def _decompress(compressor: str, data: Any, size: int) -> bytes:
    if compressor == "vtkLZ4DataCompressor":
        import lz4.block

        return lz4.block.decompress(data, uncompressed_size=size)
    kinds: dict[str, Any] = {
        "vtkZLibDataCompressor": zlib.decompressobj,
        "vtkLZMADataCompressor": lzma.LZMADecompressor,
    }
    unpacker = kinds[compressor]()
    values = unpacker.decompress(data, size + 1)
    if not unpacker.eof:  # The check sum comes last.
        raise ValueError("a compressed block does not end where it should")
    return values


def _cells(lists: dict[str, IntArray]) -> tuple[IntArray, IntArray, IntArray]:
    """The arguments of a `Piece`, in which a polyhedron's faces take the place of its nodes."""
    nodes, ends, types = lists["connectivity"], lists["offsets"], lists["types"]
    if not (solid := types == POLYHEDRON).any():
        return nodes, ends, types
    if "faces" in lists:
        faces, face_ends = lists["faces"], lists["faceoffsets"][solid]
    else:  # since VTK 9.4
        sizes = np.diff(lists["face_offsets"], prepend=0)
        firsts, used = lists["face_offsets"] - sizes, lists["polyhedron_to_faces"]
        faces = lists["face_connectivity"][ranges(firsts[used], sizes[used])]
        faces = np.insert(faces, np.cumsum(sizes[used]) - sizes[used], sizes[used])
        counts = np.diff(lists["polyhedron_offsets"], prepend=0)[solid]
        bounds = np.append(0, np.cumsum(sizes[used] + 1))[np.append(0, np.cumsum(counts))]
        faces = np.insert(faces, bounds[:-1], counts)
        face_ends = bounds[1:] + np.arange(1, len(counts) + 1)
    lengths, stops = np.diff(ends, prepend=0), ends.copy()
    lengths[solid], stops[solid] = np.diff(face_ends, prepend=0), len(nodes) + face_ends
    return np.append(nodes, faces)[ranges(stops - lengths, lengths)], np.cumsum(lengths), types

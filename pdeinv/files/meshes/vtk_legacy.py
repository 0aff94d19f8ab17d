"""VTK's older .vtk files, as text or binary. meshio reads neither surfaces, voxels nor text."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from pdeinv.core.errors import InputError
from pdeinv.files.meshes.blocks import Content, check_cell_count
from pdeinv.files.meshes.sources import is_text, opened, unpacked
from pdeinv.files.meshes.vtk_cells import Piece, content_of, grid, polydata, without_counts
from pdeinv.files.text import decode_text

_NUMBER_TYPES = {
    **{"bit": "u1", "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2"},
    **{"unsigned_short": "u2", "int": "i4", "unsigned_int": "u4", "vtkidtype": "i4"},
    **{"long": "i8", "unsigned_long": "u8", "float": "f4", "double": "f8"},
}
_CELL_LISTS = {"VERTICES": 2, "LINES": 4, "POLYGONS": 7, "TRIANGLE_STRIPS": 6, "CELLS": 0}
_COMPONENTS = {
    **{"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6},
    **{"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1},
}


def read_vtk(path: Path) -> Content:
    raw = unpacked(path)
    with opened(decode_text(raw, path) if is_text(raw) else raw) as file:
        if b"vtk datafile" not in (first := file.readline().lower()):
            raise InputError(f"{path} is not a VTK file: it does not begin with '# vtk DataFile'.")
        file.readline()  # the title
        shape, data = _Stream(path, file, float(first.split()[-1]) >= 5).sections()
    if "DIMENSIONS" in shape:
        counts = [int(count) for count in shape["DIMENSIONS"]]
        check_cell_count(path, max(counts) - 1)
        origin, spacing = shape.get("ORIGIN", [0] * 3), shape.get("SPACING", [1] * 3)
        axes = [
            shape.get(f"{axis}_COORDINATES", start + step * np.arange(count))
            for axis, start, step, count in zip("XYZ", origin, spacing, counts, strict=True)
        ]
        piece = grid(path, counts, shape.get("POINTS", axes))
    elif "CELLS" in shape:
        nodes, ends = shape["CELLS"]
        piece = Piece(shape["POINTS"], nodes, ends, shape["CELL_TYPES"])
    else:
        lists = {kind: shape[word] for word, kind in _CELL_LISTS.items() if word in shape}
        piece = polydata(shape["POINTS"], lists)
    piece.cell_data = data["CELL_DATA"]
    return content_of(path, [piece], data["DATASET"])


class _Stream:
    def __init__(self, path: Path, file: Any, has_offsets: bool) -> None:
        self.path, self.file, self.has_offsets = path, file, has_offsets
        self.width = 1  # of the last array
        self.binary = self.words()[0].upper() == "BINARY"

    def words(self) -> list[str]:
        """The next line that says anything, or nothing at the end."""
        while line := self.file.readline():
            if line.strip().upper() == b"METADATA":
                while entry := self.file.readline().strip():
                    for _ in range(self.width if entry == b"COMPONENT_NAMES" else 0):
                        self.file.readline()  # It may be blank.
            elif words := line.decode(errors="replace").split():
                return words
        return []

    def sections(self) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """What describes the mesh by keyword, and the arrays on the whole, its cells and nodes."""
        shape: dict[str, Any] = {}
        data: dict[str, dict[str, Any]] = {"DATASET": {}, "CELL_DATA": {}, "POINT_DATA": {}}
        arrays, count = data["DATASET"], 0
        while words := self.words():
            word, rest = words[0].upper(), words[1:]
            if word in data:
                arrays, count = data[word], 0 if word == "DATASET" else int(rest[0])
            elif word in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
                shape[word.replace("ASPECT_RATIO", "SPACING")] = np.array(rest, dtype=float)
            elif word == "POINTS":
                shape[word] = self.array(rest[1], int(rest[0]), 3)
            elif word.endswith("_COORDINATES") and word[0] in "XYZ":
                shape[word] = self.array(rest[1], int(rest[0]))
            elif word == "CELL_TYPES":
                shape[word] = self.array("int", int(rest[0]))
            elif word in _CELL_LISTS:
                shape[word] = self.cells(int(rest[0]), int(rest[1]))
            elif word == "FIELD":
                for _ in range(int(rest[1])):
                    if (header := self.words()) != ["NULL_ARRAY"]:
                        name, width, length, kind = header
                        arrays[unquote(name)] = self.array(kind, int(length), int(width))
            elif word == "SCALARS":
                start = self.file.tell()
                if self.words()[0].upper() != "LOOKUP_TABLE":
                    self.file.seek(start)
                arrays[unquote(rest[0])] = self.array(rest[1], count, *map(int, rest[2:3]))
            elif word in ("COLOR_SCALARS", "LOOKUP_TABLE"):
                values = int(rest[1]) * (4 if word == "LOOKUP_TABLE" else count)
                self.array("unsigned_char" if self.binary else "float", values)
            else:
                size = int(rest[1]) if word == "TEXTURE_COORDINATES" else _COMPONENTS[word]
                self.array(rest[-1], count, size)
        return shape, data

    def cells(self, count: int, size: int) -> tuple[Any, Any]:
        check_cell_count(self.path, count - self.has_offsets)
        if not self.has_offsets:
            return without_counts(self.array("int", size), count)
        ends = self.array(self.words()[1], count)[1:]
        return self.array(self.words()[1], size), ends

    def array(self, kind: str, rows: int, width: int = 1) -> Any:
        kind, count, self.width = kind.lower(), rows * width, width
        if not 0 <= count <= 8 * os.fstat(self.file.fileno()).st_size:
            raise ValueError(f"it is too short for {count:,} values")
        if kind.endswith("string"):
            values = np.array([self.text() for _ in range(count)], dtype=str)
        else:
            dtype = np.dtype(_NUMBER_TYPES.get(kind, kind.removeprefix("vtktype")))
            if not self.binary:
                # Single precision would move UTM coordinates by decimetres.
                values = np.fromfile(self.file, float if dtype.kind == "f" else int, count, " ")
            elif kind == "bit":
                values = np.unpackbits(np.fromfile(self.file, dtype, (count + 7) // 8))[:count]
            else:
                values = np.fromfile(self.file, dtype.newbyteorder(">"), count).astype(dtype)
        return values.reshape(rows, width) if width > 1 else values.reshape(rows)

    def text(self) -> str:
        if not self.binary:
            return unquote(self.file.readline().decode().strip())
        # The first two bits say how many bytes the length takes.
        (first,) = self.file.read(1)
        length = int.from_bytes(bytes([first & 63]) + self.file.read((8 >> (first >> 6)) - 1))
        return self.file.read(length).decode(errors="replace")

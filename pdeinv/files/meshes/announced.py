"""Refusing too large a mesh by the size that it announces, before the file is in memory."""

import mmap
import re
import struct
from contextlib import suppress
from pathlib import Path

from pdeinv.core.limits import check_limit

_GMSH_FORMAT = re.compile(rb"\$MeshFormat\s+(\d)[\d.]*\s+([01])\s")
_VTK_COUNT = re.compile(rb"""NumberOfCells\s*=\s*["']\s*(\d{1,30})""")


def check_announced_size(path: Path) -> None:
    """For Gmsh and VTU files. The readers count the cells of the others, and of packed ones."""
    counter, count = {".msh": _gmsh_count, ".vtu": _vtk_count}.get(path.suffix.lower()), 0
    if counter is None:
        return
    with (
        suppress(OSError, struct.error),  # the reader says what is wrong with such a file
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as raw,
    ):
        count = counter(raw)
    check_limit("MESH_CELLS", count, f"The number of cells and facets in {path}")


def _vtk_count(raw: mmap.mmap) -> int:
    found = _VTK_COUNT.search(raw)
    return int(found[1]) if found else 0


def _gmsh_count(raw: mmap.mmap) -> int:
    form, start = _GMSH_FORMAT.search(raw[:10_000]), raw.find(b"$Elements")
    if form is None or start < 0:
        return 0
    header = raw[start : start + 200].partition(b"\n")[2]
    # Version 4 gives the number of blocks first.
    if form.groups() == (b"4", b"1"):
        return int(struct.unpack_from("=2Q", header)[1])
    found = re.match(rb"\s*\d+\s+(\d+)" if form[1] == b"4" else rb"\s*(\d+)", header)
    return int(found[1]) if found else 0

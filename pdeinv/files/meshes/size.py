"""The size that a mesh file announces, found without loading the file."""

import mmap
import re
import struct
from pathlib import Path

from pdeinv.core.limits import check_limit

_GMSH_FORMAT = re.compile(rb"\$MeshFormat\s+(\d)[\d.]*\s+([01])\s")
_XML_COUNT = re.compile(rb"""NumberOf(?:Cells|Elements)\s*=\s*["']\s*(\d{1,30})""")


def check_announced_size(path: Path) -> None:
    """Refuse too large a mesh early. One that announces no size is counted once it is read."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as raw:
        count = _gmsh_count(raw) if path.suffix.lower() == ".msh" else _xml_count(raw)
    check_limit("MESH_CELLS", count, f"The number of cells and facets in {path}")


def _xml_count(raw: mmap.mmap) -> int:
    found = _XML_COUNT.search(raw)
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

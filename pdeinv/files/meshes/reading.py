"""Reading a mesh file into plain arrays, and from those into a partitioned mesh."""

import io
import mmap
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from pdeinv.core.errors import InputError, PdeinvWarning
from pdeinv.core.limits import check_limit
from pdeinv.core.mesh_data import MeshData
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.refinement import distribute_refined
from pdeinv.files.meshes.blocks import assemble_mesh
from pdeinv.files.meshes.gmsh import read_gmsh
from pdeinv.files.meshes.xml_formats import read_vtu, read_xdmf, xdmf_data_files
from pdeinv.files.text import PathLike, checked_file, reading_as
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import together

_GMSH_FORMAT = re.compile(rb"\$MeshFormat\s+(\d)[\d.]*\s+([01])\s")
_XML_COUNT = re.compile(rb"""NumberOf(?:Cells|Elements)\s*=\s*["']\s*(\d{1,30})""")
_READERS = {
    ".msh": ("a Gmsh mesh", read_gmsh),
    ".xdmf": ("an XDMF mesh", read_xdmf),
    ".xmf": ("an XDMF mesh", read_xdmf),
    ".vtu": ("a VTU mesh", read_vtu),
}


def read_mesh(path: PathLike, *, refine: int = 0, comm: MPI.Intracomm | None = None) -> Mesh:
    """Read a Gmsh, XDMF or VTU file. Its physical names become boundaries and regions.

    Args:
        refine: How often to halve every edge. The coarser meshes then serve multigrid and
            delayed acceptance.
    """
    comm = comm or MPI.COMM_WORLD
    with together(comm):
        data = read_mesh_data(path) if comm.rank == 0 else None
    return distribute_refined(data, comm, refine)


def read_mesh_data(path: PathLike) -> MeshData:
    """Read a Gmsh, XDMF or VTU file. Groups of cells become regions, and of facets boundaries."""
    file = checked_file(path)
    suffix = file.suffix.lower()
    if suffix == ".geo":
        raise InputError(
            f"{file} is a geometry, not a mesh. Run `gmsh -2 {file}` (-3 in 3D), and use the "
            ".msh file that it writes."
        )
    if suffix not in _READERS:
        raise InputError(f"{file}: a mesh file's name must end in one of {', '.join(_READERS)}.")
    if file.stat().st_size == 0:
        raise InputError(f"{file} is empty.")
    kind, read = _READERS[suffix]
    with reading_as(file, kind):
        _check_announced_size(file)
        with _without_printing():
            points, blocks = read(file)
        return assemble_mesh(file, points, blocks)


def companion_files(path: PathLike) -> list[Path]:
    """The other files that a mesh file needs, such as the .h5 file of an XDMF mesh.

    Each is the mesh file's folder joined to the name as the mesh file gives it.
    """
    file = checked_file(path)
    if file.suffix.lower() not in (".xdmf", ".xmf"):
        return []
    with reading_as(file, "an XDMF mesh"):
        return xdmf_data_files(file)


@contextmanager
def _without_printing() -> Iterator[None]:
    """Hide what meshio prints. Notices raised meanwhile are given afterwards."""
    sink = io.StringIO()
    with (
        warnings.catch_warnings(record=True) as raised,
        redirect_stdout(sink),
        redirect_stderr(sink),
    ):
        warnings.simplefilter("always")
        yield
    for notice in raised:
        if issubclass(notice.category, PdeinvWarning):
            warnings.warn(notice.message, stacklevel=2)


def _check_announced_size(path: Path) -> None:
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

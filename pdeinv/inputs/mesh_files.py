"""Reading a mesh file into plain arrays."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from pdeinv.errors import InputError, PdeinvWarning
from pdeinv.fem.mesh_data import MeshData
from pdeinv.inputs.gmsh_files import read_gmsh
from pdeinv.inputs.mesh_blocks import assemble_mesh
from pdeinv.inputs.mesh_size import check_announced_size
from pdeinv.inputs.text import PathLike, checked_file, reading_as
from pdeinv.inputs.xml_meshes import read_vtu, read_xdmf, xdmf_data_files

_READERS = {
    ".msh": ("a Gmsh mesh", read_gmsh),
    ".xdmf": ("an XDMF mesh", read_xdmf),
    ".xmf": ("an XDMF mesh", read_xdmf),
    ".vtu": ("a VTU mesh", read_vtu),
}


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
        check_announced_size(file)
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

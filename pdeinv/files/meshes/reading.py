"""Reading a mesh file into plain arrays, and from those into a partitioned mesh."""

import io
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from pdeinv.core.errors import InputError, PdeinvError, PdeinvWarning
from pdeinv.core.mesh_data import MeshData
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.refinement import distribute_refined
from pdeinv.files.meshes.announced import check_announced_size
from pdeinv.files.meshes.assembly import assemble_mesh
from pdeinv.files.meshes.blocks import Content
from pdeinv.files.meshes.formats import FORMATS, format_of
from pdeinv.files.text import PathLike, checked_file
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import together


def read_mesh(
    path: PathLike,
    *,
    boundary_files: PathLike | Sequence[PathLike] = (),
    refine: int = 0,
    comm: MPI.Intracomm | None = None,
) -> Mesh:
    """Read a mesh, with its groups of facets as boundaries and its groups of cells as regions.

    Args:
        path: A file from Gmsh, VTK, FEniCS or another program; its ending gives the format.
            Mixed cells, prisms, voxels and polygons are split into triangles or tetrahedra.
        boundary_files: One or more files of facets on this mesh's nodes. Each file becomes a
            boundary with its name, such as "west" for west.vtu, and so does each group in it.
        refine: How often to halve every edge. The coarser meshes then serve multigrid and
            delayed acceptance.
        comm: The ranks to partition it over, by default all.

    Returns:
        The mesh, in the file's units. `Mesh.add_boundary` names more of it by coordinates.
    """
    comm = comm or MPI.COMM_WORLD
    with together(comm):
        data = read_mesh_data(path, boundary_files) if comm.rank == 0 else None
    return distribute_refined(data, comm, refine)


def read_mesh_data(path: PathLike, boundary_files: PathLike | Sequence[PathLike] = ()) -> MeshData:
    """What `read_mesh` reads, before it is partitioned."""
    names = [boundary_files] if isinstance(boundary_files, str | os.PathLike) else boundary_files
    file, others = checked_file(path), [checked_file(name) for name in names]
    content = _content(file)
    marks = {other: _content(other) for other in others if other != file}
    with _reading(file):
        return assemble_mesh(file, content, marks)


def companion_files(path: PathLike) -> list[Path]:
    """The other files that a mesh file needs, such as the .h5 file of an XDMF mesh.

    Each is the mesh file's folder joined to the name as the mesh file gives it.
    """
    file = checked_file(path)
    kind = format_of(file)
    with _reading(file):
        return [other for other in kind.companions(file) if other != file] if kind else []


def _content(file: Path) -> Content:
    if file.suffix.lower() == ".geo":
        raise InputError(
            f"{file} is a geometry, not a mesh. Run `gmsh -2 {file}` (-3 in 3D), and use the "
            ".msh file that it writes."
        )
    if (kind := format_of(file)) is None:
        raise InputError(f"{file}: a mesh file's name must end in one of {', '.join(FORMATS)}.")
    if file.stat().st_size == 0:
        raise InputError(f"{file} is empty.")
    check_announced_size(file)
    with _reading(file), _without_printing():
        return kind.read(file)


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    """Turn any failure into an `InputError`. That a reader fails does not prove a file damaged."""
    try:
        yield
    except (PdeinvError, PdeinvWarning):
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"To read {file}, install the Python package {error.name}.") from None
    except MemoryError:
        raise InputError(
            f"There is not enough memory to read {file}. Use a coarser mesh, or more memory."
        ) from None
    except (Exception, SystemExit) as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        if isinstance(error, KeyError):
            detail = f"it lacks, or pdeinv does not know, {detail}"
        title = kind.title if (kind := format_of(file)) else "a mesh"
        raise InputError(
            f"{file} cannot be read as {title} ({detail}). It may be cut short, altered or of "
            "another format. If the program that wrote it still opens it, export it from there "
            "as a .vtu file or as Gmsh's .msh."
        ) from None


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
        # NumPy before 2.3 only warns of text that is not a number, and returns what came before.
        warnings.filterwarnings("error", "string or file could not be read")
        yield
    for notice in raised:
        if issubclass(notice.category, PdeinvWarning):
            warnings.warn(notice.message, stacklevel=2)

"""A user's mesh file as a partitioned mesh."""

from os import PathLike
from pathlib import Path

from pdeinv.fem.mesh import Mesh
from pdeinv.fem.refinement import distribute_refined
from pdeinv.inputs.mesh_files import read_mesh_data
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import together


def read_mesh(
    path: str | PathLike[str], *, refine: int = 0, comm: MPI.Intracomm | None = None
) -> Mesh:
    """Read a Gmsh, XDMF or VTU file. Its physical names become boundaries and regions.

    Args:
        refine: How often to halve every edge. The coarser meshes then serve multigrid and
            delayed acceptance.
    """
    comm = comm or MPI.COMM_WORLD
    with together(comm):
        data = read_mesh_data(Path(path)) if comm.rank == 0 else None
    return distribute_refined(data, comm, refine)

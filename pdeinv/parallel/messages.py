"""Messages of any size. Importing this does not start MPI."""

from typing import Any


def unlimited(comm: Any) -> Any:
    """The same communicator, but its `bcast`, `gather` and `scatter` can pass 2 GiB.

    Before MPI 4.0, and so in Open MPI 5, a count is a 32-bit number, and mpi4py's own methods
    count the bytes of all ranks together. Use this for whatever grows with the mesh or the draws.
    """
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)

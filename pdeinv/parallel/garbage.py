"""Giving back the communicators of discarded meshes and solvers. MPICH has only 2,048.

On several ranks, PETSc destroys an object only when all are asked to clean up its communicator.
"""

import gc
import itertools
from typing import Any

from pdeinv.parallel.backend import MPI, PETSc

_CALLS_BETWEEN_COLLECTIONS = 32
_calls = itertools.count(1)
_lasting: dict[tuple[int, ...], MPI.Intracomm] = {}


def lasting_comm(comm: MPI.Intracomm) -> MPI.Intracomm:
    """One communicator for all meshes on these ranks, so that it outlives what they leave."""
    group = comm.Get_group()
    ranks = tuple(group.Translate_ranks())
    group.Free()
    if ranks not in _lasting:
        _lasting[ranks] = comm.Dup()
    collect_garbage(_lasting[ranks])
    return _lasting[ranks]


def collect_garbage(comm: Any) -> None:
    """Destroy the PETSc objects that all ranks of `comm` have dropped. All of them call this."""
    if next(_calls) % _CALLS_BETWEEN_COLLECTIONS == 0:
        gc.collect()  # a mesh is in a cycle with its spaces, and Python seldom looks at old ones
    if comm.size > 1:
        PETSc.garbage_cleanup(comm)

"""The communicators of chains and meshes, and how a vector is split over a chain's ranks."""

import gc
import itertools
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, whole_number
from pdeinv.core.errors import SolveError
from pdeinv.parallel.backend import MPI, PETSc

_CALLS_BETWEEN_COLLECTIONS = 32
_MOST_SUMMED = 2**27  # numbers in one message, which is 1 GiB; before MPI 4.0, counts have 32 bits
_calls = itertools.count(1)
_lasting: dict[tuple[int, ...], MPI.Intracomm] = {}
_splits: dict[int, MPI.Intracomm] = {}


def split_ranks(chains: int) -> MPI.Intracomm:
    """The communicator to build the mesh on, so that `chains` chains run side by side.

    Neighbouring ranks form one group a chain, and decompose its domain. With more chains than
    ranks, each rank takes several chains in turn.
    """
    world = MPI.COMM_WORLD
    groups = min(whole_number("chains", chains), world.size)
    if groups == 1:
        return world
    if groups not in _splits:
        _splits[groups] = MPI.Intracomm(world.Split(world.rank * groups // world.size))
    return _splits[groups]


def lasting_comm(comm: MPI.Intracomm) -> MPI.Intracomm:
    """One communicator for all meshes on these ranks, so that it outlives what they leave.

    MPICH has only 2,048 communicators. On several ranks, PETSc gives back those of a discarded
    object only when all are asked to clean up the communicator that it was made on.
    """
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


def owned_range(comm: MPI.Intracomm, size: int) -> range:
    """This rank's contiguous share of `size` entries."""
    return range(size * comm.rank // comm.size, size * (comm.rank + 1) // comm.size)


def first_number(comm: MPI.Intracomm, count: int) -> int:
    """The global number of this rank's first entry, when each rank has `count` of them."""
    return comm.exscan(count) or 0


def sum_over(comm: MPI.Intracomm, values: Array) -> Array:
    """Sum a contiguous array over the ranks, in place."""
    if comm.size > 1 and values.size > _MOST_SUMMED:
        for half in np.array_split(values.ravel("K"), 2):
            sum_over(comm, half)
    elif comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values)
    return values


def total(comm: MPI.Intracomm, value: float) -> float:
    return float(value if comm.size == 1 else sum_over(comm, np.array([value], dtype=float))[0])


def require_positive(comm: MPI.Intracomm, name: str, values: Array) -> None:
    """Raise `SolveError` on all ranks unless all values are positive and finite."""
    valid = values.min(initial=1.0) > 0 and values.max(initial=1.0) < np.inf
    if total(comm, not valid):
        raise SolveError(
            f"The {name} must be positive and finite everywhere "
            "(a Gaussian prior needs a transform, such as exp or a level set)."
        )

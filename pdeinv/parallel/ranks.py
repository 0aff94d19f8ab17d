"""How ranks are split into chains, and how a vector is split over the ranks of a chain."""

import numpy as np

from pdeinv.arrays import Array, whole_number
from pdeinv.parallel.backend import MPI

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


def owned_range(comm: MPI.Intracomm, size: int) -> range:
    """This rank's contiguous share of `size` entries."""
    return range(size * comm.rank // comm.size, size * (comm.rank + 1) // comm.size)


def first_number(comm: MPI.Intracomm, count: int) -> int:
    """The global number of this rank's first entry, when each rank has `count` of them."""
    return comm.exscan(count) or 0


def sum_over(comm: MPI.Intracomm, values: Array) -> Array:
    """Sum a contiguous array over the ranks, in place."""
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values)
    return values


def total(comm: MPI.Intracomm, value: float) -> float:
    return float(value if comm.size == 1 else sum_over(comm, np.array([value], dtype=float))[0])

import gc
from contextlib import suppress

import numpy as np

import pdeinv
from pdeinv.parallel.backend import MPI
from pdeinv.samplers import PCN
from tests.mpi import on_ranks
from tests.runs.tools import darcy, toy


def spare_communicators(most=4096):
    """How many more the library would give. MPICH's supply is small enough to count."""
    taken = []
    with suppress(MPI.Exception):
        while len(taken) < most:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)


def spare_after_each_round():
    spare = []
    for number in range(3):
        for chains in (1, 2):
            posterior = darcy(pdeinv.split_ranks(chains), cells=4, hyper=True)
            pdeinv.sample(posterior, PCN(), draws=1, warmup=0, chains=chains, progress=False)
        with suppress(pdeinv.InputError):
            pdeinv.sample(toy(lambda u: u * np.nan), PCN(), progress=False)
        gc.collect()
        if number:  # the first round makes those that last
            spare.append(spare_communicators())
    return spare


def test_discarded_meshes_models_and_runs_give_their_communicators_back():
    spare = on_ranks(2, spare_after_each_round, fresh=True)  # or others' garbage would count
    assert spare[1] == spare[0]

"""Nothing that grows with the unknowns or the draws goes in a message with a 32-bit count."""

import pickle
from unittest import mock

import numpy as np

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.snapshot import Snapshot
from pdeinv.samplers import PCN
from tests.mpi import on_ranks
from tests.runs.tools import assert_identical

MOST_BYTES, SIZE = 8000, 3001


def limited(name):
    def method(comm, content, *arguments, **options):
        assert len(pickle.dumps(content)) < MOST_BYTES, name
        return getattr(MPI.Intracomm, name)(comm, content, *arguments, **options)

    return method


class Narrow(MPI.Intracomm):
    """Open MPI's limit, made small."""

    __module__ = "mpi4py.MPI"  # by which petsc4py knows a communicator
    bcast, gather, scatter, allgather = map(limited, ("bcast", "gather", "scatter", "allgather"))

    def Allreduce(self, source, values):
        assert values.nbytes < MOST_BYTES
        super().Allreduce(source, values)


@mock.patch("pdeinv.runs.store.write_outputs", mock.Mock())
@mock.patch("pdeinv.parallel.ranks._MOST_SUMMED", MOST_BYTES // 10)
@mock.patch("pdeinv.parallel.space._FEW_NUMBERS", MOST_BYTES // 20)
@mock.patch("pdeinv.core.array_store._MESSAGE_BYTES", MOST_BYTES // 2)
@mock.patch("mpi4py.util.pkl5._bigmpi.blocksize", MOST_BYTES)
def through_narrow_messages(folder):
    comm = Narrow(MPI.COMM_WORLD)
    likelihood = likelihoods.Gaussian(models.Function(np.copy), np.zeros(SIZE), sd=30.0)
    posterior = pdeinv.Posterior(priors.Normal(SIZE, comm=comm), likelihood)
    assert isinstance(posterior.comm, Narrow)
    settings = {"warmup": 0, "seed": 1, "progress": False, "comm": comm}
    pdeinv.sample(posterior, PCN(), draws=3, out=folder, **settings)
    resumed = pdeinv.resume(folder, posterior, draws=6, progress=False, comm=comm)

    space, whole = pdeinv.Space.entries(comm, SIZE), np.arange(3.0 * SIZE).reshape(3, SIZE).T
    stored = Snapshot(comm)
    stored.put("directions", np.asfortranarray(whole[space.natural]), space)
    np.testing.assert_array_equal(stored.get("directions"), whole)
    np.testing.assert_array_equal(space.whole(stored.get("directions", space)), whole)
    return resumed, pdeinv.sample(posterior, PCN(), draws=6, **settings)


def test_a_run_is_saved_resumed_and_pooled_beyond_the_size_of_a_message(tmp_path):
    assert_identical(*on_ranks(2, through_narrow_messages, tmp_path))

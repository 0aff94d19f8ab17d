"""The same draws on any number of ranks. Each process does many runs, as starting one is slow."""

import pickle
import shutil
from contextlib import nullcontext

import numpy as np
import pytest

import pdeinv
from pdeinv.parallel.backend import MPI
from pdeinv.samplers import HMC, MALA, PCN, Auto
from tests.mpi import on_ranks
from tests.parallel.tools import whole_factors
from tests.runs.tools import assert_identical, darcy, largest_difference

STEPS = {"warmup": 40, "draws": 30, "seed": 7, "progress": False}
RUNS = {  # zones need no solve, which halves the messages
    "pcn": (PCN(), {"level_set": True}, {}),
    "mala": (MALA(), {"zones": True, "hyper": True}, {}),
    "hmc": (HMC(leapfrog_steps=2), {"zones": True}, {}),
    "auto": (Auto(), {"zones": True}, {}),
    "2 chains": (PCN(), {"zones": True}, {"chains": 2}),
    "3 chains": (PCN(), {}, {"chains": 3}),
}
SHORT = {"warmup": 20, "seed": 7, "chains": 2, "progress": False}


def sample_all():
    runs = {}
    for name, (sampler, problem, settings) in RUNS.items():
        comm = pdeinv.split_ranks(settings.get("chains", 1))
        with nullcontext() if name == "pcn" else whole_factors():
            posterior = darcy(comm, **problem)
        runs[name] = pdeinv.sample(posterior, sampler, **STEPS, **settings)
    return runs


def for_resuming():
    with whole_factors():
        return darcy(pdeinv.split_ranks(2), hyper=True)


def on_each_rank(folder):
    runs = sample_all()
    runs["resumed"] = pdeinv.resume(folder, for_resuming(), draws=20, progress=False)
    means = MPI.COMM_WORLD.allgather(pickle.dumps(runs["3 chains"].mean))
    assert len(set(means)) == 1
    return runs


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder, sampler = tmp_path_factory.mktemp("run"), PCN(preconditioner="laplace")
    pdeinv.sample(for_resuming(), sampler, draws=5, out=folder, **SHORT)
    whole = pdeinv.sample(for_resuming(), sampler, draws=30, **SHORT)
    unbroken = pdeinv.sample(for_resuming(), sampler, draws=20, **SHORT)
    return sample_all() | {"resumed": unbroken}, folder, whole


@pytest.mark.parametrize("ranks", [2, 3])
def test_one_seed_gives_the_same_draws_and_a_run_resumes_on_other_ranks(alone, ranks, tmp_path):
    expected, stored, whole = alone
    folder = shutil.copytree(stored, tmp_path / "run")
    runs = on_ranks(ranks, on_each_rank, folder, timeout=280)
    runs["and back"] = pdeinv.resume(folder, for_resuming(), draws=30, progress=False)
    expected = {**expected, "and back": whole}
    differences = {name: largest_difference(runs[name], expected[name]) for name in expected}
    print(differences)
    assert all(np.ptp(run.traces["probe"], axis=1).min() > 0 for run in runs.values())
    assert max(differences.values()) < 1e-6, differences


def stopped_and_unbroken(folder):
    settings = SHORT | {"chains": 1}
    with whole_factors():
        pdeinv.sample(darcy(hyper=True), MALA(), draws=5, out=folder, **settings)
        resumed = pdeinv.resume(folder, darcy(hyper=True), draws=20, progress=False)
        return resumed, pdeinv.sample(darcy(hyper=True), MALA(), draws=20, **settings)


def test_a_decomposed_chain_resumes_bit_for_bit_if_each_rank_factors_the_whole(tmp_path):
    assert_identical(*on_ranks(3, stopped_and_unbroken, tmp_path / "run"))

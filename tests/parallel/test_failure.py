"""An exception on one rank ends all ranks, with one message."""

import sys

import numpy as np
import pytest

import pdeinv
from pdeinv.parallel.backend import MPI
from pdeinv.samplers import PCN
from tests.mpi import ROOT, on_ranks, run
from tests.runs.tools import toy, write_problem

ENDLESS = {"draws": 10**7, "warmup": 0, "seed": 1, "progress": False}


def failing(ranks, error, after=40):
    calls = iter(range(10**9))

    def predict(u):
        if next(calls) == after and MPI.COMM_WORLD.rank in ranks:
            raise error
        return u

    return predict


def catch_on_all_ranks(folder):
    """Ranks 0 and 1 share a chain, and rank 2 has the other."""
    comm, caught = pdeinv.split_ranks(2), []
    for number, (ranks, error, after) in enumerate([
        ([2], ZeroDivisionError("in the small group"), 40),
        ([0, 1], KeyError("in the large group"), 40),
        ([2], pdeinv.InputError("at the start"), 0),
    ]):  # fmt: skip
        posterior = toy(failing(ranks, error, after), comm)
        try:
            pdeinv.sample(posterior, PCN(), chains=2, out=folder / str(number), **ENDLESS)
        except Exception as raised:
            caught.append(error.args[0] in str(raised))
    still_works = pdeinv.sample(toy(comm=comm), PCN(), chains=2, **{**ENDLESS, "draws": 5})
    return MPI.COMM_WORLD.gather(caught), still_works.draws


def test_an_error_of_a_whole_chain_is_raised_on_every_rank(tmp_path):
    assert on_ranks(3, catch_on_all_ranks, tmp_path) == ([[True] * 3] * 3, 5)
    # The chain that did not fail wrote a checkpoint as it stopped.
    assert np.isfinite(pdeinv.load(tmp_path / "0").mean).all()
    assert not (tmp_path / "2").exists()


SCRIPT = """
import pdeinv
from tests.parallel.test_failure import ENDLESS, PCN, failing, toy
pdeinv.parallel.failure._WAIT_SECONDS = 0.5  # for ranks that will never come
posterior = toy(failing([1], pdeinv.InputError("Only here.")), pdeinv.split_ranks(2))
try:
    pdeinv.sample(posterior, PCN(), chains=2, **ENDLESS)
except pdeinv.InputError:
    pass
"""


def test_an_error_in_part_of_a_chain_ends_the_job_even_if_it_is_caught():
    result = run([sys.executable, "-c", SCRIPT], 3, cwd=ROOT)
    assert (result.returncode, result.stdout, result.stderr) == (2, "", "error: Only here.\n")


COMMAND = """
import sys
from pdeinv.cli.main import main
from pdeinv.models import Darcy
from pdeinv.parallel import failure
from pdeinv.parallel.backend import MPI
failure._WAIT_SECONDS = 0.5  # for ranks that will never come
evaluate, calls = Darcy.evaluate, iter(range(10**9))
def broken(*arguments):
    return 1 / 0 if next(calls) == 9 and MPI.COMM_WORLD.rank == 1 else evaluate(*arguments)
Darcy.evaluate = broken
main(sys.argv[1:])
"""


@pytest.mark.parametrize("chains", [1, 2])
def test_a_bug_on_one_rank_gives_the_command_one_traceback(tmp_path, chains):
    arguments = "run", write_problem(tmp_path), "--out", tmp_path / "run", "--quiet"
    changes = "--set", f"sampler.chains={chains}", "--set", "sampler.draws=1000000"
    result = run([sys.executable, "-c", COMMAND, *arguments, *changes], 2)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.count("ZeroDivisionError") == 1
    assert pdeinv.load(tmp_path / "run").chains == chains


def test_the_launcher_always_reports_the_status_of_an_error_on_all_ranks():
    """The ranks race each other to the exit, so one launch would prove little."""
    script = (
        "import pdeinv; from mpi4py import MPI; from pdeinv.parallel.failure import guard_ranks;"
        "guard_ranks(MPI.COMM_WORLD); raise pdeinv.InputError('Bad input.')"
    )
    results = [run([sys.executable, "-c", script], 3) for _ in range(10)]
    assert {(r.returncode, r.stdout, r.stderr) for r in results} == {(2, "", "error: Bad input.\n")}

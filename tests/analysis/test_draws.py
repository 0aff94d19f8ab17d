"""Opening a run for a question, and sharing its draws among the ranks."""

import pickle
import warnings
from unittest import mock

import numpy as np
import pytest

import pdeinv
from pdeinv import InputError, PdeinvWarning, SolveError
from pdeinv.analysis.draws import Averages, opened, over_draws
from pdeinv.parallel.backend import MPI
from pdeinv.samplers import PCN
from tests.mpi import on_ranks
from tests.parallel.tools import whole_factors
from tests.runs.tools import darcy, write_problem

QUIET = {"label": "test", "progress": False}


# Those files take most of a tiny run's time.
without_outputs = mock.patch("pdeinv.runs.store.write_outputs", lambda run, folder: None)


@without_outputs
def store_a_run(folder):
    pdeinv.read_problem(write_problem(folder)).sample(folder / "run", progress=False)


def answers(run):
    """Each draw's place and probes, and the pooled mean and variance of those."""
    averages = Averages(run)

    def work(draw):
        averages.take("probe", probes := draw.fields["latent"].at(run.probes))
        return draw.index, *probes

    table = np.array(over_draws(run, work, **QUIET))
    return table, *averages.pooled()["probe"][:2]


def assert_answers(run):
    table, mean, variance = answers(run)
    probes = run.traces["probe"][run.kept.chain, run.kept.draw]
    np.testing.assert_allclose(table, np.column_stack([range(len(probes)), probes]), atol=1e-9)
    np.testing.assert_allclose([mean, variance], [probes.mean(0), probes.var(0, ddof=1)], atol=1e-9)


def test_a_folder_is_opened_with_one_notice_and_its_own_problem(tmp_path):
    store_a_run(tmp_path)
    (tmp_path / "heads.csv").unlink()
    with pytest.warns(PdeinvWarning, match="has not converged") as notices:
        run = opened(tmp_path / "run")
    assert len(notices) == 1 and run.posterior is run.problem.posterior
    assert_answers(pickle.loads(pickle.dumps(run)))
    solves = run.posterior.solves.total()
    assert over_draws(run, lambda draw: draw.index, most=4, **QUIET) == [2, 7, 12, 17]
    assert run.posterior.solves.total() == solves
    with pytest.raises(InputError, match="not dict"):
        opened({})


@without_outputs
def sample(groups, out=None):
    posterior = darcy(pdeinv.split_ranks(groups), cells=4, hyper=True)
    counts = {"warmup": 1, "draws": 7, "chains": 2, "keep_draws": 4, "seed": 1}
    return pdeinv.sample(posterior, PCN(), out=out, progress=False, **counts)


@whole_factors()
def kept_on_ranks(folder):
    """Chains across all ranks with a folder, and side by side without one."""
    found = []
    for run in (sample(1, folder / "across"), sample(2)):
        assert_answers(run)
        found.append([run.kept.white_noise(place) for place in range(len(run.kept))])

        def fail(draw):
            if draw.index == 3:
                raise SolveError("At the fourth.")

        with pytest.raises(SolveError, match="At the fourth"):
            over_draws(run, fail, **QUIET)
    with warnings.catch_warnings(action="ignore", category=PdeinvWarning):
        rebuilt = opened(folder / "run")
    assert (rebuilt.posterior.comm.size, MPI.COMM_WORLD.size) == (1, 2)
    assert_answers(rebuilt)
    return found


def test_two_ranks_keep_and_answer_as_one_does(tmp_path):
    store_a_run(tmp_path)
    kept = sample(1).kept
    expected = [kept.white_noise(place) for place in range(len(kept))]
    np.testing.assert_allclose(on_ranks(2, kept_on_ranks, tmp_path), 2 * [expected], atol=1e-9)

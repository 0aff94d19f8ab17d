"""draws="auto" and max_seconds: when a run stops, and that it repeats and resumes."""

import itertools
import signal

import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.parallel.backend import MPI
from pdeinv.samplers import HMC, PCN
from pdeinv.samplers.starts import distant_origin
from tests.mpi import on_ranks
from tests.parallel.tools import whole_factors
from tests.runs.test_sample import signalling
from tests.runs.tools import assert_identical, darcy, toy, write_problem


def sample(posterior, sampler=None, **settings):
    settings = {"draws": "auto", "warmup": 60, "seed": 1, "progress": False, **settings}
    return pdeinv.sample(posterior, sampler, **settings)


def easy(predict=np.copy, comm=None):
    return toy(predict, comm, hyper=False)


@pytest.fixture(scope="module")
def unbroken():
    return sample(easy())


def test_four_chains_stop_at_the_first_round_that_has_converged(unbroken):
    assert (unbroken.chains, unbroken.finished, unbroken.warnings) == (4, True, [])
    assert unbroken.converged and unbroken.draws > 100
    assert 400 <= min(unbroken.convergence.ess.value, unbroken.convergence.ess_tail.value) < 1000
    exact = np.array([0.5, -0.3, 0.1]) / (1 + 0.7**2)
    np.testing.assert_allclose(unbroken.mean, exact, atol=4.5 * 0.58 / 400**0.5)


def test_chains_start_far_apart_in_noise_and_hyperparameters():
    tau = pdeinv.Hyperparameter("tau", LogNormal(5, 0.5))
    posterior = darcy(hyper=True)
    origins = [distant_origin(posterior, 1, chain, 4) for chain in range(4)]
    scores = sorted(origin.scores[tau.name] for origin in origins)
    assert scores[0] < -1 and scores[-1] > 1 and np.diff(scores).min() > 0.5
    for left, right in itertools.combinations(origins, 2):
        assert np.std(left.draw - right.draw) > 1


@pytest.mark.parametrize("share", [0.05, 0.4, 0.7])
def test_an_interrupted_run_resumes_to_the_same_end(unbroken, tmp_path, share):
    at = int(share * unbroken.solves["forward"])
    with pytest.raises(pdeinv.RunInterruptedError):
        sample(easy(signalling(signal.SIGTERM, at)), out=tmp_path)
    assert not pdeinv.load(tmp_path).finished
    for _ in range(2):  # the second time there is nothing left to do
        assert_identical(pdeinv.resume(tmp_path, easy(), progress=False), unbroken)


def test_max_seconds_stops_a_run_that_says_so_and_can_go_on(unbroken, tmp_path):
    run = sample(easy(), max_seconds=1e-3, out=tmp_path)
    assert not run.finished and not run.converged and run.summary()["converged"] is False
    assert "max_seconds is 0.001" in run.warnings[0] and "max_seconds" in run.report().read_text()
    assert_identical(pdeinv.resume(tmp_path, easy(), max_seconds=600, progress=False), unbroken)


def test_a_run_of_a_given_length_goes_on_until_converged_and_then_further(tmp_path):
    assert not sample(easy(), draws=30, chains=4, out=tmp_path).converged
    converged = pdeinv.resume(tmp_path, easy(), draws="auto", progress=False)
    longer = pdeinv.resume(tmp_path, easy(), draws=converged.draws + 7, progress=False)
    assert converged.converged and longer.finished
    np.testing.assert_array_equal(longer.traces["probe"][:, :-7], converged.traces["probe"])


def narrow(predict=np.copy):
    model = models.Function(predict, adjoint=lambda u, weights: weights)
    return pdeinv.Posterior(priors.Normal(2), likelihoods.Gaussian(model, [0.5, -0.3], sd=0.02))


def test_a_warm_up_that_was_too_short_is_lengthened_and_resumes_exactly(tmp_path):
    kernel = HMC(leapfrog_steps=4)
    run = sample(narrow(), kernel, warmup=0, thin=2)
    assert run.converged and run.settings["warmup"] >= 300
    assert run.warmup_traces["misfit"].shape == (4, run.settings["warmup"] // 2)
    np.testing.assert_allclose(run.sd, 0.02, rtol=0.15)
    with pytest.raises(pdeinv.RunInterruptedError):
        sample(narrow(signalling(signal.SIGTERM, 3000)), kernel, warmup=0, thin=2, out=tmp_path)
    assert pdeinv.load(tmp_path).draws == 0
    assert_identical(pdeinv.resume(tmp_path, narrow(), progress=False), run)


def test_a_hopeless_run_ends_and_says_why():
    kernel = HMC(step_size=1e-5, leapfrog_steps=1)
    run = sample(easy(), kernel, chains=2)
    assert run.finished and not run.converged and "disagree" in " ".join(run.warnings)


def test_one_chain_stops_but_is_not_called_converged():
    run = sample(easy(), PCN(), chains=1)
    assert run.finished and not run.converged
    assert ["One chain" in warning for warning in run.warnings] == [True]


def test_a_problem_file_takes_both_keys_and_cuts_a_warm_up_meant_for_pcn(tmp_path):
    keys = {"type": "auto", "draws": "auto", "max_seconds": 0.001, "warmup": 2000}
    overrides = {f"sampler.{key}": value for key, value in keys.items()}
    with pytest.warns(pdeinv.PdeinvWarning, match="cut from 2,000 to 300"):
        run = pdeinv.read_problem(write_problem(tmp_path), overrides).sample(progress=False)
    assert (run.chains, run.finished, run.settings["warmup"]) == (4, False, 300)


def on_each_rank(folder):
    comm = pdeinv.split_ranks(4)
    found = [
        sample(easy(comm=comm)),
        pdeinv.resume(folder / "stopped", easy(comm=comm), max_seconds=600, progress=False),
    ]
    with whole_factors():
        options = {"warmup": 12, "chains": 1}
        sharp = darcy(MPI.COMM_WORLD, cells=4, hyper=True, level_set=True)
        sample(sharp, draws=2, out=folder / "sharp", **options)
        found.append(pdeinv.resume(folder / "sharp", sharp, draws=6, progress=False))
        return *found, sample(sharp, draws=6, **options)


def test_ranks_change_neither_the_end_nor_a_guided_chain(unbroken, tmp_path):
    sample(easy(), max_seconds=1e-3, out=tmp_path / "stopped")
    fresh, resumed, *decomposed = on_ranks(2, on_each_rank, tmp_path, timeout=200)
    assert_identical(fresh, unbroken)
    assert_identical(resumed, unbroken)
    assert_identical(*decomposed)
    alone = sample(darcy(cells=4, hyper=True, level_set=True), draws=6, warmup=12, chains=1)
    for name, trace in alone.warmup_traces.items():  # later, trajectories amplify the rounding
        np.testing.assert_allclose(
            decomposed[0].warmup_traces[name][:, :4], trace[:, :4], atol=1e-6
        )

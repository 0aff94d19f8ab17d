"""What it takes to be called converged, and what a run says if it is not."""

import json

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.results.convergence import judge_convergence
from pdeinv.results.diagnostics import diagnose
from pdeinv.results.doubts import Cause
from pdeinv.samplers import HMC, PCN
from tests.runs.tools import toy
from tests.samplers.known_answers import discrete, sharp_level_set, steep


def sample(posterior, sampler=None, **settings):
    settings = {"draws": 400, "warmup": 100, "chains": 4, "seed": 1, "progress": False, **settings}
    return pdeinv.sample(posterior, sampler, **settings)


def causes(run):
    assert all(doubt.text in run.warnings for doubt in run.convergence.doubts)
    assert run.converged == run.summary()["converged"] == (not run.convergence.doubts)
    return {doubt.cause for doubt in run.convergence.doubts}


def flat(size=3):
    """pCN with a step of 1 draws from it independently."""
    return pdeinv.Posterior(priors.Normal(size), likelihoods.Function(lambda u: 0.0))


INDEPENDENT = PCN(step_size=1.0)


def test_a_good_run_of_a_given_length_converges_and_stores_its_figures(tmp_path):
    run = sample(toy(hyper=False), out=tmp_path)
    assert not causes(run) and run.warnings == []
    assert "Converged: worst R-hat 1.0" in str(run) and "no problem" in str(run)
    stored = json.loads((tmp_path / "summary.json").read_text())
    assert stored["converged"] is True and stored["divergences"] == 0
    assert stored["convergence"]["least_ess"] == min(e.ess for e in run.diagnostics.values())


def test_short_runs_and_single_chains_have_not_converged():
    for draws in (1, 60):
        run = sample(flat(), INDEPENDENT, draws=draws)
        assert causes(run) == {Cause.SHORT} and "too short to trust" in run.warnings[0]
    assert causes(sample(flat(), INDEPENDENT, draws=2000, chains=1)) == {Cause.ONE_CHAIN}
    apart = sample(toy(), PCN(step_size=0.002), draws=200, chains=2)
    assert any("chains disagree" in warning for warning in apart.warnings)


def test_a_tail_that_mixes_slowly_is_noticed():
    run = sample(flat(), INDEPENDENT, draws=1000)
    for trace in run.traces["probe"][..., 0]:  # the lowest twentieth comes in two spells
        order = np.argsort(trace)
        low, rest = trace[order[:50]], trace[np.sort(order[50:])]
        trace[:] = np.concatenate([rest[:200], low[::2], rest[200:700], low[1::2], rest[700:]])
    found = judge_convergence(run)
    assert found.ess_tail.value < 400 < found.ess.value
    assert "tail effective sample size" in found.doubts[0].text


def test_many_places_raise_no_false_alarm():
    run = sample(flat(20_000), INDEPENDENT, draws=250, warmup=0)
    assert run.convergence.field_r_hat.value > 1.01
    assert not causes(run)


@pytest.mark.parametrize("draws", [300, "auto"])
def test_modes_are_found_away_from_the_probes(draws):
    def adjoint(u, weights):
        return 2 * u * weights[0] * (np.arange(30) == 17)

    model = models.Function(lambda u: [u[17] ** 2], adjoint=adjoint)
    posterior = pdeinv.Posterior(priors.Normal(30), likelihoods.Gaussian(model, [4.0], sd=0.1))
    run = sample(posterior, draws=draws, chains=2, probes=[0, 1])
    assert Cause.MODES in causes(run)
    assert "different modes" in run.warnings[0] and "entry 17" in run.warnings[0]


def test_divergences_are_counted_and_forbid_convergence():
    with np.errstate(all="ignore"):
        run = sample(steep().posterior, HMC(step_size=0.5))
    assert run.divergences > 20 and Cause.DIVERGENCES in causes(run)
    assert f"{run.divergences:,} trajectories diverged" in " ".join(run.warnings)


@pytest.mark.parametrize("draws", [400, "auto"])
def test_a_quantity_that_is_sometimes_nan_is_not_dropped(draws):
    quantities = {"root": lambda u: np.sqrt(u[0])}
    run = sample(toy(hyper=False), draws=draws, quantities=quantities)
    assert Cause.UNDEFINED in causes(run) and "root is not a finite number" in str(run)


def test_a_discrete_hyperparameter_that_never_moves_is_not_dropped():
    run = sample(discrete().posterior, HMC(preconditioner="laplace"))
    assert np.ptp(run.traces["sigma"]) == 0
    assert Cause.STUCK in causes(run) and "in every draw" in run.warnings[-1]


def test_chains_that_keep_different_discrete_values_are_in_different_modes():
    sigma = pdeinv.Hyperparameter("sigma", stats.rv_discrete(values=([1, 3], [0.5, 0.5])))
    prior = priors.Zones(pdeinv.interval(2), grid=[2], sigma=sigma)
    likelihood = likelihoods.Gaussian(models.Linear(np.eye(2)), [1.0, -2.0], sd=0.01)
    run = sample(pdeinv.Posterior(prior, likelihood), HMC(preconditioner="laplace"), draws="auto")
    assert Cause.MODES in causes(run) and "its own value of sigma" in str(run)


def test_a_rival_mode_from_the_scan_is_reported_unless_it_is_far_less_probable():
    run = sample(sharp_level_set().posterior, draws=20, warmup=170, chains=1)
    assert Cause.UNVISITED_MODE not in causes(run)
    run.traces["sigma"][:] = 1.0
    for depth, reported in [(3.0, True), (30.0, False)]:
        run.scans = {"sigma": [[[-3, 40], [0, 0], [1.5, 45], [2.5, depth], [3, 50]]]}
        texts = [d.text for d in judge_convergence(run).doubts if d.cause is Cause.UNVISITED_MODE]
        assert ["near sigma = 4." in text for text in texts] == [True] * reported


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_diagnostics_do_not_depend_on_units(unit):
    walk = np.cumsum(np.random.default_rng(0).standard_normal((2, 200)), axis=1)
    plain, scaled = diagnose({"a": walk, "b": unit * walk}).values()
    assert np.divide(scaled, [unit] * 3 + [1] * 3) == pytest.approx(plain)

"""Rejections, adaptation, the automatic choice and refusals."""

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.samplers import HMC, MALA, PCN, Auto, GuidedHMC, Kernel, StepInfo
from tests.samplers.known_answers import (
    Problem,
    flat_likelihood,
    funnel,
    judge,
    linear_gaussian,
    sharp_level_set,
    skewed,
)


def sample(posterior, kernel=None, **options):
    return pdeinv.sample(posterior, kernel, **{"seed": 1, "progress": False, **options})


def fails(u):
    raise pdeinv.SolveError("It diverged.")


@pytest.mark.parametrize("kernel", [PCN(), MALA(), HMC()])
@pytest.mark.parametrize("failure", [fails, lambda u: np.nan])
def test_a_failure_is_a_counted_rejection(kernel, failure):
    likelihood = likelihoods.Function(
        lambda u: 0.0 if u[0] < 0.5 else failure(u), gradient=np.zeros_like
    )
    run = sample(pdeinv.Posterior(priors.Normal(1), likelihood), kernel, draws=2000, start="zero")
    assert run.traces["probe"].max() < 0.5
    assert run.failed_solves > 100
    assert any("solve failed" in warning for warning in run.warnings)
    probe = next(iter(run.diagnostics.values()))
    assert abs(probe.mean - stats.truncnorm.mean(-np.inf, 0.5)) < 4.5 * probe.mcse


def test_bounded_and_discrete_hyperparameters_keep_their_priors():
    bounded, count = stats.beta(2, 5), stats.poisson(3, loc=1)
    mean, sigma = pdeinv.Hyperparameter("m", bounded), pdeinv.Hyperparameter("s", count)
    prior = priors.Zones(pdeinv.interval(2), grid=[2], mean=mean, sigma=sigma)
    posterior = pdeinv.Posterior(prior, likelihoods.Function(lambda u: 0.0))
    error, ess = judge(PCN(), Problem(posterior, {"m": bounded.stats(), "s": count.stats()}), 2000)
    assert ess > 1000
    assert error < 4.5


@pytest.mark.parametrize("target", [0.15, 0.6])
def test_step_size_adapts_to_the_target_and_then_stays(target):
    narrow = likelihoods.Function(lambda u: 50 * u @ u)
    posterior, kernel = pdeinv.Posterior(priors.Normal(3), narrow), PCN(target_acceptance=target)
    short, long = (sample(posterior, kernel, draws=draws, warmup=3000) for draws in (1, 4000))
    assert long.acceptance["field"] == pytest.approx(target, abs=0.06)
    assert long.step_sizes == short.step_sizes


class PriorDraws(Kernel):
    """It needs no Metropolis test, so it overrides `step`."""

    def step(self, stream, state):
        block = state.tuning.block
        return state.moved(block, stream.white_noise(state.layout, block)), StepInfo(True, 1.0)


def test_a_kernel_may_take_the_whole_step():
    error, ess = judge(PriorDraws(), flat_likelihood(), 1000)
    assert ess > 700
    assert error < 4.5
    with pytest.raises(TypeError, match="propose or step"):
        Kernel()


def test_a_given_step_size_is_kept():
    assert sample(skewed().posterior, MALA(step_size=0.3), draws=5).step_sizes == {"field": 0.3}


def test_nothing_is_solved_twice():
    posterior = linear_gaussian().posterior
    short, long = (sample(posterior, MALA(), draws=draws, warmup=0).solves for draws in (10, 110))
    assert {kind: long[kind] - short[kind] for kind in long} == {"forward": 100, "adjoint": 100}


def darcy(transform, cells=8):
    mesh = pdeinv.rectangle((cells, cells))
    flow = models.Darcy(mesh, [[0.5, 0.5]], source=10.0)
    prior = transform(priors.Matern(mesh, tau=5))
    return pdeinv.Posterior(prior, likelihoods.Gaussian(flow, [0.5], sd=0.1))


def two_rocks(latent):
    return priors.LevelSet(latent, [0], [1, 3])


def test_auto_chooses_by_what_the_posterior_offers():
    def smooth_rocks(latent):
        return priors.LevelSet(latent, [0], [1, 3], smoothing=0.1)

    assert Auto().choose(darcy(priors.Exp)).preconditioner == "learned"
    for posterior in (darcy(two_rocks), darcy(smooth_rocks), sharp_level_set().posterior):
        assert Auto().choose(posterior) == GuidedHMC(preconditioner="averaged")
    assert Auto().choose(funnel().posterior).preconditioner == "learned"
    likelihood = likelihoods.Gaussian(np.copy, [0.0], sd=1.0)
    screened = pdeinv.Posterior(priors.Normal(1), likelihood, coarse_model=np.copy)
    assert Auto().choose(screened) == PCN(delayed_acceptance=True)
    opaque = pdeinv.Posterior(priors.Normal(2), likelihoods.Function(np.sum))
    assert Auto().choose(opaque) == PCN()


def test_auto_says_what_it_chose(capsys):
    sample(darcy(priors.Exp), draws=2, warmup=0, progress=True)
    assert "chosen automatically): ∞-HMC" in capsys.readouterr().err


def test_what_a_kernel_lacks_is_named_at_set_up():
    opaque = pdeinv.Posterior(priors.Normal(2), likelihoods.Function(np.sum))
    for posterior, kernel, message in [
        (darcy(two_rocks), HMC(), "HMC needs a gradient. LevelSet has no derivative"),
        (opaque, PCN(preconditioner="laplace"), "'sum' has no derivative"),
        (opaque, PCN(delayed_acceptance=True), "no coarser version"),
    ]:
        with pytest.raises(pdeinv.InputError, match=message):
            sample(posterior, kernel)


@pytest.mark.parametrize(
    "settings",
    [
        {"step_size": 2.0},
        {"step_size": -1},
        {"target_acceptance": 1},
        {"preconditioner": "x"},
        {"leapfrog_steps": 0},
    ],
)
def test_settings_out_of_range_are_refused_by_name(settings):
    with pytest.raises(pdeinv.InputError, match=next(iter(settings))):
        HMC(**settings)

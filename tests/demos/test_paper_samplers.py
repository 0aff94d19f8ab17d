"""Each comparison sampler against a posterior that is known by other means."""

import numpy as np
import pytest
from scipy import stats

import pdeinv
from demos.paper import random_walks
from demos.paper.semi_centred import SemiCentred, TauInNoise, squared_frequencies
from pdeinv import likelihoods, models, priors
from pdeinv.classification.usual_prior import Uniform
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.state import Target
from tests.mpi import on_ranks

WEIGHTS, DATA, SD = np.array([1.0, 0.5]), np.array([0.8, -0.6]), 0.7
WALKS = [
    (random_walks.WhiteWalk(weights=WEIGHTS), priors.BesovSeries, stats.laplace(scale=2)),
    (random_walks.PriorWalk(), priors.BesovSeries, stats.laplace(scale=2)),
    (random_walks.ReflectedUniformWalk(), priors.UniformSeries, stats.uniform(-1, 2)),
    (random_walks.ReflectedGaussianWalk(), priors.UniformSeries, stats.uniform(-1, 2)),
]
POINTS, OBSERVED = np.array([[0.1, 0.2], [0.3, 0.2], [0.6, 0.9]]), np.array([1.5, -1.5, 0.5])


def walk(kernel, series, draws):
    prior = series([0.0, 1.0], basis=np.eye(2), weights=WEIGHTS)
    likelihood = likelihoods.Gaussian(models.Linear(np.eye(2)), DATA, sd=SD)
    return pdeinv.sample(
        pdeinv.Posterior(prior, likelihood),
        kernel,
        draws=draws,
        warmup=draws // 20,
        seed=0,
        quantities={"square": np.square},
        progress=False,
    )


def semi_centred(draws):
    tau = pdeinv.Hyperparameter("tau", Uniform(1, 10))
    latent = priors.KarhunenLoeve(POINTS, tau=tau, nu=1, modes=2, box=[[0, 0], [1, 1]])
    likelihood = likelihoods.Gaussian(models.Linear(np.eye(3)), OBSERVED, sd=SD)
    return pdeinv.sample(
        pdeinv.Posterior(TauInNoise(latent, tau), likelihood),
        SemiCentred(frequencies=squared_frequencies(2, 2), power=2),
        draws=draws,
        warmup=draws // 20,
        seed=0,
        progress=False,
    )


@pytest.mark.parametrize(("kernel", "series", "law"), WALKS)
def test_a_walk_has_the_moments_that_quadrature_gives(kernel, series, law):
    run, grid = walk(kernel, series, 3000), np.linspace(-20, 20, 400_000)
    for j, weight in enumerate(WEIGHTS):
        density = law.pdf(grid / weight) * stats.norm.pdf(grid, DATA[j], SD)
        for name, power in [("probe", 1), ("square", 2)]:
            found = run.diagnostics[f"{name}[{j}]"]
            assert found.ess > 100
            expected = np.average(grid**power, weights=density)
            assert found.mean == pytest.approx(expected, abs=4 * found.mcse)


def test_the_semi_centred_sampler_has_the_marginal_of_a_gaussian_model():
    taus, evidence = np.linspace(1, 10, 200), []
    for tau in taus:
        k = np.indices((2, 2)).reshape(2, -1)
        modes = np.prod(np.where(k > 0, np.sqrt(2), 1) * np.cos(np.pi * POINTS[..., None] * k), 1)
        variances = 4 * np.pi * tau**2 / (tau**2 + np.pi**2 * (k**2).sum(axis=0)) ** 2
        covariance = modes * variances @ modes.T + SD**2 * np.eye(3)
        evidence.append(stats.multivariate_normal.pdf(OBSERVED, cov=covariance))
    found = semi_centred(3000).diagnostics["tau_probe[0]"]
    assert found.ess > 100
    assert found.mean == pytest.approx(np.average(taus, weights=evidence), abs=4 * found.mcse)


def test_a_semi_centred_move_of_tau_keeps_the_unscaled_field():
    tau = pdeinv.Hyperparameter("tau", Uniform(1, 10))
    prior = TauInNoise(priors.KarhunenLoeve(pdeinv.rectangle((5, 5)), tau=tau, nu=3), tau)
    target = Target(pdeinv.Posterior(prior, likelihoods.Function(np.sum)), derivatives=False)
    state = target.state(np.random.default_rng(0).standard_normal(37), {})
    kernel = SemiCentred(frequencies=squared_frequencies(6, 2), power=4)
    moved = kernel.propose(RandomStream(0), state, "tau", 0.5).state
    old, new = (end.point.field for end in (state, moved))
    assert old.parts["tau"].values != new.parts["tau"].values
    np.testing.assert_allclose(*(u.values / u.parts["tau"].values ** 3 for u in (old, new)))


def short_traces():
    runs = [walk(kernel, series, 20) for kernel, series, _ in WALKS] + [semi_centred(20)]
    return np.concatenate([run.traces["probe"].ravel() for run in runs])


def test_two_ranks_agree_with_one():
    np.testing.assert_allclose(on_ranks(2, short_traces), short_traces(), rtol=1e-8)

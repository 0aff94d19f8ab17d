"""Each kind of sharp prior under `auto`, against draws of the prior weighted by the likelihood."""

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers import GuidedHMC
from pdeinv.samplers.gibbs import GibbsSampler
from pdeinv.samplers.scan import SLACK, STATIONS, Scan
from tests.samplers.known_answers import MOST_STANDARD_ERRORS

HALVES = np.kron(np.eye(2), np.full(6, 1 / 6))  # the means over two halves of 12 cells


def matern(mesh, tau=6.0, **options):
    return priors.Matern(mesh, tau=tau, **options)


def level_set(mesh):
    tau = pdeinv.Hyperparameter("tau", LogNormal(6, 0.5))
    return priors.LevelSet(matern(mesh, tau), [-0.5, 0.5], [1, 2, 4])


def vector_level_set(mesh):
    return priors.VectorLevelSet(matern(mesh), [1, 2, 4])


def inclusions(mesh):
    return priors.Inclusions(matern(mesh), [-0.8, 0.8], [0.1, 2, 4])


def deep(mesh):
    tau = priors.LevelSet(matern(mesh, 3.0), [0.0], [4, 12])
    return priors.LevelSet(matern(mesh, tau, nu=1.5), [0.0], [1, 4])


def discrete_spread(mesh):
    sigma = pdeinv.Hyperparameter("sigma", stats.rv_discrete(values=([0.4, 2.0], [0.7, 0.3])))
    return priors.LevelSet(matern(mesh, sigma=sigma), [-0.5, 0.5], [1, 2, 4])


@pytest.mark.parametrize("build", [level_set, vector_level_set, inclusions, deep, discrete_spread])
def test_means_agree_with_importance_sampling(build):
    prior = build(pdeinv.interval(12))
    likelihood = likelihoods.Gaussian(models.Linear(HALVES), [3.4, 1.5], sd=0.5)
    posterior, rng, rows = pdeinv.Posterior(prior, likelihood), np.random.default_rng(0), []
    for _ in range(4000):
        theta = {h.name: h.value(rng.standard_normal()) for h in posterior.hyperparameters}
        point = posterior.evaluate(rng.standard_normal(prior.noise.size), theta)
        rows.append([point.misfit, *point.predicted, *theta.values()])
    weights = np.exp(-np.array(rows)[:, 0])
    weights /= weights.sum()
    means = weights @ rows
    errors = np.sqrt(weights**2 @ (rows - means) ** 2)

    options = {"seed": 1, "progress": False, "quantities": {"half": HALVES.dot}}
    run = pdeinv.sample(posterior, draws=600, warmup=120, **options)
    assert run.settings["sampler"]["preconditioner"] == "averaged"
    labels = ["misfit", "half[0]", "half[1]", *run.hyperparameters]
    for label, mean, error in zip(labels, means, errors, strict=True):
        entry = run.diagnostics[label]
        assert entry.ess > 50
        assert abs(entry.mean - mean) < MOST_STANDARD_ERRORS * np.hypot(entry.mcse, error)


def test_a_start_that_fits_badly_does_not_fling_the_chain_out_of_the_prior():
    mesh, rng = pdeinv.rectangle((10, 10)), np.random.default_rng(0)
    flow = models.Darcy(mesh, rng.uniform(0.1, 0.9, (30, 2)), source=10.0)
    heads = flow.evaluate(pdeinv.draw_prior(priors.Exp(matern(mesh)), 3).values)
    prior = priors.Exp(matern(mesh, pdeinv.Hyperparameter("tau", LogNormal(6, 0.5))))
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(flow, heads, sd=0.003))
    assert posterior.misfit(RandomStream(1).white_noise(prior.noise), {"tau": 6.0}) > 1e4
    sampler = GibbsSampler(posterior, GuidedHMC(), 300, 1, 0)
    sampler.start("prior")
    for _ in range(15):
        sampler.advance()
    assert sampler.state.point.misfit < 60
    assert np.std(sampler.state.point.noise) < 1.3


def test_the_scan_integrates_its_forces_and_goes_on_from_the_least_energy():
    def energy(score):
        return 3 * (score + 2) ** 2  # its force is linear, so the trapezoid rule is exact

    grid, scan = np.linspace(-6, 6, 2001), Scan(np.zeros(1), np.zeros(1))
    for station, anchor in enumerate(STATIONS):
        weights = np.exp(-energy(grid) - ((grid - anchor) / SLACK) ** 2 / 2)
        onward = scan.record(station, np.average(grid, weights=weights), np.array([anchor]))
    assert onward == -2
    scores, _, energies = np.array(scan.profile).T
    np.testing.assert_allclose(energies, energy(scores) - energy(scores[0]), atol=1e-6)

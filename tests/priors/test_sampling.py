"""Hierarchical priors through the sampler, against posteriors that are known in closed form."""

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import likelihoods, priors, samplers
from tests.priors.tools import matrix

SD = 0.5
ZIGZAG = np.array([1.0, -1.0, 1.0, -1.0, 1.0])


def _probabilities(candidates):
    """Of equally likely Gaussian priors, given the data."""
    factors = [prior.space.whole(matrix(prior)) for prior in candidates]
    laws = [stats.multivariate_normal(cov=f @ f.T + SD**2 * np.eye(5)) for f in factors]
    evidence = np.array([law.pdf(ZIGZAG) for law in laws])
    return evidence / evidence.sum()


def _sample(prior):
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(lambda u: u, ZIGZAG, sd=SD))
    return pdeinv.sample(posterior, samplers.PCN(), draws=3000, warmup=300, seed=1, progress=False)


def _assert_mean(trace, expected, prior_mean):
    batches = np.reshape(trace, (15, -1)).mean(axis=1)
    allowed = 4 * batches.std(ddof=1) / np.sqrt(15)
    assert batches.mean() == pytest.approx(expected, abs=allowed)
    assert allowed < abs(expected - prior_mean) / 2


def test_a_discrete_smoothness_has_its_exact_posterior():
    mesh, values = pdeinv.interval(4), [0.3, 1.0, 1.5]
    nu = pdeinv.Hyperparameter("nu", stats.rv_discrete(values=(values, [1 / 3] * 3)))
    exact = _probabilities([priors.Matern(mesh, tau=3, nu=value) for value in values])
    trace = _sample(priors.Matern(mesh, tau=3, nu=nu)).traces["nu"]
    assert set(trace.ravel()) == set(values)
    _assert_mean(trace, exact @ values, np.mean(values))


def test_a_thresholded_layer_has_its_exact_posterior():
    mesh, scales = pdeinv.interval(4), [3.5, 8]
    layer = priors.LevelSet(priors.Zones(mesh, grid=[1]), [0], scales)
    exact = _probabilities([priors.Matern(mesh, tau=tau) for tau in scales])
    run = _sample(priors.Matern(mesh, tau=layer))
    assert set(run.acceptance) == {"field", "tau"}
    _assert_mean(run.traces["tau_probe"][0, :, 0] > 0, exact[1], 0.5)

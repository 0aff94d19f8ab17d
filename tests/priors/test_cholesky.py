import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pdeinv
from pdeinv import priors
from tests.priors.tools import bessel, covariance_with, matrix


def _covariance(prior, theta=None):
    factor = matrix(prior, theta)
    return factor @ factor.T


@pytest.mark.parametrize(
    ("kernel", "more", "formula"),
    [
        ("matern", {"nu": 0.3}, lambda r: bessel(r, 3, 0.3)),
        ("matern", {"nu": 2.5}, lambda r: (1 + 3 * r + 3 * r**2) * np.exp(-3 * r)),
        ("exponential", {}, lambda r: np.exp(-3 * r)),
        ("squared_exponential", {}, lambda r: np.exp(-4.5 * r**2)),
    ],
)
def test_named_kernels(kernel, more, formula):
    prior = priors.Cholesky(pdeinv.rectangle((7, 9)), kernel, tau=3, sigma=2, **more)
    points = prior.space.points
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    assert_allclose(_covariance(prior), 4 * formula(distance), atol=1e-6)


def test_a_users_kernel_with_a_hyperparameter_over_several_chunks(monkeypatch):
    monkeypatch.setattr("pdeinv.priors.cholesky._CHUNK_ENTRIES", 200)
    rate = pdeinv.Hyperparameter("rate", stats.expon())
    t = np.linspace(0, 1, 30)
    prior = priors.Cholesky(t, lambda x, y, rate: rate * np.minimum(x[0], y[0]), rate=rate)
    for value in (2.0, 5.0, 2.0):
        brownian = value * np.minimum.outer(t, t)
        assert_allclose(_covariance(prior, {"rate": value}), brownian, atol=1e-7)


def test_a_kernel_that_fails_at_a_proposal_rejects_it():
    scale = pdeinv.Hyperparameter("scale", stats.norm(1))
    prior = priors.Cholesky([0, 1], lambda x, y, scale: scale * (x[0] == y[0]), scale=scale)
    with pytest.raises(pdeinv.SolveError, match="not positive definite"):
        prior.evaluate(np.zeros(2), {"scale": -1.0})


@pytest.mark.parametrize("nu", [1.5, 3])
def test_spde_series_and_cholesky_agree(nu):
    mesh = pdeinv.rectangle((16, 16), (0.4, 0.4), (0.6, 0.6))
    larger = pdeinv.rectangle((80, 80))
    routes = [
        priors.Cholesky(mesh, "matern", tau=20, nu=nu),
        priors.KarhunenLoeve(mesh, tau=20, nu=nu, box=larger.bounds),
        priors.Restricted(priors.Matern(larger, tau=20, nu=nu), mesh),
    ]
    dense, series, spde = (covariance_with(prior, [0.4, 0.45])[0] for prior in routes)
    assert_allclose(series, dense, atol=0.002)
    assert_allclose(spde, dense, atol=(20 / 80) ** 2 / 2)  # linear elements err by O((τh)²)

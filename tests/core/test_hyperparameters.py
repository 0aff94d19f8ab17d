"""The map from a normal score to a hyperparameter, and its slope."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pdeinv.core.hyperparameters import Hyperparameter, LogNormal

DISTRIBUTIONS = {
    "truncnorm": stats.truncnorm(-1.5, np.inf, loc=15, scale=10),
    "lognorm": stats.lognorm(2.0, scale=15),
    "norm": stats.norm(0, 3),
    "uniform": stats.uniform(0.3, 3),
    "gamma": stats.gamma(0.2),
    "beta": stats.beta(2, 5),
    "cauchy": stats.halfcauchy(),
    "kinked": stats.triang(0.3, 1, 4),
    "histogram": stats.rv_histogram(([1, 5, 0, 2], [1.0, 2, 3, 4, 5]))(),
}
SCORES = np.r_[np.random.default_rng(0).uniform(-9, 9, 60), np.linspace(-1.3, 1.3, 40), -20, 20]


def _direct(distribution, score):
    invert = distribution.ppf if score <= 0 else distribution.isf
    return float(invert(0.5 * math.erfc(abs(score) / math.sqrt(2))))


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_values_and_slopes_are_scipys(name):
    distribution = DISTRIBUTIONS[name]
    parameter, other = Hyperparameter("a", distribution), Hyperparameter("a", distribution)
    values = np.array([parameter.value(score) for score in SCORES])
    assert_allclose(values, [_direct(distribution, score) for score in SCORES], rtol=2e-12)
    assert parameter.value(0.0) == distribution.ppf(0.5)
    assert [other.value(score) for score in SCORES[::-1]] == values[::-1].tolist()
    inner = np.abs(SCORES) < 4
    expected = stats.norm.pdf(SCORES[inner]) / distribution.pdf(values[inner])
    assert_allclose([parameter.slope(score) for score in SCORES[inner]], expected, rtol=1e-8)


def test_scipy_is_not_asked_twice_about_the_same_stretch(monkeypatch):
    distribution = stats.truncnorm(-1.5, np.inf, loc=15, scale=10)
    parameter = Hyperparameter("a", distribution)
    for method in ("ppf", "isf", "pdf"):
        monkeypatch.setattr(distribution, method, None)
    assert parameter.value(0.1) > parameter.value(-0.1)
    assert parameter.slope(0.1) > 0


def test_other_distributions_are_asked_directly():
    scale = LogNormal(3, 0.7)
    methods = ("ppf", "isf", "cdf", "sf", "support")
    for distribution in (scale, SimpleNamespace(**{m: getattr(scale, m) for m in methods})):
        parameter = Hyperparameter("a", distribution)
        for score in SCORES:
            assert parameter.value(score) == _direct(distribution, score)
            assert parameter.slope(score) == pytest.approx(0.7 * parameter.value(score), rel=1e-9)
    assert Hyperparameter("a", stats.randint(1, 9)).slope(0.0) == 0


def test_scipys_newer_distributions_serve_too():
    newer, older = (
        Hyperparameter("a", law, initial=2.0)
        for law in (stats.Normal(mu=1, sigma=2), stats.norm(1, 2))
    )
    assert not newer.discrete and newer.initial_score == pytest.approx(older.initial_score)
    assert (newer.value(-3.0), newer.slope(9.0)) == pytest.approx((-5.0, 2.0))

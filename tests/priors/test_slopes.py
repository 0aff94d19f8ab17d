"""Derivatives with respect to hyperparameters."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pdeinv
from pdeinv import priors as p
from pdeinv.core.adapter import Adapter
from pdeinv.priors import kernels, laws, spde
from tests.priors.tools import white_noise


def _uniform(name, low, high):
    return pdeinv.Hyperparameter(name, stats.uniform(low, high - low))


TAU, NU, SIGMA = _uniform("scale", 2, 7), _uniform("nu", 0.3, 3), _uniform("sigma", 0.2, 0.5)
MEAN, SHARED, UNUSED = _uniform("mean", 1, 2), _uniform("shared", 1.1, 1.8), _uniform("no", 0, 1)
SKEW = _uniform("skew", -0.5, 1)
COMMON = {"sigma": SIGMA, "mean": MEAN}
square = cache(lambda: pdeinv.rectangle((6, 5), (-1, -1), (1, 1)))
line = cache(lambda: pdeinv.interval(17))


def _matern(mesh, **more):
    return p.Matern(mesh, **{"tau": TAU, "nu": NU, **COMMON, **more})


CATALOGUE = {
    "matern": lambda: _matern(square()),
    "whole power": lambda: _matern(square(), nu=3, boundary="robin", stretch=[2, 1]),
    "rough": lambda: _matern(line(), nu=_uniform("nu", 0.2, 1), boundary="robin"),
    "varying": lambda: _matern(line(), tau=np.linspace(2, 9, 18), boundary="dirichlet"),
    "shared": lambda: p.Matern(line(), tau=SHARED, nu=SHARED, sigma=SHARED, mean=SHARED),
    "deep": lambda: _matern(square(), tau=p.Exp(_matern(square())), boundary="robin"),
    "deeper": lambda: _matern(line(), tau=p.Exp(_matern(line(), tau=p.Exp(_matern(line()))))),
    "karhunen-loeve": lambda: p.KarhunenLoeve(square(), tau=TAU, nu=NU, **COMMON),
    "level set": lambda: p.LevelSet(_matern(line()), [1.5], [1, 5]).smoothed(1),
    "inclusions": lambda: p.Inclusions(_matern(line()), [1.5], [1, 5], smoothing=0.5),
    "vector": lambda: p.VectorLevelSet(
        [_matern(line()), _matern(line(), mean=1.4)], [1, 5], smoothing=1
    ),
    "restricted": lambda: p.Restricted(_matern(line()), pdeinv.interval(5, 0.2, 0.7)),
    "joint": lambda: p.Joint(a=_matern(line()), b=p.Normal(2), c=p.Exp(_matern(line(), tau=3))),
    "gaussian": lambda: p.GaussianSeries(square(), decay=NU, basis="sine", **COMMON),
    "uniform": lambda: p.UniformSeries(line(), decay=NU, **COMMON),
    "besov": lambda: p.BesovSeries(square(), q=SHARED, s=NU, basis="db2", **COMMON),
    "besov decay": lambda: p.BesovSeries(line(), q=TAU, decay=NU),
    "stable": lambda: p.StableSeries(line(), alpha=SHARED, skewness=SKEW, decay=NU, **COMMON),
    "heavy": lambda: p.StableSeries(line(), alpha=_uniform("a", 0.5, 0.9), skewness=1, decay=1),
    "cauchy": lambda: p.StableSeries(line(), skewness=SKEW, decay=1),
    "cholesky": lambda: p.Cholesky(square(), "matern", tau=TAU, nu=NU, **COMMON),
    "rough cholesky": lambda: p.Cholesky(line(), "matern", tau=TAU, nu=SIGMA, sigma=SIGMA),
    "exponential": lambda: p.Cholesky(square(), "exponential", tau=TAU),
    "squared exponential": lambda: p.Cholesky(square(), "squared_exponential", tau=TAU),
    "graph": lambda: p.GraphLaplacian(
        np.random.default_rng(0).random((30, 2)), alpha=TAU, sigma=SIGMA, modes=5, fields=2
    ),
    "zones": lambda: p.Zones(square(), grid=(2, 1), **COMMON),
}
build = cache(lambda name: CATALOGUE[name]())


def _flat(values):
    return np.concatenate(list(values.values())) if isinstance(values, dict) else values


def _theta(prior, score=0.3):
    return {h.name: h.value(score) for h in prior.hyperparameters}


def _difference(function, step=2e-4):
    """A central one of fourth order."""
    near, far = (function(h) - function(-h) for h in (step, 2 * step))
    return (8 * near - far) / (12 * step)


def _error(prior, parameter):
    """How far the slope is from a difference, relative to its size."""
    noise, theta = white_noise(prior), _theta(prior)
    slope = _flat(Adapter(prior).linearize_with_slope(noise, theta).slope(parameter))

    def at(shift):
        moved = {**theta, parameter.name: theta[parameter.name] + shift}
        return _flat(prior.evaluate(noise, moved).values)

    return np.abs(slope - _difference(at)).max() / np.abs(slope).max()


def _count(monkeypatch, owner, method):
    calls, original = [], getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *a, **k: calls.append(a) or original(*a, **k))
    return calls


def _count_evaluations(monkeypatch):
    kinds = p.Matern, p.KarhunenLoeve, p.GaussianSeries, p.Cholesky, p.GraphLaplacian, p.Zones
    return [_count(monkeypatch, kind, "evaluate") for kind in kinds]


@pytest.mark.parametrize("name", CATALOGUE)
def test_slopes_match_differences(name):
    for parameter in build(name).hyperparameters:
        assert _error(build(name), parameter) < 1e-8, parameter


@pytest.mark.parametrize("name", CATALOGUE)
def test_slopes_evaluate_nothing_and_stay_valid(name, monkeypatch):
    prior = build(name)
    noise, theta = white_noise(prior), _theta(prior)
    first, second = (Adapter(prior).linearize_with_slope(noise, theta) for _ in range(2))
    calls = _count_evaluations(monkeypatch)
    expected = [_flat(first.slope(h)) for h in prior.hyperparameters]
    assert_array_equal(_flat(first.slope(UNUSED)), 0 * _flat(first.value.values), strict=False)
    assert not any(calls)
    for score in (-1, -0.5, 0.5, 1):
        noise *= -0.9
        theta |= _theta(prior, score)
        prior.evaluate(noise, theta)
    assert_array_equal([_flat(second.slope(h)) for h in prior.hyperparameters], expected)


@pytest.mark.parametrize("nu", [1.0, 3.0])
def test_at_a_whole_power_the_slope_in_nu_is_from_above(nu):
    prior, step = _matern(square(), nu=_uniform("nu", 0.5, 4)), 1e-5
    noise = white_noise(prior)
    at = [prior.evaluate(noise, {"nu": nu + k * step}).values for k in range(3)]
    slope = prior.linearize(noise, {"nu": nu}).slope(prior.hyperparameters[2])
    assert_allclose(slope, (4 * at[1] - 3 * at[0] - at[2]) / (2 * step), rtol=0, atol=1e-8)


@pytest.mark.parametrize("q", [1.0, 1.4, 2.0, 30.0])
def test_the_besov_slope_holds_in_the_tails(q):
    xi = np.r_[np.linspace(-4, 4, 41), 1e-9, 8, -30]
    expected = _difference(lambda h: laws.besov(xi, q + h)[0], 5e-4 * q)
    assert_allclose(laws.besov_slope(laws.besov(xi, q)[0], q), expected, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("skewness", [-1, 0, 0.4])
def test_the_stable_slope_holds_at_cauchys_law(skewness):
    xi, other = np.random.default_rng(0).standard_normal((2, 50))
    expected = _difference(lambda h: laws.stable(xi, other, 1 + h, skewness)[0], 1e-3)
    assert_allclose(laws.stable_slopes(xi, other, 1, skewness)[0], expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("nu", [0.05, 0.5, 2.5, 30])
def test_the_matern_kernels_slopes_hold_at_all_distances(nu):
    x, y = np.r_[0, np.logspace(-5, 2, 40)][None, :, None], np.zeros((1, 1, 1))
    kernel, slopes = kernels.KERNELS["matern"], kernels.SLOPES["matern"]
    by_tau = _difference(lambda h: kernel(x, y, 1 + h, nu), 1e-3)
    by_nu = _difference(lambda h: kernel(x, y, 1, nu * (1 + h)), 1e-3)
    assert_allclose(slopes["tau"](x, y, 1, nu), by_tau, rtol=0, atol=1e-9)
    assert_allclose(nu * slopes["nu"](x, y, 1, nu), by_nu, rtol=0, atol=1e-9)


class Own:
    """A user's prior, which is undefined outside the support of its hyperparameter."""

    hyperparameters = (SHARED,)

    def __init__(self):
        self.space = line().nodes
        self.noise = pdeinv.NoiseLayout(line().comm, self.space.size)

    def evaluate(self, noise, theta):
        value = theta.get("shared", 1.5)
        assert SHARED.lower <= value <= SHARED.upper
        return pdeinv.Field(self.space, np.sin(value) * noise)

    def linearize(self, noise, theta):
        scale = np.sin(theta["shared"]).__mul__
        return pdeinv.Linearization(self.evaluate(noise, theta), scale, scale)


class Squared(p.Matern):
    """It hands on a built-in linearization, whose slope is not its own."""

    def linearize(self, noise, theta=None):
        return super().linearize(noise, {"shared": theta["shared"] ** 2})


def _own_kernel(x, y, length):
    return np.exp(-np.abs(x - y)[0] / length)


@pytest.mark.parametrize(
    "make",
    [
        Own,
        lambda: p.Exp(Own()),
        lambda: p.Matern(line(), tau=p.Exp(Own()), sigma=SHARED),
        lambda: Squared(line(), tau=SHARED),
        lambda: p.Cholesky(line(), _own_kernel, length=SHARED, sigma=SHARED),
    ],
)
def test_a_users_code_is_differenced(make):
    assert _error(make(), SHARED) < 1e-7


@pytest.mark.parametrize("value", [SHARED.lower, 1.4, SHARED.upper])
def test_a_users_prior_is_differenced_for_itself_and_inside_the_support(value, monkeypatch):
    prior = p.Joint(own=Own(), other=p.Matern(line(), tau=TAU, sigma=SHARED))
    noise = white_noise(prior)
    local = Adapter(prior).linearize_with_slope(noise, {"shared": value})
    own, others = _count(monkeypatch, Own, "evaluate"), _count_evaluations(monkeypatch)
    assert not local.slope(TAU)["own"].any()
    assert_allclose(local.slope(SHARED)["own"], np.cos(value) * noise[:18], rtol=1e-3)
    assert len(own) == 2
    assert not any(others)


def test_a_linearization_is_still_three_things_and_a_users_slope_is_used():
    class Exact(Own):
        def linearize(self, noise, theta):
            value, jacobian, adjoint = super().linearize(noise, theta)
            return pdeinv.Linearization(value, jacobian, adjoint, slope=lambda _: "mine")

    local = Adapter(Exact()).linearize_with_slope(np.ones(18), {"shared": 1.5})
    assert len(local) == 3
    assert local.slope(SHARED) == "mine"
    assert local._replace(jacobian=None).slope is None


def test_smoothing_again_builds_and_evaluates_nothing(monkeypatch):
    def make():
        layer = p.LevelSet(p.Matern(line(), tau=3), [0], [4, 16])
        return p.Joint(a=p.VectorLevelSet(p.Matern(line(), tau=layer), [1, 5]))

    prior, noise = make(), white_noise(make())
    expected = make().smoothed(0.3).linearize(noise).value.values
    first = prior.smoothed(0.1)
    first.linearize(noise)
    calls = [*_count_evaluations(monkeypatch), _count(monkeypatch, spde, "AffineOperator")]
    for source in (prior, first):
        assert_array_equal(source.smoothed(0.3).linearize(noise).value.values["a"], expected["a"])
    assert not any(calls)

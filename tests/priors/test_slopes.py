"""Derivatives with respect to hyperparameters."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import priors as p
from tests.priors.tools import white_noise


def _uniform(name, low, high):
    return pdeinv.Hyperparameter(name, stats.uniform(low, high - low))


TAU, NU, SIGMA = _uniform("scale", 2, 7), _uniform("nu", 0.3, 3), _uniform("sigma", 0.2, 0.5)
MEAN, SHARED, UNUSED = _uniform("mean", 1, 2), _uniform("shared", 1.1, 1.8), _uniform("no", 0, 1)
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
}
build = cache(lambda name: CATALOGUE[name]())


def _flat(values):
    return np.concatenate(list(values.values())) if isinstance(values, dict) else values


def _theta(prior, score=0.3):
    return {h.name: h.value(score) for h in prior.hyperparameters}


def _error(prior, parameter, theta, noise=None, local=None, step=1e-3):
    """How far the slope is from a central difference of fourth order, relative to its size."""
    noise = white_noise(prior) if noise is None else noise
    local = local or prior.linearize(noise, theta)

    def at(shift):
        moved = {**theta, parameter.name: theta[parameter.name] + shift * step}
        return _flat(prior.evaluate(noise, moved).values)

    expected = (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step)
    return np.abs(_flat(local.slope(parameter)) - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("name", CATALOGUE)
def test_slopes_match_differences(name):
    prior = build(name)
    for parameter in prior.hyperparameters:
        assert _error(prior, parameter, _theta(prior), step=2e-4) < 1e-8, parameter
    local = prior.linearize(white_noise(prior), _theta(prior))
    assert np.array_equal(_flat(local.slope(UNUSED)), 0 * _flat(local.value.values))

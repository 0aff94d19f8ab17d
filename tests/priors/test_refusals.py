from functools import cache

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import priors as p

mesh = cache(lambda: pdeinv.rectangle((4, 4)))
SIGNED = pdeinv.Hyperparameter("signed", stats.norm(1))
POSITIVE = pdeinv.Hyperparameter("positive", stats.expon())
TAU = pdeinv.Hyperparameter("tau", stats.expon())

ON_A_MESH = [
    (p.Matern, {"tau": 0}, "tau must be positive"),
    (p.Matern, {"tau": np.nan}, "tau must be a finite number"),
    (p.Matern, {"tau": "long"}, "tau must be a finite number"),
    (p.Matern, {"tau": SIGNED}, "tau must be positive"),
    (p.Matern, {"tau": [1, 2]}, "tau must have 1 or 25 values"),
    (p.Matern, {"tau": lambda x: x[0]}, "tau must be positive"),
    (p.Matern, {"tau": 1, "sigma": -1}, "sigma must be positive"),
    (p.Matern, {"tau": 1, "nu": 0}, "nu must be positive"),
    (p.Matern, {"tau": 1, "nu": 1e9}, "nu must be between 0 and 100"),
    (p.Matern, {"tau": 1, "mean": [1, 2]}, "mean must have"),
    (p.Matern, {"tau": 1, "boundary": "neuman"}, "Did you mean 'neumann'"),
    (p.Matern, {"tau": 1, "solver": "fast"}, "Unknown solver"),
    (p.Matern, {"tau": 1, "stretch": [1, -2]}, "stretch must be positive"),
    (p.Matern, {"tau": 1, "stretch": [1, 2, 3]}, "stretch must be 2 factor"),
    (p.Matern, {"tau": 1, "stretch": [[1, 2], [2, 4]]}, "independent vectors"),
    (p.Matern, {"tau": 1, "angle": 30}, "angle needs a stretch"),
    (p.KarhunenLoeve, {"tau": -1}, "tau must be positive"),
    (p.KarhunenLoeve, {"tau": 1, "nu": SIGNED}, "nu must be positive"),
    (p.KarhunenLoeve, {"tau": 1, "boundary": "robin"}, "Unknown boundary condition"),
    (p.KarhunenLoeve, {"tau": 1, "modes": 0}, "modes must be a whole number"),
    (p.KarhunenLoeve, {"tau": 1, "modes": [2, 2, 2]}, "modes must be one number"),
    (p.KarhunenLoeve, {"tau": 1, "modes": 10**6}, "PDEINV_MAX_STORED_VALUES"),
    (p.KarhunenLoeve, {"tau": 1, "box": [[0, 0], [1, 0.5]]}, "box .* must contain"),
    (p.KarhunenLoeve, {"tau": 1, "box": [0, 1]}, "box must have 2 coordinates"),
    (p.GaussianSeries, {}, "decay or weights"),
    (p.GaussianSeries, {"decay": -1}, "decay must be at least 0"),
    (p.GaussianSeries, {"weights": [1, 2]}, "weights has shape"),
    (p.GaussianSeries, {"weights": lambda k: 1 / k[0]}, "weights must be finite"),
    (p.GaussianSeries, {"decay": 1, "basis": "bior2.2"}, "Unknown basis"),
    (p.GaussianSeries, {"decay": 1, "basis": "haar", "modes": 6}, "modes must be one power of two"),
    (p.GaussianSeries, {"decay": 1, "basis": np.eye(3)}, "basis must have a row of 25"),
    (p.GaussianSeries, {"decay": 1, "basis": np.eye(25), "modes": 3}, "modes and box"),
    (p.BesovSeries, {"q": 0.9, "s": 1}, "q must be at least 1"),
    (p.BesovSeries, {"q": POSITIVE, "s": 1}, "q must be at least 1"),
    (p.BesovSeries, {"s": 0}, "s must be positive"),
    (p.BesovSeries, {"s": 1, "decay": 1}, "one of s, decay and weights"),
    (p.StableSeries, {"decay": 1, "alpha": 0}, "alpha must be positive"),
    (p.StableSeries, {"decay": 1, "alpha": 2.1}, "alpha must be between 0 and 2"),
    (p.StableSeries, {"decay": 1, "skewness": -1.5}, "skewness must be between -1 and 1"),
    (p.StableSeries, {"decay": 1, "skewness": [0] * 24 + [-2]}, "skewness must be between"),
    (p.Cholesky, {"kernel": "matern", "tau": 1}, "'nu'"),
    (p.Cholesky, {"kernel": "exponential", "tau": 0}, "tau must be positive"),
    (p.Cholesky, {"kernel": "gauss"}, "Unknown kernel"),
    (p.Cholesky, {"kernel": lambda x, y: x - y}, "must give shape"),
    (p.Cholesky, {"kernel": lambda x, y: x[0] - y[0]}, "symmetric"),
    (p.Cholesky, {"kernel": lambda x, y: np.abs(x[0] - y[0])}, "not positive definite"),
    (p.Zones, {}, "need a grid"),
    (p.Zones, {"grid": [2]}, "grid must have 2"),
    (p.Zones, {"grid": [2, 1], "sigma": [1, 0]}, "sigma must be positive"),
    (p.Zones, {"grid": [2, 1], "mean": [1, 2, 3]}, "mean has 3 values"),
]

COMPOSED = [
    (lambda v: p.LevelSet(v, [1, 0], [1, 2, 3]), "levels must increase"),
    (lambda v: p.LevelSet(v, [0], [1, 2, 3]), "one more value than levels"),
    (lambda v: p.LevelSet(v, [0], [1, 2], smoothing=0), "smoothing must be positive"),
    (lambda v: p.Exp(v, at="edges"), "Unknown place"),
    (lambda v: p.Exp(p.Joint(a=v)), "one field"),
    (lambda v: p.VectorLevelSet(v, [1]), "2 to 127 values"),
    (lambda v: p.VectorLevelSet([v, v], [1, 2, 3]), "3 values need as many latent fields, not 2"),
    (lambda v: p.VectorLevelSet([v, p.Normal(25)], [1, 2]), "same space"),
    (lambda v: p.Matern(mesh(), tau=v), "tau must be positive"),
    (lambda v: p.Matern(mesh(), tau=p.LevelSet(v, [1], [3, 0])), "tau must be positive"),
    (lambda v: p.Matern(mesh(), tau=p.Joint(a=v)), "tau needs the prior of one field"),
    (lambda v: p.Matern(mesh(), tau=p.Exp(p.Matern(mesh(), tau=TAU))), "tau names a Gibbs block"),
    (lambda v: p.KarhunenLoeve(mesh(), tau=p.Exp(v)), "tau must be a finite number"),
    (lambda v: p.Restricted(v, pdeinv.rectangle((2, 2), upper=(2, 2))), "does not cover"),
    (lambda v: p.Restricted(p.Normal(3), mesh()), "on a mesh"),
    (lambda v: p.Normal(0), "size must be a whole number"),
    (lambda v: p.Normal(2, sigma=[1, 0]), "sigma must be positive"),
    (lambda v: p.Joint(), "at least one"),
]


@pytest.mark.parametrize(("family", "arguments", "message"), ON_A_MESH)
def test_a_parameter_out_of_range_is_named(family, arguments, message):
    with pytest.raises(pdeinv.InputError, match=message):
        family(mesh(), **arguments)


@pytest.mark.parametrize(("make", "message"), COMPOSED)
def test_a_wrong_composition_is_named(make, message):
    latent = p.Matern(mesh(), tau=3)
    with pytest.raises(pdeinv.InputError, match=message):
        make(latent)


def test_cholesky_has_a_size_limit(monkeypatch):
    monkeypatch.setenv("PDEINV_MAX_DENSE_POINTS", "24")
    with pytest.raises(pdeinv.InputError, match="is 25, above the limit of 24"):
        p.Cholesky(mesh(), "exponential", tau=1)

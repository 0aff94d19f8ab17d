"""`length` in place of `tau`."""

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import Hyperparameter, InputError, priors

FAMILIES = {
    "matern": priors.Matern,
    "series": priors.KarhunenLoeve,
    "cholesky": lambda mesh, **options: priors.Cholesky(mesh, "matern", **options),
}


@pytest.fixture(scope="module")
def mesh():
    return pdeinv.interval(24)


def noise_of(prior):
    return np.random.default_rng(1).normal(size=prior.noise.local_size)


def difference(function, step=1e-6):
    return (function(step).values - function(-step).values) / (2 * step)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_an_unknown_length_is_its_tau_and_has_exact_slopes(mesh, family):
    length = Hyperparameter("length", stats.lognorm(0.3, scale=0.3))
    nu = Hyperparameter("nu", stats.uniform(0.5, 2))
    prior, theta = family(mesh, length=length, nu=nu), {"length": 0.25, "nu": 1.2}
    local = prior.linearize(noise := noise_of(prior), theta)
    same = family(mesh, tau=np.sqrt(8 * 1.2) / 0.25, nu=1.2).evaluate(noise)
    assert local.value.values == pytest.approx(same.values)
    for h in (length, nu):
        slope = difference(
            lambda d, h=h: prior.evaluate(noise, theta | {h.name: theta[h.name] + d})
        )
        assert local.slope(h) == pytest.approx(slope, abs=1e-5)


def test_a_length_may_vary_in_space(mesh):
    by_length = priors.Matern(mesh, length=lambda x: 0.2 + 0.2 * x[0])
    by_tau = priors.Matern(mesh, tau=lambda x: np.sqrt(12) / (0.2 + 0.2 * x[0]))
    noise = noise_of(by_tau)
    assert by_length.evaluate(noise).values == pytest.approx(by_tau.evaluate(noise).values)


def test_a_length_may_be_a_prior(mesh):
    mean = Hyperparameter("mean", stats.norm(-1.2, 0.1))
    layer = priors.Exp(priors.Matern(mesh, length=0.5, sigma=0.3, mean=mean), at="nodes")
    prior = priors.Matern(mesh, length=layer)
    noise = noise_of(prior)
    local, change = prior.linearize(noise), noise[::-1]
    lengths = local.value.named()["length_coefficient"].whole()
    same = priors.Matern(mesh, tau=np.sqrt(12) / lengths).evaluate(noise[:25])
    assert local.value.values == pytest.approx(same.values)
    along = difference(lambda d: prior.evaluate(noise + d * change))
    assert local.jacobian(change) == pytest.approx(along, abs=1e-6)
    assert local.adjoint(along) @ change == pytest.approx(along @ along)
    by_mean = difference(lambda d: prior.evaluate(noise, {"mean": -1.2 + d}))
    assert local.slope(mean) == pytest.approx(by_mean, abs=1e-6)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_messages_use_the_word_that_was_given(mesh, family):
    for length, verb in ((0.001, "raise"), (50.0, "lower")):
        with pytest.warns(pdeinv.PdeinvWarning, match=f"length is in the mesh's units.*{verb} it"):
            family(mesh, length=length, nu=1.5)
    for options in ({}, {"tau": 1.0, "length": 1.0}):
        with pytest.raises(InputError, match="either length"):
            family(mesh, nu=1.5, **options)
    with pytest.raises(InputError, match="length must be positive"):
        family(mesh, length=-1.0, nu=1.5)


def test_a_varying_length_needs_a_known_nu(mesh):
    with pytest.raises(InputError, match="needs a known nu"):
        priors.Matern(mesh, length=[0.3] * 25, nu=Hyperparameter("nu", stats.uniform(1, 1)))

"""A model's hyperparameters that move with the field, against marginals by quadrature."""

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import Hyperparameter, likelihoods, models, priors, samplers
from pdeinv.samplers.gibbs import GibbsSampler

DATA, SD = np.array([1.9, -0.6, 2.8, 0.3, 1.2, -1.4]), 0.2


class Offset:
    """The field plus an unknown number."""

    hyperparameters = (Hyperparameter("offset", stats.norm(0, 1)),)

    def evaluate(self, values, theta):
        return values + theta["offset"]

    def linearize(self, values, theta):
        value = self.evaluate(values, theta)
        return pdeinv.Linearization(value, np.copy, np.copy, lambda _: np.ones(len(values)))


def test_an_offset_and_a_centred_sigma():
    sigma = Hyperparameter("sigma", stats.lognorm(0.6, scale=0.8))
    prior = priors.Zones(pdeinv.interval(6), grid=[6], sigma=sigma)
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(Offset(), DATA, sd=SD))
    kernel = samplers.GuidedHMC(preconditioner="learned")
    sampler = GibbsSampler(posterior, kernel, 0, 1, 0)
    sampler.start("map")
    np.testing.assert_allclose(
        sampler.state.target.centring.rates, [[-0.6] * 6, [0] * 6], atol=0.03
    )
    run = pdeinv.sample(posterior, kernel, draws=600, warmup=100, seed=1, progress=False)

    scores, offsets = np.meshgrid(*[np.linspace(-5, 5, 101)] * 2)
    sigmas = 0.8 * np.exp(0.6 * scores)
    fits = stats.norm.pdf(DATA, offsets[..., None], np.hypot(sigmas, SD)[..., None]).prod(axis=2)
    weights = fits * np.exp(-(scores**2 + offsets**2) / 2)
    for name, values in ("sigma", sigmas), ("offset", offsets):
        mean, found = np.average(values, weights=weights), run.diagnostics[name]
        assert found.ess > 150 and found.mean == pytest.approx(mean, abs=3.5 * found.mcse)
        spread = np.average((values - mean) ** 2, weights=weights) ** 0.5
        assert found.sd == pytest.approx(spread, rel=0.2)


def test_a_wrapper_that_hands_on_our_slope_keeps_its_gibbs_moves():
    mesh = pdeinv.interval(6)
    flow = models.Darcy(mesh, [0.5], source=1.0)

    class Scaled:
        space, hyperparameters = flow.space, Offset.hyperparameters

        def evaluate(self, values, theta):
            return flow.evaluate(values * np.exp(theta["offset"]))

        def linearize(self, values, theta):
            return flow.linearize(values * np.exp(theta["offset"]))

    prior = priors.Exp(priors.Zones(mesh, grid=[2]))
    assert not pdeinv.Posterior(prior, likelihoods.Gaussian(Scaled(), [0.1], sd=SD)).absorbable

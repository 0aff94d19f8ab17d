"""What happens where a user's prior, model or likelihood has a member, and where it has not."""

from collections import Counter

import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.core.adapter import Adapter
from pdeinv.core.errors import NoCoarseModelError, NoDerivativeError


class Bare:
    """A model with nothing optional, which counts what it is asked for."""

    def __init__(self):
        self.asked = Counter()

    def evaluate(self, values, theta):
        return np.cumsum(values)

    def __getattr__(self, name):
        self.asked[name] += 1
        raise AttributeError(name)


def test_absent_members_have_stand_ins_or_errors_that_name_the_part():
    adapter = Adapter(Bare())
    assert adapter.hyperparameters == () and adapter.arrays("sensors") == {}
    assert [adapter.space, adapter.mesh, adapter.size, adapter.data] == [None] * 4
    assert adapter.smoothed(0.1) is adapter
    with pytest.raises(NoDerivativeError, match="Bare has no derivative"):
        adapter.linearize(np.zeros(2), {})
    with pytest.raises(NoCoarseModelError, match="Bare has no coarser version"):
        adapter.coarsened()


def test_a_longer_chain_looks_nothing_up_again():
    def asked(draws):
        tau = pdeinv.Hyperparameter("sd", pdeinv.hyperparameters.LogNormal(1, 0.3))
        likelihood = likelihoods.Gaussian(Bare(), [0.0, 1.0], sd=tau)
        pdeinv.sample(pdeinv.Posterior(priors.Normal(2), likelihood), draws=draws, progress=False)
        return likelihood.model.asked

    assert (few := asked(2)) == asked(50) and few["linearize"] == 1


def test_a_posterior_follows_a_part_that_is_replaced():
    model = models.Linear(np.eye(2))
    posterior = pdeinv.Posterior(priors.Normal(2), likelihoods.Gaussian(model, [0, 0], sd=1))
    assert posterior.misfit(np.zeros(2)) == 0
    posterior.likelihood = likelihoods.Gaussian(model, [3, 4], sd=1)
    assert posterior.misfit(np.zeros(2)) == 12.5
    run = pdeinv.sample(posterior, samplers.PCN(), draws=2, warmup=0, progress=False)
    assert run.data.tolist() == [3, 4]


def test_smoothing_leaves_the_sharp_posterior_as_it_was():
    prior = priors.LevelSet(priors.Normal(2), [0.0], [1.0, 2.0])
    sharp = pdeinv.Posterior(prior, likelihoods.Gaussian(models.Linear(np.eye(2)), [1, 1], sd=1))
    assert sharp.missing_derivative is not None
    assert sharp.smoothed(0.5).missing_derivative is None
    assert sharp.missing_derivative is not None and sharp.prior is prior

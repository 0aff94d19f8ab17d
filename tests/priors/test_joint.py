import numpy as np
from numpy.testing import assert_allclose

import pdeinv
from pdeinv import priors


def test_normal_has_a_mean_and_a_sigma_for_each_entry():
    prior = priors.Normal(3, mean=[1, 2, 3], sigma=[1, 10, 100])
    assert_allclose(prior.evaluate(np.array([1.0, -1.0, 0.5])).values, [2, -8, 53])


def test_each_unknown_takes_its_own_share_of_the_noise():
    prior = priors.Joint(a=priors.Normal(2, mean=10), b=priors.Exp(priors.Normal(1)))
    field = prior.evaluate(np.array([1.0, 2.0, 3.0]))
    assert_allclose(field.values["a"], [11, 12])
    assert_allclose(field.values["b"], [np.exp(3)])
    assert_allclose(field.parts["b"].latent.values, [3])


def test_the_layers_of_deep_unknowns_stay_separate_blocks():
    mesh = pdeinv.interval(4)
    deep = priors.Matern(mesh, tau=priors.Exp(priors.Matern(mesh, tau=2)))
    assert priors.Joint(a=deep, b=deep).noise.blocks == ("field", "a_tau", "b_tau")

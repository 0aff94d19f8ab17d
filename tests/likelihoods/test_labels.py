import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models

THREE = models.Linear(np.eye(3))


@pytest.mark.parametrize("labels", [[1, -1, -1], [1, 0, 0], [True, False, False]])
def test_probit_is_the_chance_that_noise_gives_these_signs(labels):
    predicted = np.array([0.3, 0.2, -1.0])
    noisy = stats.norm(predicted, 0.5)
    chance = noisy.sf(0)[0] * noisy.cdf(0)[1:].prod()
    sd = pdeinv.Hyperparameter("sd", stats.lognorm(1))
    for probit in (likelihoods.Probit(THREE, labels, sd=given) for given in (0.5, sd)):
        assert probit.evaluate(predicted, {"sd": 0.5}) == pytest.approx(-np.log(chance))


@pytest.mark.parametrize("size", [0.1, 2.0, 30.0, 1e4, 1e9])
def test_probit_derivatives_hold_far_into_both_tails(size):
    probit = likelihoods.Probit(THREE, [1, 0, 1], sd=0.7)
    predicted, change = size * np.array([1.0, 0.8, -0.5]), np.array([1.0, -2.0, 0.5])
    step = 1e-5 * size
    here, ahead, behind = (probit.linearize(predicted + h * change) for h in (0, step, -step))
    assert here.gradient @ change == pytest.approx((ahead.value - behind.value) / (2 * step))
    difference = (ahead.gradient - behind.gradient) / (2 * step)
    np.testing.assert_allclose(here.curvature(change), difference, rtol=1e-6, atol=1e-12)


def test_labels_measure_the_distance_between_one_hot_vectors():
    rng = np.random.default_rng(0)
    predicted, labels = rng.standard_normal((50, 4)), rng.integers(4, size=50)
    one_hot = predicted == predicted.max(axis=1, keepdims=True)
    expected = np.sum((one_hot - np.eye(4)[labels]) ** 2) / (2 * 0.3)
    likelihood = likelihoods.Labels(lambda u: u, labels, gamma=0.3)
    assert likelihood.evaluate(predicted) == pytest.approx(expected)
    predicted[3, 2] = np.nan
    assert np.isnan(likelihood.evaluate(predicted))


def test_a_single_field_is_cut_at_the_levels():
    likelihood = likelihoods.Labels(THREE, [0, 1, 2], gamma=1, levels=[-1, 1])
    assert likelihood.evaluate(np.array([-1.0, 1.0, 1.1])) == 0
    assert likelihood.evaluate(np.array([0.0, 0.0, 0.0])) == 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: likelihoods.Probit(THREE, [-1, 0, 1]), "labels must be 0 and 1, or -1 and 1"),
        (lambda: likelihoods.Probit(THREE, [0, 1]), "predicts 3 values, but there are 2 labels"),
        (lambda: likelihoods.Probit(THREE, [0, 1, 1], sd=0), "sd must be positive"),
        (lambda: likelihoods.Probit(THREE, [0, 1, 1]).evaluate(np.eye(3)), "one value for each"),
        (lambda: likelihoods.Labels(THREE, [0, 1, -1]), "labels must be whole"),
        (lambda: likelihoods.Labels(THREE, [0, 1]), "predicts 3 values"),
        (lambda: likelihoods.Labels(THREE, [0, 1, 1], gamma=0), "gamma must be positive"),
        (lambda: likelihoods.Labels(THREE, [0, 1, 1], levels=[1, 0]), "levels must increase"),
        (lambda: likelihoods.Labels(THREE, [0, 1, 3]).evaluate(np.eye(3)), "only the classes 0"),
    ],
)
def test_bad_input_is_refused_by_name(build, message):
    with pytest.raises(pdeinv.InputError, match=message):
        build()

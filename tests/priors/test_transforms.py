import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pdeinv
from pdeinv import priors
from pdeinv.core.errors import NoDerivativeError
from tests.priors.tools import white_noise


@pytest.fixture(scope="module")
def mesh():
    return pdeinv.rectangle((20, 20), (-1, -1), (1, 1))


def _mean_of(prior):
    return prior.evaluate(np.zeros(prior.noise.size))


@pytest.mark.parametrize("at", ["cells", "nodes"])
def test_exp_is_taken_at_the_centres_or_the_nodes(mesh, at):
    field = _mean_of(priors.Exp(priors.Matern(mesh, tau=3, mean=lambda x: x[0] - x[1]), at=at))
    assert field.space is getattr(mesh, at)
    assert_allclose(field.values, np.exp(field.space.points @ [1, -1]))
    assert field.innermost.space is mesh.nodes


def test_a_level_belongs_to_the_class_below_it():
    prior = priors.LevelSet(priors.Normal(5), [-1, 2], [7, 3, 5])
    field = prior.evaluate(np.array([-1.5, -1, 0, 2, 2.1]))
    assert field.values.tolist() == [7, 7, 3, 3, 5]
    assert field.labels.tolist() == [0, 0, 1, 1, 2]
    assert field.classes.levels.tolist() == [-1, 2]


@pytest.mark.parametrize(("values", "halfway"), [([1, 100], 10), ([-2, 4], 1)])
def test_smoothing_blends_logarithms_if_it_can(values, halfway):
    prior = priors.LevelSet(priors.Normal(3), [0.5], values, smoothing=0.01)
    assert_allclose(prior.evaluate(np.array([0, 0.5, 1])).values, [values[0], halfway, values[1]])


def test_smoothed_counts_in_standard_deviations_and_leaves_the_original_sharp():
    sharp = priors.LevelSet(priors.Normal(1000, sigma=50), [0], [0, 2])
    noise = np.full(1000, 0.1)
    assert_allclose(sharp.smoothed(0.2).evaluate(noise).values, 1 + np.tanh(0.5), atol=0.01)
    with pytest.raises(NoDerivativeError, match="LevelSet"):
        sharp.linearize(noise)


def test_a_vector_level_set_forms_a_triple_junction(mesh):
    directions = np.array([[np.cos(a), np.sin(a)] for a in 0.1 + 2 * np.pi / 3 * np.arange(3)])
    latents = [priors.Matern(mesh, tau=3, mean=lambda x, d=d: d @ x) for d in directions]
    field = _mean_of(priors.VectorLevelSet(latents, [1, 5, 10]))
    x, y = mesh.cells.points.T
    sector = np.rint((np.arctan2(y, x) - 0.1) / (2 * np.pi / 3)).astype(int) % 3
    assert_array_equal(field.labels, sector)
    assert_array_equal(field.values, np.take([1, 5, 10], sector))
    assert_allclose(field.latent.values, mesh.nodes.points @ directions.T, atol=1e-14)
    assert field.classes.levels is None


def test_one_latent_prior_is_drawn_independently_for_each_class():
    prior = priors.VectorLevelSet(priors.Normal(4000), [1, 2, 3, 4])
    noise = white_noise(prior)
    field = prior.evaluate(noise)
    assert_array_equal(field.latent.values, noise.reshape(4, -1).T)
    assert_allclose(np.bincount(field.labels) / 4000, 0.25, atol=0.03)
    with pytest.raises(NoDerivativeError, match="VectorLevelSet"):
        prior.linearize(noise)
    assert_allclose(prior.smoothed(1e-9).evaluate(noise).values, field.values)
    again = priors.VectorLevelSet(prior.latent, [1, 2, 3, 4])
    assert_array_equal(again.evaluate(noise).values, field.values)


def test_the_softmax_of_two_fields_is_the_level_set_of_their_difference():
    pair = priors.VectorLevelSet(priors.Normal(50), [2, 9], smoothing=0.7)
    single = priors.LevelSet(priors.Normal(50), [0], [2, 9], smoothing=0.7)
    noise = white_noise(pair)
    assert_allclose(pair.evaluate(noise).values, single.evaluate(noise[50:] - noise[:50]).values)

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, stats
from scipy.spatial.distance import cdist

import pdeinv
from pdeinv import priors
from pdeinv.priors.graph_spectrum import nearest_neighbours


def cloud(size, seed=0):
    return np.random.default_rng(seed).standard_normal((size, 4))


@pytest.mark.parametrize(("size", "dim"), [(21, 30), (700, 3), (700, 12), (2500, 9)])
def test_the_nearest_neighbours_are_those_of_all_pairs(size, dim):
    points = np.random.default_rng(0).standard_normal((size, dim))
    if size > 100:
        points[:30] = points[0]  # more copies than neighbours
    distances, nearest = nearest_neighbours(points, 20)
    between = cdist(points, points) + np.diag(np.full(size, np.inf))
    np.testing.assert_allclose(distances, np.sort(between, axis=1)[:, :20], atol=1e-12)
    np.testing.assert_allclose(np.take_along_axis(between, nearest, 1), distances, atol=1e-12)
    assert all(len(set(row)) == 20 for row in nearest)


def dense_laplacian(features, neighbours):
    distances = cdist(features, features)
    ranks = distances.argsort(axis=1).argsort(axis=1)
    scales = np.sort(distances, axis=1)[:, 7]
    linked = (ranks >= 1) & (ranks <= neighbours)
    weights = np.exp(-(distances**2) / np.outer(scales, scales)) * (linked | linked.T)
    degrees = weights.sum(axis=1)
    return np.eye(len(features)) - weights / np.sqrt(np.outer(degrees, degrees))


def covariance(prior, theta=None):
    root = np.array([prior.evaluate(unit, theta).values for unit in np.eye(prior.noise.size)])
    return root.T @ root


def ring(size):
    step = sparse.csr_array(np.roll(np.eye(size), 1, axis=1))
    return step + step.T


def test_with_every_mode_the_covariance_is_a_power_of_the_shifted_laplacian():
    features = cloud(40)
    prior = priors.GraphLaplacian(features, alpha=2.5, modes=39, sigma=3, neighbours=10)
    shifted = np.eye(40) + dense_laplacian(features, 10)
    expected = 9 * linalg.fractional_matrix_power(shifted, -2.5)
    np.testing.assert_allclose(covariance(prior), expected, atol=1e-10)


def test_hyperparameters_choose_the_smallest_eigenvalues_and_their_decay():
    features = cloud(700)
    alpha = pdeinv.Hyperparameter("alpha", stats.uniform(1, 99))
    modes = pdeinv.Hyperparameter("modes", stats.randint(1, 21))
    prior = priors.GraphLaplacian(features, alpha=alpha, modes=modes)
    assert prior.hyperparameters == (alpha, modes)
    values, vectors = linalg.eigh(dense_laplacian(features, 20), subset_by_index=(0, 6))
    expected = vectors * (1 + values) ** -12.0 @ vectors.T
    np.testing.assert_allclose(covariance(prior, {"alpha": 12, "modes": 6.0}), expected, atol=1e-9)


def test_repeated_eigenvalues_of_separate_rings_are_all_found():
    prior = priors.GraphLaplacian(weights=sparse.block_diag([ring(510)] * 3), alpha=1, modes=14)
    expected = 1 - np.cos(2 * np.pi / 510 * np.repeat([0, 1, 2], [3, 6, 6]))
    np.testing.assert_allclose(prior.eigenvalues, expected, atol=1e-10)
    np.testing.assert_allclose(prior.eigenvectors.T @ prior.eigenvectors, np.eye(15), atol=1e-8)


def test_copies_an_outlier_and_units_do_no_harm():
    features = np.vstack([cloud(100), np.zeros((30, 4)), np.full((1, 4), 1e4)])
    prior = priors.GraphLaplacian(features, alpha=1, modes=10)
    assert (np.diag(covariance(prior)) > 0).all()
    plain, moved = (
        priors.GraphLaplacian(x, alpha=1, modes=10) for x in (cloud(99), 1e-9 * (cloud(99) + 1e5))
    )
    np.testing.assert_allclose(moved.eigenvalues, plain.eigenvalues, atol=1e-7)


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(0, 999), st.sampled_from([None, 1, 3]), st.integers(1, 8))
def test_adjoint_identity(seed, fields, kept):
    rng = np.random.default_rng(seed)
    modes = pdeinv.Hyperparameter("modes", stats.randint(1, 9))
    prior = priors.GraphLaplacian(cloud(30, seed), alpha=4, modes=modes, fields=fields)
    noise, change = rng.standard_normal((2, prior.noise.size))
    local = prior.linearize(noise, {"modes": kept})
    assert local.value.values.shape == ((30,) if fields is None else (30, fields))
    weights = rng.standard_normal(local.value.values.shape)
    moved = prior.evaluate(noise + change, {"modes": kept}).values - local.value.values
    np.testing.assert_allclose(local.jacobian(change), moved, atol=1e-12)
    assert np.vdot(weights, moved) == pytest.approx(local.adjoint(weights) @ change)


UNBOUNDED = pdeinv.Hyperparameter("modes", stats.poisson(3))
CONTINUOUS = pdeinv.Hyperparameter("modes", stats.uniform(1, 5))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": 0}, "alpha must be positive"),
        ({"sigma": -1}, "sigma must be positive"),
        ({"modes": 30}, "modes must be less than the 30 points"),
        ({"modes": 2.5}, "modes must be a whole number"),
        ({"modes": UNBOUNDED}, "modes needs a distribution on a bounded range"),
        ({"modes": CONTINUOUS}, "modes needs a distribution on a bounded range"),
        ({"neighbours": 30}, "neighbours must be less than the 30 rows"),
        ({"fields": 0}, "fields must be a whole number"),
        ({"features": np.ones((30, 2))}, "all equal"),
        ({"features": np.full((30, 2), np.nan)}, "features must be finite"),
        ({"features": ring(30)}, "dense array"),
        ({"weights": ring(30)}, "either features or weights"),
        ({"features": None, "weights": sparse.triu(ring(9))}, "symmetric"),
        ({"features": None, "weights": -ring(9)}, "negative"),
        ({"features": None, "weights": np.ones((3, 4))}, "square"),
        ({"features": None, "weights": linalg.block_diag(np.ones((4, 4)), 0)}, "number 4 has no"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(pdeinv.InputError, match=message):
        priors.GraphLaplacian(**{"features": cloud(30), "alpha": 1, "modes": 3} | changes)

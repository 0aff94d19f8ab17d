import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pdeinv
from pdeinv import likelihoods, models, priors
from tests.mpi import on_ranks

POINTS = np.array([[0.5, 0.5], [0.31, 0.62], [0.0, 1.0], [0.75, 0.2]])
FORMS = [np.asarray, sparse.csr_array, sparse.coo_matrix, aslinearoperator]


@pytest.fixture(scope="module")
def mesh():
    return pdeinv.rectangle((12, 12))


def plane(x):
    return 1 + 2 * x[:, 0] - 3 * x[:, 1]


def test_point_values_are_exact_for_a_plane(mesh):
    predicted = models.PointValues(mesh, POINTS).evaluate(plane(mesh.nodes.points))
    np.testing.assert_allclose(predicted, plane(POINTS), atol=1e-13)


def test_point_values_without_a_mesh_are_entries():
    values = np.arange(12.0).reshape(6, 2)
    model = models.PointValues(priors.Normal(6).space, [4, 0, 4])
    np.testing.assert_array_equal(model.evaluate(values), values[[4, 0, 4]])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("on_mesh", [False, True])
def test_an_operators_columns_are_in_natural_order(mesh, form, on_mesh):
    matrix = np.random.default_rng(0).standard_normal((3, 169))
    lattice = np.array([(i / 12, j / 12) for j in range(13) for i in range(13)])
    prior = priors.Matern(mesh, tau=3, mean=lambda x: plane(x.T))
    model = models.Linear(form(matrix), mesh if on_mesh else None)
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(model, np.zeros(3), sd=1))
    assert posterior.misfit(np.zeros(169)) == pytest.approx(
        np.sum((matrix @ plane(lattice)) ** 2) / 2
    )
    assert pdeinv.check_gradient(posterior)


def test_an_operator_without_a_transpose_serves_all_but_gradients():
    operator = LinearOperator((3, 3), matvec=np.cumsum, dtype=float)
    likelihood = likelihoods.Gaussian(models.Linear(operator), [1, 2, 1], sd=1)
    posterior = pdeinv.Posterior(priors.Normal(3), likelihood)
    assert posterior.misfit(np.ones(3)) == 2
    with pytest.raises(pdeinv.InputError, match="rmatvec"):
        posterior.gradient(np.ones(3))


@pytest.mark.parametrize("place", ["nodes", "cells"])
def test_a_blurred_cosine_converges_to_its_fourier_multiple(place):
    points, errors = np.linspace(0.4, 0.6, 5), []
    for cells in (50, 100):
        space = getattr(pdeinv.interval(cells), place)
        blurred = models.Convolution(space, points, width=0.05).evaluate(
            np.cos(9 * space.points[:, 0])
        )
        errors.append(np.abs(blurred - np.exp(-((9 * 0.05) ** 2) / 2) * np.cos(9 * points)).max())
    assert errors[1] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)


def test_the_field_is_zero_outside_the_mesh(mesh):
    points = np.vstack([POINTS, [[1.1, 0.5], [9, 9]]])
    blurred = models.Convolution(mesh, points, width=0.1).evaluate(np.ones(169))
    expected = (stats.norm.cdf(points / 0.1) - stats.norm.cdf((points - 1) / 0.1)).prod(axis=1)
    np.testing.assert_allclose(blurred, expected, atol=1e-6)


def test_a_kernel_receives_the_sensor_minus_the_position():
    line = pdeinv.interval(20)
    x = line.nodes.points[:, 0]
    causal = models.Convolution(line, [0.5, 0.8], kernel=lambda d: d[0] > 0)
    np.testing.assert_allclose(causal.evaluate(x), [0.5**2 / 2, 0.8**2 / 2])
    window = models.Convolution(line, [0.5, 0.9], kernel=lambda d: 1.0, radius=0.2)
    np.testing.assert_allclose(window.evaluate(x), [0.4 * 0.5, 0.3 * 0.85])


@settings(derandomize=True, max_examples=10, deadline=None)
@given(seed=st.integers(0, 999), columns=st.sampled_from([(), (3,)]), on_cells=st.booleans())
def test_adjoint_identities(mesh, seed, columns, on_cells):
    rng, space = np.random.default_rng(seed), mesh.cells if on_cells else mesh.nodes
    points, matrix = rng.random((5, 2)), rng.standard_normal((5, space.size))
    for model in [
        models.PointValues(space, points),
        models.Convolution(space, points, width=0.1),
        models.Linear(FORMS[seed % 4](matrix), space),
    ]:
        values, weights = (rng.standard_normal((n, *columns)) for n in (space.size, 5))
        local = model.linearize(values)
        np.testing.assert_array_equal(local.jacobian(values), local.value)
        assert np.vdot(weights, local.value) == pytest.approx(
            np.vdot(local.adjoint(weights), values)
        )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda mesh: models.Linear(np.ones((2, 5)), mesh), "5 columns, but there are 169 nodes"),
        (lambda mesh: models.Linear(np.ones((2, 5))).evaluate(np.ones(4)), "5 columns"),
        (lambda mesh: models.Linear(np.ones(5)), "operator must have 2 dimension"),
        (lambda mesh: models.Linear(sparse.eye_array(2) * np.nan), "operator must be finite"),
        (lambda mesh: models.Linear(np.eye(2) * 1j), "operator must be real"),
        (lambda mesh: models.PointValues(mesh, [[2, 0]]), "Point 1 .* is outside"),
        (lambda mesh: models.PointValues("mesh", POINTS), "Expected a mesh"),
        (lambda mesh: models.Convolution(mesh, POINTS), "either width or kernel"),
        (lambda mesh: models.Convolution(mesh, POINTS, width=0), "width must be positive"),
        (lambda mesh: models.Convolution(mesh, POINTS, kernel=[1]), "kernel must be a function"),
        (lambda mesh: models.Convolution(mesh, POINTS, kernel=abs), "kernel must give one value"),
        (lambda mesh: models.Convolution(priors.Normal().space, [0], width=1), "needs a field on"),
    ],
)
def test_bad_input_is_refused_by_name(mesh, build, message):
    with pytest.raises(pdeinv.InputError, match=message):
        build(mesh)


def misfits_and_gradients():
    mesh, rng = pdeinv.rectangle((8, 8)), np.random.default_rng(1)
    matern, matrix = priors.Matern(mesh, tau=3), rng.standard_normal((4, 81))
    features = rng.standard_normal((600, 3))
    graph = priors.GraphLaplacian(features, alpha=5, modes=1, sigma=20)  # a rank has no noise
    fields = priors.GraphLaplacian(features, alpha=5, modes=9, fields=3)
    pairs = [
        (matern, models.PointValues(mesh, POINTS)),
        (matern, models.Convolution(mesh, POINTS, width=0.1)),
        (matern, models.Convolution(mesh.cells, POINTS, kernel=lambda d: d[0], radius=0.2)),
        *[(matern, models.Linear(form(matrix), on)) for form in FORMS for on in (mesh, None)],
        (graph, models.PointValues(graph.space, [599, 3, 5, 4])),
    ]
    results = []
    for prior, model in pairs:
        posterior = pdeinv.Posterior(prior, likelihoods.Probit(model, [1, 0, 0, 1]))
        noise = posterior.white_noise(2)
        gradient = prior.noise.space.whole(posterior.gradient(noise).array_r)
        results += [posterior.misfit(noise), *gradient]
    model = models.PointValues(fields.space, np.arange(0, 600, 7))
    posterior = pdeinv.Posterior(fields, likelihoods.Labels(model, np.arange(86) % 3, gamma=1))
    results += [posterior.misfit(posterior.white_noise(seed)) for seed in range(5)]
    local = fields.linearize(fields.noise.local(np.arange(30.0)))
    results += [*fields.noise.space.whole(local.adjoint(local.value.values))]
    with pytest.raises(pdeinv.InputError, match="neighbours"):
        priors.GraphLaplacian(features[:5], alpha=1, modes=2)
    return results


def test_three_ranks_agree_with_one():
    np.testing.assert_allclose(
        on_ranks(3, misfits_and_gradients), misfits_and_gradients(), rtol=1e-8, atol=1e-10
    )

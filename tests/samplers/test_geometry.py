"""The MAP point, the Laplace approximation and the learned preconditioner."""

import numpy as np
import pytest
from scipy import optimize

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.inference.preconditioner import Preconditioner
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.learning import CovarianceFit
from pdeinv.samplers.state import Target

SIZE = 200
GRID = [[x, y] for x in np.linspace(0.1, 0.9, 6) for y in np.linspace(0.1, 0.9, 6)]


def linear_posterior(singular_values, jacobian=True):
    generator = np.random.default_rng(0)
    rows = np.linalg.qr(generator.standard_normal((SIZE, len(singular_values))))[0].T
    matrix, data = np.array(singular_values)[:, None] * rows, generator.standard_normal(len(rows))
    model = models.Function(
        matrix.dot,
        adjoint=lambda u, w: matrix.T @ w,
        jacobian=(lambda u, v: matrix @ v) if jacobian else None,
    )
    posterior = pdeinv.Posterior(priors.Normal(SIZE), likelihoods.Gaussian(model, data, sd=1))
    covariance = np.linalg.inv(np.eye(SIZE) + matrix.T @ matrix)
    return posterior, covariance @ matrix.T @ data, covariance, rows


@pytest.mark.parametrize("jacobian", [True, False])
def test_laplace_is_exact_for_a_linear_model_and_cuts_the_spectrum(jacobian):
    values = np.array([100, 10, 10, 10, 3, 1, 0.5, 1e-3, 1e-4])  # with a repeated one
    posterior, mean, covariance, rows = linear_posterior(values, jacobian)
    laplace = pdeinv.laplace_approximation(posterior)
    assert laplace.map_point.converged
    np.testing.assert_allclose(laplace.map_point.field.values, mean, atol=1e-3)
    np.testing.assert_allclose(laplace.eigenvalues, values[:7] ** 2, rtol=1e-4)
    draws = np.array([rows @ laplace.draw(seed).values for seed in range(1500)])
    np.testing.assert_allclose(draws.var(axis=0), np.diag(rows @ covariance @ rows.T), rtol=0.17)


def test_map_point_of_darcy_flow_is_what_scipy_finds():
    mesh = pdeinv.rectangle((8, 8))
    flow = models.Darcy(mesh, GRID, source=10.0)
    data = flow.evaluate(np.exp(np.sin(5 * mesh.cells.points[:, 0])))
    prior = priors.Exp(priors.Zones(mesh, grid=(4, 2), mean=0.5))
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(flow, data, sd=0.02))

    def residuals(noise):
        return np.r_[(flow.evaluate(prior.evaluate(noise).values) - data) / 0.02, noise]

    expected = optimize.least_squares(residuals, np.zeros(8), xtol=1e-12, ftol=1e-12).x
    np.testing.assert_allclose(pdeinv.find_map(posterior).white_noise.array, expected, atol=1e-3)


def test_continuation_finds_an_inclusion_that_a_sharp_level_set_hides():
    def inside(points):
        return np.hypot(*(points - [0.35, 0.6]).T) < 0.22

    fine, mesh = pdeinv.rectangle((60, 60)), pdeinv.rectangle((30, 30))
    data = models.Darcy(fine, GRID, source=10.0).evaluate(
        np.where(inside(fine.cells.points), 8, 1.0)
    )
    prior = priors.LevelSet(priors.Matern(mesh, tau=10, nu=3), [1.0], [1, 8])
    likelihood = likelihoods.Gaussian(models.Darcy(mesh, GRID, source=10.0), data, sd=0.005)
    found = pdeinv.find_map(pdeinv.Posterior(prior, likelihood)).field.labels == 1
    truth = inside(mesh.cells.points)
    assert (found & truth).sum() / (found | truth).sum() > 0.8


def test_warm_up_draws_correct_a_wrong_preconditioner():
    posterior, mean, covariance, rows = linear_posterior([10, 3, 1])
    wrong = Preconditioner(posterior.noise, np.ones(SIZE), rows, np.array([0.3, 0.1, 1.5]))
    target, window = Target(posterior, True, wrong), CovarianceFit.empty(wrong)
    for noise in np.random.default_rng(1).multivariate_normal(mean, covariance, 1000):
        window.add(target.state_at_noise(noise, {}))
    learned = window.fitted()
    np.testing.assert_allclose(
        np.sort(learned.scales), (1 + np.array([100, 9, 1])) ** -0.5, rtol=0.03
    )
    np.testing.assert_allclose(learned.centre, mean, atol=0.01)


def test_absorbed_hyperparameters_have_their_derivatives():
    mesh = pdeinv.rectangle((6, 6))
    tau, sigma, level = (
        pdeinv.Hyperparameter(n, LogNormal(m, 0.5)) for n, m in zip("tsn", (5, 1, 0.1), strict=True)
    )
    flow = models.Darcy(mesh, GRID, source=10.0)
    prior = priors.Exp(priors.Matern(mesh, tau=tau, sigma=sigma))
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(flow, np.ones(36), sd=level))
    extended = posterior.with_scores_in_noise()
    assert extended.absorbed == [tau, sigma] and extended.hyperparameters == (level,)
    noise = RandomStream(0).white_noise(extended.noise)
    point = extended.evaluate(noise, {"n": 0.1}, derivatives=True)

    def misfit(scores):
        return posterior.misfit(
            noise[:-2], {"t": tau.value(scores[0]), "s": sigma.value(scores[1])}
        )

    assert point.misfit == pytest.approx(misfit(noise[-2:]), rel=1e-12)
    np.testing.assert_allclose(
        point.gradient[-2:], optimize.approx_fprime(noise[-2:], misfit), rtol=0.01
    )
    direction, weights = RandomStream(1).white_noise(extended.noise), np.arange(36.0)
    assert weights @ point.jacobian(direction) == pytest.approx(
        point._pull_back(weights) @ direction
    )

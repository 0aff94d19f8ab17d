"""The harness that every kernel must pass: posteriors whose moments are known independently."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.hyperparameters import LogNormal
from pdeinv.parallel.backend import MPI
from pdeinv.runs.diagnostics import diagnose

# With some 20 moments a problem, a right kernel exceeds this about once in 5,000 runs.
MOST_STANDARD_ERRORS = 4.5
LEAST_ESS = 100


class Problem(NamedTuple):
    posterior: pdeinv.Posterior
    moments: dict  # a trace's name -> its exact means and variances
    quantities: dict | None = None
    probes: list | None = None
    scale: Callable = np.asarray  # applied to the traces first


def _linear(matrix):
    return models.Function(
        lambda u: matrix @ u, adjoint=lambda u, w: matrix.T @ w, jacobian=lambda u, v: matrix @ v
    )


def _posterior(prior, model, data, sd):
    def poor_copy(u):
        return 0.8 * model.evaluate(u) + 0.3

    likelihood = likelihoods.Gaussian(model, data, sd=sd)
    return pdeinv.Posterior(prior, likelihood, coarse_model=poor_copy)


def linear_gaussian():
    """Too many unknowns for a full-rank preconditioner, and a mean that is not zero."""
    size, sd, data = 140, 0.7, np.array([2.0, -1.0, 0.5])
    matrix = np.random.default_rng(0).standard_normal((3, size)) / np.sqrt(size)
    mean, sigma = np.linspace(-1, 2, size), np.linspace(0.5, 1.5, size)
    covariance = np.linalg.inv(np.diag(sigma**-2) + matrix.T @ matrix / sd**2)
    centre = covariance @ (mean / sigma**2 + matrix.T @ data / sd**2)
    probes = [0, 139]
    moments = {
        "probe": (centre[probes], np.diag(covariance)[probes]),
        "seen": (matrix @ centre, np.diag(matrix @ covariance @ matrix.T)),
    }
    prior = priors.Normal(size, mean=mean, sigma=sigma)
    return Problem(
        _posterior(prior, _linear(matrix), data, sd), moments, {"seen": matrix.dot}, probes
    )


def flat_likelihood():
    mean, sigma = np.array([3.0, -2.0, 0.5]), np.array([0.5, 2.0, 1.0])
    posterior = _posterior(
        priors.Normal(3, mean=mean, sigma=sigma), _linear(np.zeros((1, 3))), [0], 1
    )
    return Problem(posterior, {"probe": (mean, sigma**2)})


def _moments(weights, *grids):
    means = np.array([np.average(grid, weights=weights) for grid in grids])
    return means, np.array([np.average(grid**2, weights=weights) for grid in grids]) - means**2


class ScaledNoise:
    """u = σξ, as a user would write a prior."""

    def __init__(self, size, sigma):
        self.space = pdeinv.Space.entries(MPI.COMM_WORLD, size)
        self.noise = pdeinv.NoiseLayout(MPI.COMM_WORLD, size)
        self.hyperparameters = [sigma]

    def evaluate(self, noise, theta):
        return pdeinv.Field(self.space, theta["sigma"] * noise)

    def linearize(self, noise, theta):
        def scale(vector):
            return theta["sigma"] * vector

        return pdeinv.Linearization(self.evaluate(noise, theta), scale, scale)


def hyperparameters():
    """The prior's σ and the noise level, with the field integrated out in closed form."""
    generator = np.random.default_rng(1)
    matrix = generator.standard_normal((10, 3)) / 2
    data = matrix @ [2.5, -2.0, 1.0] + 1.5 * generator.standard_normal(10)
    sigma, noise = np.meshgrid(np.linspace(0.05, 8, 500), np.linspace(0.05, 8, 500))
    spectrum, basis = np.linalg.eigh(matrix @ matrix.T)
    variances = sigma[..., None] ** 2 * spectrum + noise[..., None] ** 2
    evidence = stats.norm.pdf(basis.T @ data, scale=np.sqrt(variances)).prod(axis=-1)
    weights = evidence * stats.lognorm.pdf(sigma, 0.4) * stats.lognorm.pdf(noise, 0.3, scale=2)
    prior = ScaledNoise(3, pdeinv.Hyperparameter("sigma", LogNormal(1, 0.4)))
    level = pdeinv.Hyperparameter("noise", LogNormal(2, 0.3))
    posterior = _posterior(prior, _linear(matrix), data, level)
    # In logarithms: a short chain's standard errors mean little for the square of a log-normal.
    moments = {"sigma": _moments(weights, np.log(sigma)), "noise": _moments(weights, np.log(noise))}
    return Problem(posterior, moments, scale=np.log)


def skewed():
    """No Gaussian fits this one, so a preconditioned kernel has something to correct."""
    matrix, data, sd = np.array([[1.0, 1.0], [1.0, -0.3]]), np.array([2.0, 0.8]), 0.6
    grids = np.meshgrid(*[np.linspace(-7, 4, 700)] * 2)
    predicted = np.exp(np.stack(grids, axis=-1)) @ matrix.T
    weights = stats.norm.pdf(data, predicted, sd).prod(axis=-1) * stats.norm.pdf(grids).prod(axis=0)
    posterior = _posterior(priors.Exp(priors.Normal(2)), _linear(matrix), data, sd)
    return Problem(posterior, {"probe": _moments(weights, *grids)})


PROBLEMS = (linear_gaussian, flat_likelihood, hyperparameters, skewed)


def judge(kernel, problem, draws, seed=1):
    """The largest error of a mean or variance in standard errors, and the least ESS."""
    run = pdeinv.sample(
        problem.posterior,
        kernel,
        draws=draws,
        warmup=400,
        seed=seed,
        probes=problem.probes,
        quantities=problem.quantities,
        progress=False,
    )
    errors = {}
    for name, (mean, variance) in problem.moments.items():
        deviation = problem.scale(run.traces[name]) - mean
        errors |= {f"{name}_mean": deviation, f"{name}_variance": deviation**2 - variance}
    entries = diagnose(errors).values()
    return max(abs(entry.mean) / entry.mcse for entry in entries), min(e.ess for e in entries)

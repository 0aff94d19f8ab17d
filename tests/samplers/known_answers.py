"""The harness that every kernel must pass: posteriors whose moments are known independently."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.parallel.backend import MPI
from pdeinv.results.diagnostics import diagnose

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


def sharp_level_set():
    """Four zones of three classes, whose spread σ is unknown: a sum over all 81 arrangements."""
    mesh, levels, values = pdeinv.interval(4), [-0.5, 0.5], np.array([1.0, 2.0, 4.0])
    matrix = np.array([[1.0, 1, 0, 0], [0, 1, 1, 0], [1, 0, 0, 1]])
    data, sd = np.array([5.2, 3.1, 5.9]), 0.6
    logs = np.linspace(-4, 4, 401)  # of σ
    chances = np.diff(stats.norm.cdf([-np.inf, *levels, np.inf], 0.2, np.exp(logs)[:, None]))
    classes = np.array(list(itertools.product(range(3), repeat=4)))
    fits = stats.norm.pdf(data, values[classes] @ matrix.T, sd).prod(axis=1)
    weights = chances[:, classes].prod(axis=2) * fits * stats.norm.pdf(logs, 0, 0.6)[:, None]
    moments = {
        "sigma": _moments(weights.sum(axis=1), logs),
        "rock": _moments(weights.sum(axis=0), *np.log(values[classes]).T),
    }
    sigma = pdeinv.Hyperparameter("sigma", LogNormal(1, 0.6))
    prior = priors.LevelSet(priors.Zones(mesh, grid=[4], mean=0.2, sigma=sigma), levels, values)
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(_linear(matrix), data, sd=sd))
    return Problem(posterior, moments, {"rock": np.copy}, scale=np.log)


def funnel():
    """So few data that the field can fit them all, and the noise level may be tiny."""
    generator = np.random.default_rng(2)
    matrix, data = generator.standard_normal((6, 10)) / 3, generator.standard_normal(6)
    sigma, noise = np.meshgrid(np.linspace(-6, 4, 300), np.linspace(-10, 4, 400))  # logarithms
    spectrum, basis = np.linalg.eigh(matrix @ matrix.T)
    variances = np.exp(2 * sigma)[..., None] * spectrum + np.exp(2 * noise)[..., None]
    evidence = stats.norm.pdf(basis.T @ data, scale=np.sqrt(variances)).prod(axis=-1)
    weights = evidence * stats.norm.pdf(sigma, 0, 1) * stats.norm.pdf(noise, np.log(0.1), 1.5)
    prior = ScaledNoise(10, pdeinv.Hyperparameter("sigma", LogNormal(1, 1)))
    level = pdeinv.Hyperparameter("noise", LogNormal(0.1, 1.5))
    moments = {"sigma": _moments(weights, sigma), "noise": _moments(weights, noise)}
    return Problem(_posterior(prior, _linear(matrix), data, level), moments, scale=np.log)


def discrete():
    """Precise data, which no other σ fits at the same noise, though all three are probable."""
    values, chances = np.array([0.7, 1.0, 1.6]), [0.5, 0.2, 0.3]
    data, sd = np.array([1.5, -0.9, 0.4, 1.1]), 0.01
    weights = chances * stats.norm.pdf(data, 0, np.hypot(values, sd)[:, None]).prod(axis=1)
    sigma = pdeinv.Hyperparameter("sigma", stats.rv_discrete(values=(values, chances)))
    posterior = _posterior(ScaledNoise(6, sigma), _linear(np.eye(4, 6)), data, sd)
    return Problem(posterior, {"sigma": _moments(weights, values)})


def steep():
    """A wall, at which long steps diverge, bounds a wide plain."""
    grid = np.linspace(-6, 6, 2001)
    weights = stats.norm.pdf(grid) * stats.norm.pdf(np.exp(4 * grid))
    likelihood = likelihoods.Gaussian(_linear(np.eye(1)), [0.0], sd=1.0)
    posterior = pdeinv.Posterior(priors.Exp(priors.Normal(1, sigma=4.0)), likelihood)
    return Problem(posterior, {"probe": _moments(weights, 4 * grid)})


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

"""Exact covariances from a prior's linear map, and the formula to compare them with."""

import numpy as np
from scipy import special


def bessel(distance, tau, nu):
    r = np.maximum(tau * np.asarray(distance), 1e-12)
    return 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)


def nearest(prior, point):
    points = prior.space.points[:, : len(point)]
    return int(np.linalg.norm(points - point, axis=1).argmin())


def covariance_with(prior, point, theta=None):
    """JJᵀe: the covariance of each value with the one nearest to a point, and their offsets."""
    local = prior.linearize(np.zeros(prior.noise.size), theta or {})
    index = nearest(prior, point)
    unit = np.eye(1, prior.space.size, index)[0]
    return local.jacobian(local.adjoint(unit)), prior.space.points - prior.space.points[index]


def variance_at(prior, point, theta=None):
    return covariance_with(prior, point, theta)[0][nearest(prior, point)]


def bessel_error(prior, point, tau, nu, sigma=1.0, theta=None):
    """The largest error of the covariance with a point, as a share of the variance."""
    covariance, offsets = covariance_with(prior, point, theta)
    return np.abs(covariance / sigma**2 - bessel(np.linalg.norm(offsets, axis=1), tau, nu)).max()


def matrix(prior, theta=None):
    """J at zero noise, with a column for each entry of the noise."""
    local = prior.linearize(np.zeros(prior.noise.size), theta or {})
    return np.column_stack([local.jacobian(unit) for unit in np.eye(prior.noise.size)])


def white_noise(prior, seed=0):
    return np.random.default_rng(seed).standard_normal(prior.noise.size)

"""The built-in covariance functions of `Cholesky`, and their derivatives in their parameters."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from pdeinv.core.arrays import Array


def _distance(x: Array, y: Array) -> Array:
    return np.sqrt(((x - y) ** 2).sum(axis=0))


def _matern(x: Array, y: Array, tau: float, nu: float) -> Array:
    r = tau * _distance(x, y)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = nu * np.log(r / 2) + np.log(2 * special.kve(nu, r)) - r - math.lgamma(nu)
    # The Bessel function overflows only near r = 0, where the limit for a large ν holds.
    return np.where(np.isfinite(logs), np.exp(logs), np.exp(-(r**2) / (4 * max(nu - 1, 1))))


KERNELS: dict[str, Callable[..., Array]] = {
    "matern": _matern,
    "exponential": lambda x, y, tau: np.exp(-tau * _distance(x, y)),
    "squared_exponential": lambda x, y, tau: np.exp(-((tau * _distance(x, y)) ** 2) / 2),
}


def _matern_slope(x: Array, y: Array, tau: float, nu: float, in_tau: bool) -> Array:
    """The kernel is the mean of exp(−r²/4S) over S ~ Gamma(ν), so both derivatives are means too.

    The trapezoidal rule in ln S gives them to rounding, and cannot overflow as K_ν does.
    """
    squares = (tau * _distance(x, y)) ** 2 / 4
    lowest = math.log(squares.min(where=squares > 0, initial=1.0) / 40)
    logs = np.arange(math.log(nu + 9 * nu**0.5 + 40), lowest, -(step := 0.45 / (4 + nu) ** 0.5))
    weights = step * np.exp(nu * logs - np.exp(logs) - math.lgamma(nu))
    weights *= np.exp(-logs) if in_tau else logs - special.digamma(nu)
    mean, kept = np.zeros_like(squares), np.abs(weights) > 1e-20
    for log, weight in zip(logs[kept], weights[kept], strict=True):
        mean += weight * np.exp(-math.exp(-log) * squares)
    return mean * (-2 / tau * squares if in_tau else squares > 0)


def _stretched_exponential_slope(x: Array, y: Array, tau: float, power: int) -> Array:
    """The derivative of exp(−(τr)^power / power)."""
    scaled = (tau * _distance(x, y)) ** power
    return -scaled / tau * np.exp(-scaled / power)


SLOPES: dict[str, dict[str, Callable[..., Array]]] = {
    "matern": {
        "tau": partial(_matern_slope, in_tau=True),
        "nu": partial(_matern_slope, in_tau=False),
    },
    "exponential": {"tau": partial(_stretched_exponential_slope, power=1)},
    "squared_exponential": {"tau": partial(_stretched_exponential_slope, power=2)},
}

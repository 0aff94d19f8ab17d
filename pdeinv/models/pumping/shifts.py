"""Transient flow without time steps.

The drawdown after a unit rate has run for a time t is Σₖ cₖ(t)(K + sₖM)⁻¹q. That holds in any
aquifer, as it holds for each of its modes: Σₖ cₖ(t)/(λ + sₖ) ≈ (1 − e^(−λt))/λ for all λ ≥ 0.
"""

import math

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError

MOST_DECADES = 10
# The most relative error in any mode, and in Theis's W(u) beside a curve's largest W or this least.
_TOLERANCE, _LEAST = 0.006, 0.25
_TIMES_A_DECADE = 24


def fit_shifts(times: Array) -> tuple[Array, Array]:
    """The fewest shifts sₖ that serve these positive times, and a row of the cₖ for each time."""
    from scipy.interpolate import CubicSpline
    from scipy.special import exp1, k0

    first, last = times.min() / 1.01, times.max() * 1.01
    if (decades := math.log10(last / first)) > MOST_DECADES:
        raise InputError(
            f"The readings lie from {times.min():g} to {times.max():g} after a change of rate, "
            f"which is more than {MOST_DECADES} powers of ten. Leave out the earliest."
        )
    grid = np.geomspace(first / last, 1, 4 + round(_TIMES_A_DECADE * decades))
    distances = np.geomspace(grid[0] ** 0.5 / 100, 10, 100)
    theis = exp1(distances**2 / (4 * grid[:, None]))
    rates = np.geomspace(1e-3, 1e4 / grid[0], 300)
    modes = -np.expm1(-rates * grid[:, None]) / rates
    for count in range(4 * int(1 + 0.6 * decades), 16 + int(4 * decades), 4):  # as lanes.c likes
        shifts = np.geomspace(1.5, 4 / grid[0], count)
        weights = np.array([_weights(shifts, time) for time in grid])
        errors = weights @ (2 * k0(np.sqrt(shifts)[:, None] * distances)) - theis
        in_theis = np.abs(errors / np.maximum(theis.max(axis=0), _LEAST)).max()
        in_modes = np.abs(weights @ (1 / (shifts[:, None] + rates)) / modes - 1).max()
        if max(in_theis, in_modes) < _TOLERANCE:
            break
    return shifts / last, CubicSpline(np.log(grid), weights)(np.log(times / last))


def _weights(shifts: Array, time: float) -> Array:
    """By least squares, in relative error."""
    rates = np.geomspace(shifts[0] / 300, shifts[-1] * 1000, 10 * len(shifts) + 50)[:, None]
    shapes = shifts / (rates + shifts) * rates / -np.expm1(-rates * time)
    return np.linalg.lstsq(shapes, np.ones(len(rates)))[0] * shifts

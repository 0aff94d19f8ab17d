"""A skewed distribution for a few normal scores, fitted to minus ln of their density."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array

type Energy = Callable[[Array], float]

_ITERATIONS, _TOLERANCE, _LONGEST_STEP = 30, 0.02, 2.0
_FIRST_NUDGE, _NUDGE = 0.005, 0.05  # in the prior's standard deviations, then in the posterior's
_FLATTEST = 0.3  # curvature; the prior alone has 1
_PROFILE, _DEEP_ENOUGH, _WALL = (1.0, 2.0, 3.0, 4.5, 7.0, 11.0, 17.0), 8.0, 40.0
_CELLS = 400


class Peak(NamedTuple):
    scores: Array
    energy: float
    covariance: Array
    found: bool


def find_peak(energy: Energy, start: Array) -> Peak:
    """Newton's method with differences. `energy` is infinite where it cannot be computed."""
    scores, least, nudges = start, energy(start), np.full(len(start), _FIRST_NUDGE)
    covariance = np.eye(len(start))
    for _ in range(_ITERATIONS):
        gradient, hessian = _differences(energy, scores, least, nudges)
        if not np.isfinite(hessian).all():
            break
        values, vectors = np.linalg.eigh(hessian)
        covariance = (vectors / np.abs(values).clip(min=_FLATTEST)) @ vectors.T
        step = -covariance @ gradient
        if (promised := -step @ gradient / 2) < _TOLERANCE:
            return Peak(scores, least, covariance, True)
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(10):
            if (lower := energy(scores + step)) < least:
                break
            step /= 2
        else:
            return Peak(scores, least, covariance, bool(promised < 10 * _TOLERANCE))
        scores, least = scores + step, lower
        nudges = _NUDGE / np.sqrt(np.abs(hessian.diagonal()).clip(min=1))
    return Peak(scores, least, covariance, False)


def _differences(energy: Energy, at: Array, middle: float, nudges: Array) -> tuple[Array, Array]:
    steps = np.diag(nudges)
    up, down = (np.array([energy(at + sign * step) for step in steps]) for sign in (1, -1))
    hessian = np.diag(up + down - 2 * middle)
    for i, j in combinations(range(len(at)), 2):
        hessian[i, j] = hessian[j, i] = energy(at + steps[i] + steps[j]) - up[i] - up[j] + middle
    return (up - down) / (2 * nudges), hessian / np.outer(nudges, nudges)


class ScoreMarginal:
    """η = peak + Lz, with LLᵀ the peak's covariance. Each z follows the density along its axis.

    L is triangular, so only the first axes move the first scores: put the costly ones there.

    Attributes:
        log_mass: ln of the integral of exp(−energy).
    """

    def __init__(self, energy: Energy, peak: Peak) -> None:
        self._centre, self._axes = peak.scores, np.linalg.cholesky(peak.covariance)
        profiles = [_profile(energy, peak, axis) for axis in self._axes.T]
        self._tables = [(edges, sums / sums[-1]) for edges, sums in profiles]
        self._log_volume = float(np.log(self._axes.diagonal()).sum())
        self.log_mass = self._log_volume - peak.energy + sum(np.log(s[-1]) for _, s in profiles)

    def draw(self, shares: Array) -> tuple[Array, float]:
        """The scores for uniform numbers in [0, 1), and ln of their density."""
        along, log_density = [], -self._log_volume
        for share, (edges, sums) in zip(shares, self._tables, strict=True):
            cell = sums.searchsorted(share, side="right")
            along.append(np.interp(share, sums, edges))
            log_density += np.log((sums[cell] - sums[cell - 1]) / (edges[1] - edges[0]))
        return self._centre + self._axes @ np.array(along), log_density


def _profile(energy: Energy, peak: Peak, axis: Array) -> tuple[Array, Array]:
    """Places along an axis, and the integral of the density up to each, with 1 at the peak."""
    from scipy.interpolate import PchipInterpolator

    rises = {0.0: 0.0}
    for sign in (1, -1):
        for place in sign * np.array(_PROFILE):
            rises[place] = np.clip(energy(peak.scores + place * axis) - peak.energy, -_WALL, _WALL)
            if rises[place] > _DEEP_ENOUGH:
                break
    places, heights = np.array(sorted(rises.items())).T
    edges = np.linspace(places[0], places[-1], _CELLS + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    fine = PchipInterpolator(places, heights - places**2 / 2)(middles) + middles**2 / 2
    return edges, np.append(0.0, np.exp(-fine).cumsum() * (edges[1] - edges[0]))

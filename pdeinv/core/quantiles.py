"""A distribution's quantile θ = F⁻¹(Φ(η)) as a function of the normal score η, and its slope."""

import math
import warnings
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array

_PIECES = 4  # in a unit of the score
_REACH = 8.0  # chains seldom go further
_TOLERANCE = 1e-12
# Chebyshev's points on a piece scaled to [−1, 1]: the odd ones are fitted, and the rest checked.
_POINTS = np.sin(np.pi * np.arange(-10, 11) / 20)
_NUDGE = 1e-3


def normal_tail(score: float) -> float:
    return 0.5 * math.erfc(score / math.sqrt(2))


class RandomVariable:
    """One of SciPy's newer distributions, such as `stats.Normal`, under the older names."""

    def __init__(self, variable: Any) -> None:
        self.ppf, self.isf, self.support = variable.icdf, variable.iccdf, variable.support
        self.cdf, self.sf = variable.cdf, variable.ccdf
        if hasattr(variable, "pmf") and variable.pmf(variable.median()) > 0:
            self.pmf = variable.pmf
        else:
            self.pdf = variable.pdf


class Quantiles:
    """SciPy takes up to a millisecond for a quantile, so polynomials stand in for its continuous
    distributions. Each is fitted on first use, and depends on nothing but its place.
    """

    def __init__(self, distribution: Any, lower: float, upper: float) -> None:
        self._distribution, self._lower, self._upper = distribution, lower, upper
        self._has_density = hasattr(distribution, "pdf")
        slow = type(distribution).__module__.startswith(("scipy.", __name__))
        self._fitted = self._has_density and slow
        self._pieces: dict[int, list[float]] = {}

    def value(self, score: float) -> float:
        coefficients, place = self._piece(score)
        if not coefficients:
            return self._direct(score)
        value = 0.0
        for coefficient in coefficients:
            value = value * place + coefficient
        return min(max(value, self._lower), self._upper)

    def slope(self, score: float) -> float:
        coefficients, place = self._piece(score)
        if coefficients:
            value = slope = 0.0
            for coefficient in coefficients:
                value, slope = value * place + coefficient, slope * place + value
            return 2 * _PIECES * slope
        if self._has_density and (density := self._distribution.pdf(self._direct(score))) > 0:
            return math.exp(-score * score / 2) / math.sqrt(2 * math.pi) / float(density)
        near, far = (
            self._direct(score + step) - self._direct(score - step) for step in (_NUDGE, 2 * _NUDGE)
        )
        return (8 * near - far) / (12 * _NUDGE)

    def _direct(self, score: float) -> float:
        # Each tail is inverted from its own side, where its probability does not round to one.
        invert = self._distribution.ppf if score <= 0 else self._distribution.isf
        return float(invert(max(normal_tail(abs(score)), 1e-300)))

    def _piece(self, score: float) -> tuple[list[float], float]:
        """The coefficients, highest first or none at all, and the score's place in [−1, 1]."""
        if not (self._fitted and abs(score) < _REACH):
            return [], 0.0
        scaled = float(score) * _PIECES
        number = round(scaled)
        if number not in self._pieces:
            # Trouble at scores that nobody asked for is no concern of the caller's.
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                try:
                    self._pieces[number] = self._fit((number + _POINTS / 2) / _PIECES)
                except (ArithmeticError, RuntimeError, ValueError):
                    self._pieces[number] = []
        return self._pieces[number], 2 * (scaled - number)

    def _fit(self, scores: Array) -> list[float]:
        tails = np.array([normal_tail(abs(score)) for score in scores])
        below, above = tails[scores <= 0], tails[scores > 0]
        values = np.r_[self._distribution.ppf(below), self._distribution.isf(above)]
        centre, nodes = self._direct(scores[len(scores) // 2]), _POINTS[1::2]
        rises = np.linalg.solve(np.vander(nodes), (values[1::2] - centre) / nodes)
        coefficients = [*rises.tolist(), centre]
        error = np.abs(np.polyval(coefficients, _POINTS) - values).max()
        # No relative accuracy is to be had where the quantile passes through zero.
        size = np.ptp(values) if values[0] < 0 < values[-1] else np.abs(values).min()
        return coefficients if error < _TOLERANCE * size else []

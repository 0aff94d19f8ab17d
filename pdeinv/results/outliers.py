"""Single data that lie far from what the model and the other data say."""

import math
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.wording import rounded
from pdeinv.results.comparison import Comparison
from pdeinv.results.doubts import largest_by_chance

_MEDIAN_SIZE, _MEDIAN_EFFICIENCY = 0.6745, 0.37  # of a standard normal number's size
_LEAST_LEFT = 0.1  # of a residual's variance; less is lost in the Monte Carlo error
_STANDS_OUT, _DISCOUNTED, _DOMINANT = 2.5, 4.0, 0.6


class Outlier(NamedTuple):
    """A datum that lies far off.

    Attributes:
        number: Its place in the data, from zero.
        label: Its name and row, as far as they are known.
        residual: Observed minus predicted, in the data's units.
        score: How far off it is, in standard deviations.
    """

    number: int
    label: str
    residual: float
    score: float

    def __str__(self) -> str:
        side = "high" if self.score > 0 else "low"
        return f"{self.label} is {rounded(abs(self.score))} standard deviations too {side}"


def left_out_scores(data: Comparison, ess: float) -> Array:
    """How far each datum lies from what all the others predict, in standard deviations.

    The field bends towards a datum, and so hides that share of its error which equals the
    posterior variance of its residual. That variance is taken at the low end of its own error.
    """
    sure = max(1 - 3 * math.sqrt(2 / max(min(ess, data.alone.draws), 1)), 0.0)
    left = np.maximum(1 - sure * data.alone.variance.clip(max=1), _LEAST_LEFT)
    return data.alone.mean / np.sqrt(left)


def freedom(data: Comparison) -> float:
    """The number of data, less the number of unknowns that they determine."""
    return float(np.sum(1 - data.whitened.variance.clip(max=1)))


def as_outlier(data: Comparison, scores: Array, index: int) -> Outlier:
    residual = float(data.observed[index] - data.predicted[index])
    return Outlier(int(data.numbers[index]), data.label(index), residual, float(scores[index]))


def find_outliers(data: Comparison, scores: Array, noise_inferred: bool) -> IntArray:
    """Their places in `data`, worst first. Where all the residuals are large, none stands out."""
    sizes, count = np.abs(scores), len(scores)
    typical = float(np.median(sizes)) / _MEDIAN_SIZE
    limit = _DISCOUNTED if data.notes.robust else largest_by_chance(count)
    # One outlier raises its neighbours' scores too, so the residuals tell if all are large.
    plain = sizes if data.notes.robust else np.abs(data.alone.mean)
    if np.median(plain) / _MEDIAN_SIZE > 1 + 3 / math.sqrt(count):
        # They may all have been dragged along by one, which then holds most of the misfit.
        dominant = math.sqrt(_DOMINANT * np.sum(plain**2)) if count > 4 else math.inf
        limit = max(limit, min(limit * typical, dominant))
    elif noise_inferred and not data.notes.robust and (left := freedom(data) - 1) > 4:
        # The noise level has grown to cover them, but most residuals are then far below it.
        relative = typical * largest_by_chance(count, _MEDIAN_EFFICIENCY * left)
        limit = min(limit, max(relative, _STANDS_OUT))
    found = np.flatnonzero(sizes > limit)
    return found[np.argsort(-sizes[found], kind="stable")]

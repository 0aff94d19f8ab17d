"""Whether the model's predictions explain the data."""

import math
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.results.data import RunData

# A misfit counts if chance does not explain it, and it is large enough to matter.
_UNLIKELY_SCORE, _TOO_LARGE, _TOO_SMALL = 3.0, 1.2, 0.7


class Comparison(NamedTuple):
    """The data that are not missing. `noise` is None where the likelihood does not tell it."""

    numbers: IntArray
    observed: Array
    predicted: Array
    spread: Array
    noise: Array | None

    @property
    def residuals(self) -> Array:
        """In standard deviations of the noise, if those are known."""
        return (self.observed - self.predicted) / (1.0 if self.noise is None else self.noise)


def compare(run: RunData) -> Comparison:
    if run.data is not None and run.predicted is None:
        raise InputError("The run has no predictions yet: it is in its warm-up.")
    if run.data is None or run.predicted is None or not _alike(run.data, run.predicted.mean):
        raise InputError("The likelihood has no data that compare with the model's predictions.")
    numbers = np.flatnonzero(np.isfinite(run.data))
    if not len(numbers):
        raise InputError("All the data are missing.")
    noise = None
    if run.noise_sd is not None and run.noise_sd.size in (1, run.data.size):
        noise = np.broadcast_to(run.noise_sd.ravel(), run.data.size)[numbers]
    columns = (run.data, run.predicted.mean, run.predicted.sd)
    observed, predicted, spread = (column.ravel()[numbers] for column in columns)
    return Comparison(numbers, observed, predicted, spread, noise)


def _alike(data: Array, predicted: Array) -> bool:
    return data.size == predicted.size and data.dtype.kind in "biuf"


class Fit(NamedTuple):
    """The answer to "Does the model fit?".

    Attributes:
        fits: None where that cannot be judged.
        tone: "good", "bad" or "plain".
        headline, advice: The answer in a sentence, and its explanation.
        residual: The `draw_residual`, in standard deviations of the noise.
    """

    fits: bool | None
    tone: str
    headline: str
    advice: str = ""
    residual: float = math.nan


def judge_fit(run: RunData) -> Fit:
    try:
        data = compare(run)
    except InputError as error:
        return Fit(None, "plain", "That cannot be judged here.", str(error))
    if data.noise is None:
        return Fit(None, "plain", "The likelihood gives no noise level to judge the residuals by.")
    fit = judge_residuals(data)
    if run.noise_inferred and fit.tone == "good":
        headline = f"Yes, if the noise can be as large as the inferred {np.median(data.noise):.2g}."
        advice = "An inferred noise level grows to cover whatever the model cannot explain."
        return fit._replace(tone="plain", headline=headline, advice=advice)
    return fit


def draw_residual(data: Comparison) -> float:
    """The root mean square residual of a draw, in units of the noise.

    The truth is like a draw, so this is near one for a right model. The residual of the mean
    prediction is smaller, and would pass a noise level that is set too low.
    """
    assert data.noise is not None
    return math.sqrt(np.mean(data.residuals**2 + (data.spread / data.noise) ** 2))


def judge_residuals(data: Comparison) -> Fit:
    size, variance = draw_residual(data), 2 / (9 * len(data.numbers))
    score = (size ** (2 / 3) - 1 + variance) / math.sqrt(variance)  # Wilson and Hilferty's χ²
    if not (score <= _UNLIKELY_SCORE or size <= _TOO_LARGE):
        advice = (
            "The noise may be understated, some data may be wrong, or the model, its mesh or the "
            "prior may be unable to explain them. Look for a pattern or for outliers in the "
            "report. Making the noise's scale a hyperparameter keeps the result from being "
            "overconfident."
        )
        return Fit(False, "bad", f"No. The residuals are {times_noise(size)}.", advice, size)
    if score < -_UNLIKELY_SCORE and size < _TOO_SMALL:
        advice = (
            "The noise may be overstated, which leaves the result less certain than the data "
            "allow. Errors that many data share, such as drift, look like this too."
        )
        headline = f"Yes, but the residuals are only {times_noise(size)}."
        return Fit(True, "plain", headline, advice, size)
    advice = "A good fit does not prove the model right: a pattern would still count against it."
    return Fit(True, "good", "Yes. The residuals are about as large as the noise.", advice, size)


def times_noise(size: float) -> str:
    return f"{size:{'.2g' if size < 10 else ',.0f'}} times the noise"

"""Comparing the data with what the prior predicts, before any sampling."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, whole_number
from pdeinv.core.data_notes import DataNotes, own_sensors
from pdeinv.core.errors import SolveError
from pdeinv.core.wording import listing, rounded
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.streams import PRIOR_CHECKS, RandomStream

_FEWEST, _MOST_FAILED = 20, 0.1
_SCORE_OF_95, _CLEAR_SKEW = 1.645, 0.4
_UNLIKELY, _ABSURD = 4.0, 7.0  # normal scores: for most of the data, and for a single datum
_LEAST_SIGNAL = 0.1  # of all the data together, in variances of the noise


@dataclass(frozen=True)
class PriorCheck:
    """The outcome of `check_prior`. It is true if there are no warnings.

    Attributes:
        predictions: A row for each draw from the prior that could be solved, without noise.
        warnings: Each doubt about the problem, with its remedy.
        notes: What else was found, such as the fit to an EIT reference.
    """

    predictions: Array
    warnings: list[str]
    notes: list[str]

    def __bool__(self) -> bool:
        return not self.warnings

    def __str__(self) -> str:
        return "\n".join([*(f"Warning: {text}" for text in self.warnings), *self.notes])


def check_prior(posterior: Posterior, *, draws: int = 100, seed: int = 0) -> PriorCheck:
    """Look for data that the prior could never give, and for a length that the mesh cannot hold.

    Every rank of the posterior calls this.

    Args:
        draws: How many fields, with their hyperparameters, to draw and solve; at least 20.
        seed: Of those draws.
    """
    likelihood, stream = posterior.likelihood_adapter, RandomStream(seed, PRIOR_CHECKS)
    notes, data = likelihood.data_notes, np.ravel(likelihood.data)
    medians = {h.name: h.value(0.0) for h in posterior.hyperparameters}
    reference, warnings = notes.reference or {}, []
    if reference.get("doubt"):
        warnings.append("The model does not fit: {}. {}".format(*reference["doubt"]))
    found = [reference["text"]] if reference else []

    predictions, levels, failures = [], [], []
    comparable = data.dtype.kind in "biuf" and likelihood.noise_sd is not None
    for step in range(whole_number("draws", draws, _FEWEST) * comparable):
        stream.seek(step)
        theta = {h.name: h.value(stream.shared().normal()) for h in posterior.hyperparameters}
        try:
            with np.errstate(all="ignore"):
                point = posterior.evaluate(stream.white_noise(posterior.noise), theta)
                _ = point.misfit
        except SolveError as error:
            failures.append(error)
            continue
        level = np.ravel(likelihood.noise_sd(theta))
        if np.size(point.predicted) != len(data) or len(level) not in (1, len(data)):
            break
        predictions.append(np.ravel(point.predicted))
        levels.append(np.broadcast_to(level, len(data)))
    if len(failures) > _MOST_FAILED * draws:
        warnings.append(
            f"The model fails for {len(failures)} of {draws} draws from the prior, and a run would "
            f"avoid such fields. Narrow the prior, or mend the cause: {failures[-1]}"
        )
    if len(predictions) >= _FEWEST / 2:
        sensors = own_sensors(posterior.model_adapter.arrays("sensors").get("sensors"), len(data))
        for kind, own, its in notes.by_kind(np.arange(len(data))):
            if np.isfinite(kept := np.where(own, data, np.nan)).any():
                texts = _doubts(kept, np.array(predictions), np.array(levels), its, sensors)
                warnings += [f"In '{kind}': {text}" if kind else text for text in texts]
        if not warnings:
            found.append(f"The data agree with the predictions of {len(predictions)} prior draws.")
    if doubts := posterior.model_adapter.doubts:
        with suppress(SolveError):
            middle = posterior.evaluate(np.zeros(posterior.noise.local_size), medians)
            raised = doubts(middle.values, medians)
            warnings += map(str, raised if isinstance(raised, list) else ())
    lengths = (text for c in posterior.prior_adapter.correlations for text in c.doubts(medians))
    return PriorCheck(np.array(predictions), [*warnings, *dict.fromkeys(lengths)], found)


def _doubts(
    data: Array, predictions: Array, levels: Array, notes: DataNotes, sensors: Array | None
) -> Iterator[str]:
    numbers = np.flatnonzero(np.isfinite(data))
    data, predictions, levels = data[numbers], predictions[:, numbers], levels[:, numbers]
    noise, loud = np.quantile(levels, [0.5, 0.95], axis=0)
    low, middle, high = np.quantile(predictions, [0.05, 0.5, 0.95], axis=0)

    def beyond(score: float, wider: float) -> Any:
        gaps = [sign * data - _reach(sign * predictions, score, wider) for sign in (-1, 1)]
        return np.maximum(*gaps) > score * loud

    def example(index: Any) -> str:
        return (
            f"{notes.label(int(numbers[index]), sensors)} is {data[index]:.4g}, where the prior "
            f"predicts {low[index]:.4g} to {high[index]:.4g}"
        )

    distances = np.abs(data - middle) / (high - low + noise)
    signal = math.sqrt(np.mean((data / noise) ** 2))
    if signal > _UNLIKELY and ((predictions / noise) @ (data / noise) < 0).all():
        yield (
            f"The data and all the prior's predictions have opposite signs: "
            f"{example(distances.argmax())}. Check the sign of each source, and whether the data "
            "are heads or drawdowns."
        )
    elif (outside := beyond(_UNLIKELY, 0.5)).mean() > 0.5:
        typical = np.flatnonzero(outside)[np.argsort(distances[outside])[outside.sum() // 2]]
        yield (
            f"{outside.sum():,} of the {len(data):,} data lie outside all that the prior predicts: "
            f"{example(typical)}. Check the units of the data, the sources and the prior's mean, "
            "and the boundary values. If they are right, widen the prior."
        )
    elif len(far := np.flatnonzero(beyond(_ABSURD, 10.0))) and not notes.robust:
        worst = [example(index) for index in far[np.argsort(-distances[far])]]
        yield (
            f"Far outside all that the prior predicts, {listing(worst, 3)}. Correct or remove such "
            "data, or use Student-t errors."
        )
    elif (ratio := np.sum(predictions.var(axis=0) / noise**2)) < _LEAST_SIGNAL:
        yield (
            f"The prior's predictions vary by only {rounded(math.sqrt(ratio / len(data)))} times "
            "the noise, so the result will be the prior. Check the noise's units, and that a "
            "source or a difference in boundary values drives the model."
        )


def _reach(predictions: Array, score: float, wider: float, logs: bool = True) -> Array:
    """How high each datum's predictions go at a normal score, beyond the draws at hand.

    They are often skewed, so a shifted log-normal law is fitted to three quantiles. Lest its bound
    be too tight, they also reach `wider` times the span of the top tenth above the highest draw.
    """
    low, middle, tenth, high, top = np.quantile(predictions, [0.05, 0.5, 0.9, 0.95, 1], axis=0)
    with np.errstate(all="ignore"):
        skew = np.nan_to_num(np.log((high - middle) / (middle - low))).clip(-10, 10)
    skew = np.where(np.abs(skew) < 1e-6, 1e-6, skew)
    fitted = middle + (high - middle) * np.expm1(skew * score / _SCORE_OF_95) / np.expm1(skew)
    reach = np.maximum(fitted, top + wider * (top - tenth))
    # Predictions that crowd towards zero without crossing it, as positive ones do, keep their sign.
    if (signed := (top < 0) & (skew < -_CLEAR_SKEW) & logs).any():
        reach[signed] = -np.exp(-_reach(-np.log(-predictions[:, signed]), score, wider, False))
    return reach

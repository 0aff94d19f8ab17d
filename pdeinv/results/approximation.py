"""How far the Laplace approximation is from the posterior, by the importance ratios at its draws.

A ratio is the posterior's density over the approximation's. If the two are the same, so are all
ratios. Otherwise the ratios, as weights, turn the draws into the posterior's, as far as they reach.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.laplace_record import LaplaceRecord
from pdeinv.core.wording import rounded
from pdeinv.results.data import MISFIT, RunData
from pdeinv.results.doubts import Cause, Doubt
from pdeinv.results.importance import HEAVY_TAIL, smoothed_weights

_FEWEST_DRAWS, _FEWEST_EFFECTIVE = 50, 30
_EXACT_SPREAD, _EVEN_SPREAD = 0.01, 0.1  # below the second, the tail's shape does not matter
SMALL_SHARE, _MODERATE_SHARE = 0.7, 0.1
_DESPITE_TAIL = 0.3  # a share at which the error is only moderate, however heavy the tail
_ERRORS = {
    "exact": "Here it is exact, as far as its draws can show",
    "small": "Its error is small",
    "moderate": "Its error is moderate",
    "large": "Its error may be large",
    "unknown": "Its error is unknown",
}


class Approximation(NamedTuple):
    """How far off the draws of `samplers.Laplace` are. What cannot be estimated is NaN.

    Attributes:
        error: "exact", "small", "moderate", "large" or, with too few draws, "unknown".
        spread: The standard deviation of the ratios' logarithms; 0 if it is exact.
        effective_share: What the draws are worth once they are weighted; 1 if it is exact.
        pareto_k: How heavy the tail of the ratios is. Above 0.7 they cannot correct the draws.
        mean_shift, mean_shift_of: The most that the weights move a traced scalar's mean, in its
            standard deviations, and which scalar that is.
        sd_factors: The least and the most by which they multiply a standard deviation.
        record: How the fit went.
    """

    error: str
    spread: float
    effective_share: float
    pareto_k: float
    mean_shift: float
    mean_shift_of: str
    sd_factors: tuple[float, float]
    record: LaplaceRecord

    @property
    def close(self) -> bool:
        """Whether the draws can stand in for the posterior's in a test of the model."""
        return self.error in ("exact", "small") and self.record.peak_found

    @property
    def headline(self) -> str:
        """The error in a sentence."""
        return f"{_ERRORS[self.error]}."

    def figures(self) -> dict[str, Any]:
        """For summary.json."""
        found = self._asdict() | self.record._asdict()
        found["least_sd_factor"], found["most_sd_factor"] = self.sd_factors
        return {k: v for k, v in found.items() if k not in ("record", "log_ratios", "sd_factors")}

    def figures_text(self) -> str:
        """The figures behind `error`."""
        parts = [
            (self.effective_share, "effective share of the draws {:.1%}"),
            (self.spread, "spread of the log ratios {:.2g}"),
            (self.pareto_k, "Pareto k {:.2f}"),
        ]
        figures = [text.format(value) for value, text in parts if not math.isnan(value)]
        return f"Approximate, not converged: {', '.join(figures) or 'too few draws to judge'}."

    def doubts(self) -> Iterator[Doubt]:
        """That it is approximate, and whatever went wrong in the fit."""
        first = (
            f"The draws are approximate: they come from the Laplace approximation, a Gaussian "
            f"about the best fit. {self.headline} {self._consequence()} This check cannot see a "
            "different field, far from these, that fits as well. For an answer to rely on, start a "
            'new run with draws = "auto" and the usual sampler, type = "auto".'
        )
        found = self.record
        others = {
            "The search for the best fit did not converge, so the approximation may be centred in "
            "the wrong place. Check the signs and units of the data, and that the noise is not "
            "stated too small.": not found.peak_found,
            f"The data narrow more directions than the {found.rank:,} that could be kept. The "
            "draws are too wide in the others, and fit the data too loosely.": found.rank_cut,
            "A level set is far from Gaussian, so the approximation was fitted to a smoothed copy. "
            "Its draws have your own steps again. They show roughly where the bodies lie, but the "
            "probabilities and hyperparameters can be far off.": found.smoothed,
            "The discrete hyperparameters have more probable values than could be fitted, so "
            "some are missing from the draws. Narrow their priors.": found.values_cut,
        }
        texts = [first, *(text for text, applies in others.items() if applies)]
        return (Doubt(Cause.APPROXIMATE, text) for text in texts)

    def _consequence(self) -> str:
        if self.error == "exact":
            return "Each draw is as probable under it as under the posterior."
        if self.error == "unknown":
            return f"It takes {_FEWEST_DRAWS} draws to measure."
        worth = self.effective_share * self.record.log_ratios.size
        text = (
            f"Weighted to match the posterior, the {self.record.log_ratios.size:,} draws are "
            f"worth {worth:,.0f}"
        )
        if math.isnan(self.mean_shift):
            return (
                f"{text}, but the weights cannot say how far off the results are. The "
                "maps show the main features, but intervals can be too narrow or too wide, "
                "above all those of predictions."
            )
        low, high = (f"{factor - 1:+.0%}" for factor in self.sd_factors)
        return (
            f"{text}. That would move the traced means by up to {self.mean_shift:.2f} standard "
            f"deviations ({self.mean_shift_of}), and their standard deviations by {low} to {high}."
        )

    def fit_advice(self, run: RunData) -> str:
        """Why the model's fit is not judged, and what is known of it."""
        text = (
            "The draws of this approximation can miss the data by its own fault, so they do not "
            "test the model."
        )
        size, drawn = self.record.peak_residual, run.fit_record.spreads.get("whitened")
        if size is None or drawn is None or run.data is None:
            return text
        squares = np.sum(drawn.mean**2 + drawn.variance) / np.isfinite(run.data).sum()
        return (
            f"The residuals are {rounded(size)} times the noise at the best fit found, and "
            f"{rounded(math.sqrt(squares))} times in the draws. A right model has about 1 or less "
            f"at its best fit. {text}"
        )


def judge_approximation(run: RunData, record: LaplaceRecord) -> Approximation:
    logs, nan = record.log_ratios.ravel(), math.nan
    solved = np.isfinite(logs)
    spread = float(logs[solved].std()) if solved.sum() > 1 else nan
    found = Approximation("unknown", spread, nan, nan, nan, "", (nan, nan), record)
    if len(logs) < _FEWEST_DRAWS:
        return found
    if solved.sum() < _FEWEST_DRAWS / 2:
        return found._replace(error="large", effective_share=1 / len(logs))
    weights, k = smoothed_weights(logs)
    k = nan if spread < _EXACT_SPREAD else k  # that would be the tail of rounding errors
    share = float(1 / (weights @ weights) / len(logs))
    found = found._replace(error="large", effective_share=share, pareto_k=k)
    heavy = spread > _EVEN_SPREAD and not k <= HEAVY_TAIL
    if record.values_cut:  # the ratios know nothing of values that no draw has
        return found
    if heavy or share < _MODERATE_SHARE:
        return found._replace(error="moderate") if share >= _DESPITE_TAIL else found
    error = "small" if share >= SMALL_SHARE else "moderate"
    found = found._replace(error="exact" if spread < _EXACT_SPREAD and solved.all() else error)
    return _with_shifts(found, run, weights) if share * len(logs) >= _FEWEST_EFFECTIVE else found


def _with_shifts(found: Approximation, run: RunData, weights: Array) -> Approximation:
    table = np.hstack([trace.reshape(len(weights), -1) for trace in run.traces.values()])
    labels = np.array(list(run.diagnostics))
    varies = np.isfinite(table).all(axis=0) & (np.ptp(table, axis=0) > 0) & (labels != MISFIT)
    if not varies.any():
        return found
    table = table[:, varies]
    table = (table - table.mean(axis=0)) / table.std(axis=0)
    shifts = weights @ table
    factors, worst = np.sqrt(weights @ (table - shifts) ** 2), np.abs(shifts).argmax()
    return found._replace(
        mean_shift=abs(float(shifts[worst])),
        mean_shift_of=str(labels[varies][worst]),
        sd_factors=(float(factors.min()), float(factors.max())),
    )

"""A model's continuous hyperparameters as further entries of the noise.

A model may also report a `Tie`: the data fix a hyperparameter's distance from a pivot only in
proportion to a factor ρ that the field sets. At a fixed score that is a funnel. So its entry y of
the noise stands for the score η = pivot + ρ(y − pivot), and Ψ gains what keeps η standard normal.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, Theta
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.core.protocols import Tie, each

_NUDGE = 1e-4  # of a score


class ModelScores:
    """The absorbed hyperparameters of the model, at one point.

    Args:
        entries: Their y, which is the score of each that has no tie.

    Attributes:
        theta: Their values.
        penalty: ½η² − ½y² − ln ρ, summed.
    """

    def __init__(self, own: Sequence[Hyperparameter], entries: Array, tie: Tie | None) -> None:
        self._own, self._entries, self._tie = own, entries, tie
        # From the tie's parameters to ours. One that is not absorbed has no entry.
        self._picks = np.array([[h is k for k in (tie.parameters if tie else ())] for h in own])
        self._factors, self._levers, self.penalty = np.ones(len(own)), np.zeros(len(own)), 0.0
        self._scores = entries
        if tie is not None:
            logs, pivots = self._picks @ tie.log_factors, self._picks @ tie.pivots
            self._factors = np.exp(logs)
            self._levers = self._factors * (entries - pivots)
            self._scores = pivots + self._levers
            self.penalty = float((self._scores @ self._scores - entries @ entries) / 2 - logs.sum())
        self.theta = {h.name: h.value(score) for h, score in zip(own, self._scores, strict=True)}

    def slopes(self, slope: Callable[[Hyperparameter], Array]) -> Array:
        """The derivative in each score, as rows, from `slope` in each value."""
        pairs = zip(self._own, self._scores, strict=True)
        return np.array([h.slope(score) * slope(h) for h, score in pairs])

    def differences(self, predict: Callable[[Theta], Array]) -> Array:
        """The same for a model without a slope, which `predict`s at some changed values."""
        rows = []
        for h, score in zip(self._own, self._scores, strict=True):
            low, high = (predict({h.name: h.value(score + step)}) for step in (-_NUDGE, _NUDGE))
            rows.append((high - low) / (2 * _NUDGE))
        return np.array(rows)

    def change(self, of_entries: Array, of_values: Any) -> Array:
        """Of the scores, for a change of the entries and of the model's field."""
        if self._tie is None:
            return of_entries
        logs = self._picks @ self._tie.jacobian(of_values)
        return self._factors * of_entries + self._levers * logs

    def pull_back(self, of_scores: Array, of_values: Any, with_penalty: bool) -> tuple[Array, Any]:
        """The gradients in the entries and the field, from those at fixed scores."""
        if self._tie is None:
            return of_scores, of_values
        of_scores = of_scores + with_penalty * self._scores
        through_logs = self._tie.adjoint((self._levers * of_scores - with_penalty) @ self._picks)
        of_entries = self._factors * of_scores - with_penalty * self._entries
        return of_entries, each(np.add, of_values, through_logs)

"""The answer to where to measure next: its numbers, its words and its files."""

import textwrap
from dataclasses import dataclass
from typing import Any

from pdeinv.analysis.answers import Answer, Sources
from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.wording import aligned
from pdeinv.report.suggestions import Rated, draw_suggestion


@dataclass(eq=False, repr=False, kw_only=True)
class Suggestion(Answer):
    """What `suggest` returns. Printing it gives the choice, and what it rests on.

    Shares are of the quantity's posterior variance, from 0 to 1. Errors are Monte Carlo standard
    errors of those shares. `plot` draws the map of the candidates and their ranking.

    Attributes:
        variance_reduction, error: For each row of the candidates, the share that measuring there
            alone is expected to remove. Rows that plan one sensor's readings have the same.
        chosen: The best few together, in the order of choice, as indices of rows from 0.
        joint_reduction, joint_error: The share that the first 1, 2, ... of those remove together.
        table: What `write` stores and pandas takes: the candidates' own columns, and then
            "variance_reduction", "monte_carlo_error", "order" (0 unless chosen) and
            "joint_reduction" (NaN unless chosen).
        draws: How many draws it rests on.
        warnings: Every reason to doubt it, in sentences.
    """

    variance_reduction: Array
    error: Array
    chosen: IntArray
    joint_reduction: Array
    joint_error: Array
    table: dict[str, Any]
    draws: int
    warnings: list[str]
    _rated: Rated
    _notes: list[str]
    _sources: Sources

    def _draw(self, figure: Any) -> None:
        draw_suggestion(figure, self._rated)

    def __repr__(self) -> str:
        rated = self._rated
        rows = [("order", "candidate", "by itself", "with those above")]
        for order, number in enumerate(rated.chosen):
            alone = _percent(rated.shares[number], rated.errors[number])
            joint = _percent(self.joint_reduction[order], self.joint_error[order])
            rows.append((str(order + 1), rated.labels[number], alone, joint))
        lines = [f"The share of the variance of {rated.quantity} that measuring would remove:"]
        lines += [f"  {line}" for line in aligned(rows, "<<<<")]
        notes = [*self._notes, *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join([*lines, *(textwrap.fill(note, 100) for note in notes)])


def _percent(share: float, error: float) -> str:
    digits = 1 if share >= 0.01 else 2
    return f"{share:.{digits}%} ± {error:.{digits}%}"

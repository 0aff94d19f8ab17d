"""The answer to where to measure next: its numbers, its words and its files."""

import textwrap
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pdeinv.analysis.prediction import spare
from pdeinv.core.arrays import Array, IntArray
from pdeinv.files.suffixes import output_suffix
from pdeinv.files.tables.writing import table_suffix, write_table
from pdeinv.report.prior_picture import SUFFIXES
from pdeinv.report.suggestions import Rated, draw_suggestion, write_picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False, kw_only=True)
class Suggestion:
    """What `suggest` returns. Printing it gives the choice, and what it rests on.

    Shares are of the quantity's posterior variance, from 0 to 1. Errors are Monte Carlo standard
    errors of those shares.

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
    table: dict[str, ArrayLike]
    draws: int
    warnings: list[str]
    _rated: Rated
    _notes: list[str]
    _folder: Path | None
    _inputs: list[Path]
    _writes: bool

    def write(self, path: str | PathLike[str]) -> Path:
        """Write the `table` to a .csv, .tsv, .xlsx, .npz or .mat file, and return its path.

        Under MPI only the first rank writes, here and in `plot`.
        """
        spare(path := Path(path), self._folder, self._inputs)
        if self._writes:
            write_table(path, self.table, table_suffix(path))
        return path

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the map of the candidates and their ranking. Returns the Matplotlib figure.

        Args:
            path: A .png, .pdf, .svg or .jpg file to save it to. Without it, pyplot has the figure.
        """
        if path is None:
            from matplotlib import pyplot

            return draw_suggestion(pyplot.figure(), self._rated)
        output_suffix(path := Path(path), SUFFIXES)
        spare(path, self._folder, self._inputs)
        return write_picture(path if self._writes else None, self._rated)

    def __repr__(self) -> str:
        rated = self._rated
        rows = [("order", "candidate", "by itself", "with those above")]
        for order, number in enumerate(rated.chosen):
            alone = _percent(rated.shares[number], rated.errors[number])
            joint = _percent(self.joint_reduction[order], self.joint_error[order])
            rows.append((str(order + 1), rated.labels[number], alone, joint))
        widths = np.char.str_len(rows).max(axis=0)
        lines = [f"The share of the variance of {rated.quantity} that measuring would remove:"]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        notes = [*self._notes, *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join([*lines, *(textwrap.fill(note, 100) for note in notes)])


def _percent(share: float, error: float) -> str:
    digits = 1 if share >= 0.01 else 2
    return f"{share:.{digits}%} ± {error:.{digits}%}"

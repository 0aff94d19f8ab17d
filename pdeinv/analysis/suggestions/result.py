"""The answer to where to measure next: its numbers, its words and its files."""

import textwrap
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.files.tables.writing import table_suffix, write_table
from pdeinv.report import style
from pdeinv.report.suggestions import Rated, draw_candidates, write_picture
from pdeinv.runs.folder import spare_inputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        columns: The table that `write` writes: the candidates' own columns, and then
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
    columns: dict[str, ArrayLike]
    draws: int
    warnings: list[str]
    _rated: Rated
    _notes: list[str]
    _folder: Path | None
    _inputs: list[Path]

    def write(self, path: str | PathLike[str]) -> Path:
        """Write the table, and its picture beside it as a .png file. Call it on one rank only.

        Args:
            path: A .csv, .tsv, .xlsx, .npz or .mat file.

        Returns:
            The picture's path.
        """
        suffix, picture = check_output(Path(path), self._folder, self._inputs)
        write_table(Path(path), self.columns, suffix)
        write_picture(self._rated, picture)
        return picture

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the map, or the ranking if the candidates have no places, and return its axis.

        Args:
            ax: By default that of a new figure.
        """
        draw_candidates(axis := style.axis(ax), self._rated)
        return axis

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
        notes = [" ".join(self._notes), *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join([*lines, *(textwrap.fill(note, 100) for note in notes)])


def _percent(share: float, error: float) -> str:
    digits = 1 if share >= 0.01 else 2
    return f"{share:.{digits}%} ± {error:.{digits}%}"


def check_output(path: Path, folder: Path | None, inputs: list[Path]) -> tuple[str, Path]:
    """The table's format and the picture's path, unless either would replace what was read."""
    suffix, picture = table_suffix(path), path.with_suffix(".png")
    if picture.is_dir():
        raise InputError(f"{picture} is a folder, so the picture cannot go there.")
    for out in (path, picture):
        if folder is not None:
            spare_inputs(folder, out)
        if out.exists() and any(file.exists() and out.samefile(file) for file in inputs):
            raise InputError(f"{out} is one of the inputs: write to another file.")
    return suffix, picture

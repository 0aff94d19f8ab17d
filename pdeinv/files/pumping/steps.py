"""One pumping test, as steps of each well's rate."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.files.tables.records import Records


@dataclass
class Test:
    """Times are in the system's unit, and count from `origin`, a moment in seconds, if known.

    Attributes:
        steps: For each pumped well's index, pairs of a time and the rate from then on.
        slack: How far a time of a change may be off, for having been rounded.
    """

    name: str
    row: int
    origin: float = np.nan
    steps: dict[int, list[tuple[float, float]]] = field(default_factory=dict)
    slack: float = 0.0

    @property
    def begins(self) -> float:
        return min(time for steps in self.steps.values() for time, rate in steps if rate)

    @property
    def ends(self) -> float:
        return max(np.inf if steps[-1][1] else steps[-1][0] for steps in self.steps.values())

    def changes(self, share: float = 0.0) -> Array:
        """The start, and when a well's rate changes by more than this share of its largest."""
        times = [self.begins]
        for steps in self.steps.values():
            starts, rates = np.array(steps).T
            times += list(starts[abs(np.diff(rates, prepend=0)) > share * abs(rates).max()])
        return np.unique(times)


def steps_of(
    records: Records, rows: IntArray, rates: Array, start: Array, end: Array, duration: Array
) -> list[tuple[float, float]]:
    """One well's steps. A row without a start follows the row above."""
    place, spans, clock = records.place, list[Any](), 0.0
    for row in rows:
        first = clock if np.isnan(start[row]) else start[row]
        if np.isnan(first):
            raise InputError(
                f"{place(row)}: this step overlaps that of row "
                f"{records.rows[spans[-1][2]]}, which has no end. Give each step a start "
                "or a duration, or each test a name."
            )
        clock = first + duration[row] if np.isnan(end[row]) else end[row]
        if abs(clock - first - duration[row]) > 0.01 * abs(duration[row]):
            raise InputError(f"{place(row)}: the duration is not the time from start to end.")
        if clock <= first or (first < 0 and rates[row]):
            raise InputError(f"{place(row)}: a step must start at 0 or later, and end after that.")
        spans.append((float(first), float(clock), row))
    spans.sort(key=lambda span: span[0])
    steps: list[tuple[float, float]] = []
    for (first, last, row), (following, _, other) in pairwise([*spans, (np.inf, 0, 0)]):
        rounding = 2e-3 * (last - first)
        if following == first or last > following + rounding:
            raise InputError(
                f"{place(other)}: this step overlaps that of row {records.rows[row]}, for "
                "the same well and test. Correct the times, or give each test a name of its "
                "own."
            )
        for time, rate in [(first, float(rates[row]))] + [(last, 0.0)] * (
            last < following - rounding
        ):
            if not math.isclose(rate, steps[-1][1] if steps else 0.0):
                steps.append((time, rate))
    return steps


def slack_of(values: Array) -> float:
    """Half a unit in the last place of numbers such as 0.333, which have been rounded."""
    slack = 0.0
    for value in values[values > 0]:
        whole, _, decimals = f"{value:.12g}".partition(".")
        if decimals.isdigit() and len((whole + decimals).lstrip("0")) >= 3:
            slack = max(slack, 0.5 * 10.0 ** -len(decimals))
    return slack

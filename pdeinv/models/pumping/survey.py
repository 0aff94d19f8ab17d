"""Which wells pump when, and which are read when."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, array_with_gaps, finite_array
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.models.pumping.shifts import fit_shifts

type Rate = float | Sequence[tuple[float, float]]

_ROUNDING = 1e-6  # a reading within this share of its time after a change of rate is before it


class Survey:
    """The checked arguments of `PumpingTests`, and the sum that gives each reading.

    Attributes:
        names, points, radii: Of the wells that are used, the `pumped` many first.
        tests, read, times: Each reading's test, the index of its well, and its time.
        schedules: By test and pumped well, pairs of a start time and a rate.
        last: For each test, the index of its latest reading.
        longest: The longest time from a change of rate to a reading.
        shifts: See `fit_shifts`.
        to_readings: A sparse matrix that takes the response at each shift, in each well, to a unit
            rate in each pumped well, flattened in that order.
    """

    def __init__(
        self,
        wells: Mapping[str, Sequence[float]],
        tests: Mapping[str, Mapping[str, Rate]],
        readings: Iterable[tuple[str, str, float]],
    ) -> None:
        from scipy import sparse

        if not isinstance(wells, Mapping):
            raise InputError('wells must be a dict such as {"PW": (x, y, radius), "P1": (x, y)}.')
        if not isinstance(tests, Mapping) or not all(
            isinstance(test, Mapping) for test in tests.values()
        ):
            raise InputError('tests must be a dict such as {"first test": {"PW": rate}}.')
        self.tests, read, self.times = _columns(readings, wells, tests)
        self.schedules = {
            test: {well: _schedule(test, well, rate, wells) for well, rate in tests[test].items()}
            for test in dict.fromkeys(self.tests)
        }
        changes = {
            (test, well): steps
            for test, schedules in self.schedules.items()
            for well, schedule in schedules.items()
            if len(steps := _changes(schedule))
        }
        self.pumped = len(pumped := dict.fromkeys(well for _, well in changes))
        self.names = list(pumped | dict.fromkeys(read))
        places = np.array([_place(name, wells[name]) for name in self.names])
        self.points, self.radii = places[:, :2], places[:, 2]
        numbers = {name: number for number, name in enumerate(self.names)}
        self.read = np.array([numbers[name] for name in read])

        by_time = np.argsort(self.times, kind="stable").tolist()
        self.last = dict.fromkeys(self.tests, 0) | {self.tests[row]: row for row in by_time}

        rows, pairs, lags, steps = self._superposed(changes, numbers)
        self.longest = float(lags.max())
        self.shifts, weights = fit_shifts(lags)
        size = len(self.names) * self.pumped
        columns = pairs[:, None] + size * np.arange(len(self.shifts))
        self.to_readings = sparse.csr_array(
            ((steps[:, None] * weights).ravel(), (rows.repeat(len(self.shifts)), columns.ravel())),
            shape=(len(self.times), size * len(self.shifts)),
        )

    def last_weights(self) -> Array:
        """By (shift, pumped well, test), the responses' weights at the test's latest reading."""
        rows = self.to_readings[list(self.last.values())].toarray()
        return rows.reshape(len(rows), len(self.shifts), -1, self.pumped).sum(2).transpose(1, 2, 0)

    def _superposed(self, changes: Mapping[Any, Array], numbers: Mapping[str, int]) -> list[Any]:
        """For each change of rate before a reading: the reading, its wells, the lag, the step."""
        parts = []
        for (test, well), steps in changes.items():
            source, own = numbers[well], np.flatnonzero([name == test for name in self.tests])
            inside = own[(self.points[self.read[own]] == self.points[source]).all(axis=1)]
            if len(inside) and not self.radii[source]:
                raise InputError(
                    f"The well '{well}' needs a radius, since it is pumped in the test '{test}' "
                    f"and reading {inside[0] + 1} is taken in it."
                )
            lags = self.times[own, None] - steps[:, 0]
            row, step = np.nonzero(lags > _ROUNDING * self.times[own, None])
            pairs = self.read[own[row]] * self.pumped + source
            parts.append((own[row], pairs, lags[row, step], steps[step, 1]))
        if not any(len(part[0]) for part in parts):
            raise InputError("No reading is taken after a well has begun to pump.")
        return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _columns(readings: Any, wells: Mapping[str, Any], tests: Mapping[str, Any]) -> Any:
    try:
        names, read, times = zip(*readings, strict=True)
    except (TypeError, ValueError):
        raise InputError("readings must be one or more rows of (test, well, time).") from None
    moments = finite_array("The readings' times", times, ndim=1)
    for kind, column, known in (("test", names, tests), ("well", read, wells)):
        for name in dict.fromkeys(column):
            if name not in known:
                error = unknown_name(kind, name, map(str, known))
                raise InputError(f"Reading {column.index(name) + 1}: {error}")
    if moments.min() < 0:
        row = int(np.argmax(moments < 0))
        raise InputError(
            f"Reading {row + 1} is at the time {moments[row]:g}, before its test '{names[row]}'."
        )
    return list(names), read, moments


def _place(name: str, given: Any) -> Array:
    place = array_with_gaps(f"The well '{name}'", given)
    if place.shape not in ((2,), (3,)) or np.isnan(place[:2]).any() or (place[2:] < 0).any():
        raise InputError(f"The well '{name}' must be (x, y) or (x, y, radius), not {given!r}.")
    return np.nan_to_num(np.append(place, 0.0)[:3])


def _schedule(test: str, well: str, rate: Rate, wells: Any) -> list[tuple[float, float]]:
    if well not in wells:
        raise InputError(f"Test '{test}': {unknown_name('well', well, map(str, wells))}")
    subject = f"The rate of '{well}' in the test '{test}'"
    steps = finite_array(subject, rate)
    steps = np.array([[0.0, steps]]) if steps.ndim == 0 else steps
    if steps.shape[1:] != (2,) or (steps[:, 0] < 0).any() or (np.diff(steps[:, 0]) <= 0).any():
        raise InputError(
            f"{subject} must be a number, or pairs of (start time, rate) whose times rise from 0 "
            "or later."
        )
    return [(start, rate) for start, rate in steps.tolist()]


def _changes(schedule: list[tuple[float, float]]) -> Array:
    """Rows of a time, and of how much the rate rises then."""
    steps = np.array(schedule).reshape(-1, 2)
    steps[:, 1] = np.diff(steps[:, 1], prepend=0.0)
    return steps[steps[:, 1] != 0]

"""The three tables together: the test, the well and the time of every reading."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pdeinv.core.arrays import Array, BoolArray, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.files.pumping.readings import Readings
from pdeinv.files.pumping.schedule import Schedule
from pdeinv.files.pumping.system import choose_system
from pdeinv.files.pumping.times import SECOND, Elapsed
from pdeinv.files.pumping.wells import Wells
from pdeinv.files.tables.dates import DAY, Stamps, check_zones, settle_order
from pdeinv.files.tables.table_file import TableFile

# After this many times its duration, a test leaves a drawdown of about 0.1 Q/(4πT).
RECOVERED = 10


class Campaign:
    """Everything but the levels that were read, in one system of units.

    Attributes:
        test, well, time: For each reading, two indices and the time on its test's clock, or NaN.
        moments: For each reading, its seconds since a fixed day, if the dates decided its test.
        places: Each well's x, y and radius.
        used: The indices of the wells that are read, or pumped in a test that has readings.
    """

    def __init__(
        self,
        files: tuple[TableFile, TableFile, TableFile],
        length_unit: str | None = None,
        time_unit: str | None = None,
        quantity: str | None = None,
        date_order: str | None = None,
        blanks: bool = False,
    ) -> None:
        self.wells = wells = Wells(files[0])
        self.schedule = schedule = Schedule(files[1], wells.names)
        self.readings = readings = Readings(files[2], wells.names, schedule, quantity, blanks)
        times, self.well = readings.times, readings.well
        stamps = schedule.stamps + ([times] if isinstance(times, Stamps) else [])
        check_zones(stamps)
        order = settle_order(stamps, date_order)
        units = wells.units + schedule.units + [unit for _, unit in readings.columns.values()]
        units += [times.stated] if isinstance(times, Elapsed) else []
        self.system = choose_system(units, length_unit, time_unit)
        self.tests = schedule.tests(self.system, order)
        self.moments: Array | None = None
        self._set_times(order)
        self._snap()
        self.read_tests = np.unique(self.test).tolist()
        pumped = [well for index in self.read_tests for well in self.tests[index].steps]
        self.used = np.union1d(self.well, pumped)
        self.places = wells.places(self.system, self.used)
        self._notice_neighbours()

    def curves(self, among: BoolArray | None = None) -> Iterator[IntArray]:
        """For each test and well, its readings in order of time. `among` is a mask."""
        chosen = np.flatnonzero(~np.isnan(self.time) if among is None else among)
        chosen = chosen[np.argsort(self.time[chosen], kind="stable")]
        yield from self._grouped(chosen)

    def _grouped(self, chosen: IntArray) -> list[IntArray]:
        keys = self.test[chosen] * len(self.wells.records) + self.well[chosen]
        order = np.argsort(keys, kind="stable")
        return (
            np.split(chosen[order], np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []
        )

    @property
    def since_start(self) -> Array:
        return self.time - np.array([test.begins for test in self.tests])[self.test]

    def _set_times(self, order: int) -> None:
        readings, records, times = self.readings, self.readings.records, self.readings.times
        origins = np.array([test.origin for test in self.tests])
        dated = isinstance(times, Stamps) and times.dated
        moments = times.moments(order)[readings.row] if isinstance(times, Stamps) else np.empty(0)
        if "test" in records:
            self.test = self.schedule.names.column(records, "test")[readings.row]
        elif len(self.tests) == 1:
            self.test = np.zeros(len(self.well), dtype=int)
        elif dated:
            self.moments, ranked = moments, np.argsort(origins)
            self.test = ranked[(np.searchsorted(origins[ranked], moments, "right") - 1).clip(0)]
        else:
            advice = (
                " If the wells were pumped together, give their rows one name in a column 'test'."
            )
            raise InputError(
                f"{records.header_place}: there is no column 'test', but "
                f"{self.schedule.records.file} has the tests "
                f"{', '.join(self.schedule.names.names)}. Add the column, or give dates "
                "in both tables." + advice * ("test" not in self.schedule.records)
            )
        if isinstance(times, Elapsed):
            self.time = times.values[readings.row] * self.system.factor(times.stated.unit)
            return
        if dated and (bare := (np.isnan(times.days[0]) & ~np.isnan(times.seconds))).any():
            raise InputError(f"{times.locate(int(bare.argmax()))}: the date is missing.")
        seconds = moments - origins[self.test]
        if not dated:
            seconds = self._past_midnight(moments - origins[self.test] % DAY)
        self.time = seconds.round(3) * self.system.factor(SECOND)

    def _past_midnight(self, seconds: Array) -> Array:
        """Times of day without dates: one that goes back by hours is on the next day."""
        turns = []
        for curve in self._grouped(np.flatnonzero(~np.isnan(seconds))):
            back = np.diff(seconds[curve], prepend=-DAY / 2 + 3600) < -3600
            seconds[curve] += DAY * np.cumsum(back)
            turns += curve[back].tolist()
        if turns:
            notice(
                f"{self.readings.place(min(turns))}: the time of day goes back, so this reading "
                "and those below were taken to be on the next day. Add a column 'date' to be sure."
            )
        return seconds

    def _snap(self) -> None:
        """A lone reading that is a rounding error past a change of rate was taken before it."""
        for curve in self.curves():
            test, times = self.tests[self.test[curve[0]]], self.time[curve]
            changes = test.changes()[1:]
            after = np.searchsorted(times, changes, "right")
            gaps = np.append(times, [np.inf, np.inf])[[after, after + 1]] - changes
            slack = np.maximum(1e-5 * changes, np.minimum(test.slack, 5e-3 * changes))
            lone = (
                (gaps[0] <= slack)
                & (gaps[1] > 5 * gaps[0])
                & isinstance(self.readings.times, Elapsed)
            )
            close = lone | (gaps[0] <= 1e-12 * changes)
            self.time[curve[after[close]]] = changes[close]

    def _notice_neighbours(self) -> None:
        if self.schedule.start is None or not self.schedule.start.dated:
            return
        second, place = self.system.factor(SECOND), self.schedule.records.place
        for first, then in pairwise(sorted(self.tests, key=lambda test: test.origin)):
            apart = (then.origin - first.origin) * second
            if self.moments is not None and (apart == 0 or apart < first.ends < np.inf):
                raise InputError(
                    f"{place(then.row)}: '{then.name}' starts before '{first.name}' ends, so the "
                    "dates cannot tell a reading's test. Give their rows one name in a column "
                    "'test'."
                )
            read = self.time[self.test == self.tests.index(first)]
            pumping = first.ends if first.ends < np.inf else np.fmax.reduce(read, initial=0)
            if apart < RECOVERED * pumping:
                notice(
                    f"{place(then.row)}: '{then.name}' starts so soon after '{first.name}' that "
                    "the water level may not have recovered, but each test is taken to start from "
                    "rest. To model both together, give their rows and readings one name in the "
                    "column 'test'."
                )

    def check_rows(self, kept: BoolArray, early: bool) -> None:
        """Refuse `kept` readings that the model cannot predict, or that are `early`."""
        readings = self.readings
        if early and len(before := np.flatnonzero(kept & (self.since_start < 0))):
            test = self.tests[self.test[before[0]]]
            raise InputError(
                f"{readings.place(before[0])}: the reading at {self.written_times()[before[0]]} is "
                f"before the start of the test '{test.name}' "
                f"({self.schedule.records.place(test.row)}). Correct the time or the start, or "
                f"delete the {len(before)} reading(s) from before their tests."
            )
        for curve in self._grouped(np.flatnonzero(kept & (self.since_start > 0))):
            well, test = self.well[curve[0]], self.tests[self.test[curve[0]]]
            if well in test.steps and not self.places[well, 2]:
                raise InputError(
                    f"{readings.place(curve[0])}: '{self.wells.names.names[well]}' is read while "
                    f"it is pumped, so it needs a radius ({self.wells.records.place(well)})."
                )

    def written_times(self) -> Array:
        """Each reading's time as its table has it: a number, or the text of a date."""
        readings, times = self.readings, self.readings.times
        if isinstance(times, Stamps):
            return np.array(times.cells)[readings.row]
        if readings.records.holds_numbers(readings.time_column):
            return times.values[readings.row]
        return np.array(readings.records.cells(readings.time_column))[readings.row]

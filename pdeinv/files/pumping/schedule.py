"""The table of tests: which wells pump in each, at what rates, and when."""

import re
from itertools import pairwise

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.files.pumping.columns import TESTS
from pdeinv.files.pumping.names import Names, required_names
from pdeinv.files.pumping.steps import Test, slack_of, steps_of
from pdeinv.files.pumping.system import System, stated
from pdeinv.files.pumping.times import SECOND, Elapsed, are_serials, read_elapsed, read_moments
from pdeinv.files.tables.dates import DAY, Stamps
from pdeinv.files.tables.headers import is_withdrawal, kind_of
from pdeinv.files.tables.records import Records
from pdeinv.files.tables.table_file import TableFile
from pdeinv.files.tables.units import parse_unit
from pdeinv.files.tables.vocabulary import Vocabulary


class Schedule:
    def __init__(self, file: TableFile, wells: Names) -> None:
        optional = [name for name in TESTS if name not in ("well", "rate")]
        wanted = Vocabulary(["well", "rate"], optional, file, TESTS, ["test", "well"])
        self.records = records = Records(wanted)
        self._wells, self._pumped = wells, wells.column(records, "well")
        named = [wells.names[index] for index in self._pumped]
        self._tests = required_names(records, "test") if "test" in records else named
        self.names = Names("test", dict.fromkeys(self._tests))
        self._rate = stated(records, "rate", "rate")
        if "time" in records and "start" not in records:
            if records.holds_numbers("time") and records.numbers("time")[0] != 0:
                raise InputError(
                    f"{records.header_place}: '{records.header('time')}' may be when pumping "
                    "starts, or how long it lasts. Call it start, end or duration."
                )
            records.positions["start"] = records.positions["time"]
        self._times: dict[str, Elapsed | Stamps | None] = {}
        self._times["start"] = self._moments("start", "date")
        self._times["end"] = self._moments("end", "end_date")
        self._times["duration"] = (
            read_elapsed(records, "duration") if "duration" in records else None
        )
        self._endless = self._times["end"] is None and self._times["duration"] is None
        columns = self._times.values()
        self.stamps = [column for column in columns if isinstance(column, Stamps)]
        self.units = [self._rate, *(c.stated for c in columns if isinstance(c, Elapsed))]
        self.start = self._times["start"] if isinstance(self._times["start"], Stamps) else None
        if self.stamps and (self.start is None or self.start.dated < self.stamps[-1].dated):
            raise InputError(f"{self.stamps[-1].locate(0)}: give the start in the same form.")
        if self.start is not None:
            self.units.append(
                self._rate._replace(label="each time of day", kind="time", unit=SECOND)
            )

    def _moments(self, column: str, dates: str) -> Elapsed | Stamps | None:
        records = self.records
        if column in records:
            if records.holds_numbers(column) and not self._serial(column):
                return read_elapsed(records, column)
            return read_moments(records, column, dates)
        if dates in records:  # The day alone says when a test was made, and starts no clock.
            stamps = read_moments(records, dates)
            if np.nan_to_num(stamps.seconds).any() or "end_date" in records:
                return stamps
        return None

    def _serial(self, column: str) -> bool:
        """No test's first step starts tens of thousands of units after its time 0."""
        return "start" in self.records and all(
            are_serials(self.records, c) for c in ("start", column)
        )

    def _rates(self, system: System) -> Array:
        records = self.records
        rates = records.numbers("rate", measured=True) * system.factor(self._rate.unit)
        if np.isnan(rates).any():
            raise InputError(f"{records.place(np.isnan(rates).argmax())}: the rate is missing.")
        header = records.header("rate").casefold()
        injects = np.full(
            len(rates), "inject" in header and not re.search("pump|extr|abstr", header)
        )
        for index in records.others():
            cells = records.cells(index)
            if kind_of(records.headers[index]) == "type" and "inject" in " ".join(cells).casefold():
                injects |= ["inject" in c.casefold() and not is_withdrawal(c) for c in cells]
            if kind_of(header := records.headers[index]) in ("time", "date") and self._endless:
                notice(
                    f"{records.file}: the column '{header}' was ignored, so pumping never stops. "
                    "If it says for how long, give "
                    f"{records.file.remedy('columns', {'duration': header})}."
                )
        if (turned := injects & (rates > 0)).any():
            notice(f"{records.place(turned.argmax())}: an injection was given a negative rate.")
        mentioned = re.findall(r"[^\s()\[\],;:=]+", records.preamble[:5000])
        for text in mentioned if self._rate.unit is None else ():
            if (unit := parse_unit(text)) and unit.kind == "rate":
                notice(f"{records.file} mentions {text}, but only a unit in a header is converted.")
                break
        records.notice_unread(["flag", "factor", "unit"])
        return np.where(turned, -rates, rates)

    def tests(self, system: System, order: int) -> list[Test]:
        """`order` is that of the day and the month in dates."""
        rates, second = self._rates(system), system.factor(SECOND)
        tests = []
        for name in self.names.names:
            rows = np.flatnonzero(np.array(self._tests) == name)
            test = Test(name, rows[0])
            if not rates[rows].any():
                raise InputError(f"{self.records.place(rows[0])}: nothing is pumped in '{name}'.")
            times = {key: np.full(len(rates), np.nan) for key in self._times}
            for key, column in self._times.items():
                if isinstance(column, Elapsed):
                    times[key] = column.values * system.factor(column.stated.unit)
                    test.slack = max(
                        test.slack,
                        slack_of(column.values[rows]) * system.factor(column.stated.unit),
                    )
                elif column is not None:
                    times[key] = self._seconds(key, rows, order)
                    if key == "start":
                        test.origin = np.fmin.reduce(times[key][rows[rates[rows] != 0]])
                    times[key] = (times[key] - test.origin) * second
            if self.start is not None and np.isnan(test.origin):
                raise InputError(f"{self.records.place(rows[0])}: the start is missing.")
            for well in dict.fromkeys(self._pumped[rows].tolist()):
                own = rows[self._pumped[rows] == well]
                if rates[own].any():
                    test.steps[well] = steps_of(self.records, own, rates, **times)
            tests.append(test)
        return tests

    def _seconds(self, key: str, rows: IntArray, order: int) -> Array:
        """Moments of the start or the end. A time of day that goes back is on the next day."""
        column = self._times[key]
        assert isinstance(column, Stamps)
        seconds = column.moments(order)
        if column.dated:
            if len(undated := rows[np.isnan(seconds[rows]) & ~np.isnan(column.seconds[rows])]):
                raise InputError(f"{column.locate(undated[0])}: the date is missing.")
        elif key == "end":
            starts = self._seconds("start", rows, order)
            for above, row in pairwise([rows[0], *rows]):
                before = seconds[above] if np.isnan(starts[row]) else starts[row]
                seconds[row] = before + DAY - (before - seconds[row]) % DAY
        else:
            for earlier, row in pairwise(rows[~np.isnan(seconds[rows])]):
                if self._pumped[earlier] == self._pumped[row]:
                    seconds[row] = seconds[earlier] + (seconds[row] - seconds[earlier]) % DAY
        return seconds

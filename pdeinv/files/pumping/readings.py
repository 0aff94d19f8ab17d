"""The table of readings, long or wide: where and when each was taken, and what it holds."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from pdeinv.core.arrays import Array, BoolArray
from pdeinv.core.errors import InputError, notice, unknown_name
from pdeinv.files.pumping.columns import NO_WELL, READINGS, well_of
from pdeinv.files.pumping.names import Names
from pdeinv.files.pumping.schedule import Schedule
from pdeinv.files.pumping.system import Stated, stated
from pdeinv.files.pumping.times import Elapsed, are_serials, read_elapsed, read_moments
from pdeinv.files.tables.dates import Stamps
from pdeinv.files.tables.headers import kind_of, level_of
from pdeinv.files.tables.numerals import is_missing
from pdeinv.files.tables.records import Records
from pdeinv.files.tables.table_file import TableFile
from pdeinv.files.tables.vocabulary import Vocabulary

QUANTITIES = ("drawdown", "head", "depth")


class Readings:
    """One entry for each reading. In a wide table they run along each row in turn.

    Attributes:
        row, column, well: For each reading, its indices in `records` and among the wells.
        columns: The position of each column of levels, with its quantity and its unit.
        assumed: Whether nothing says what the levels are, so that they count as drawdowns.
        gap: For each reading, whether it is a gap in a wide table. Only `blanks` makes those count.
    """

    def __init__(
        self,
        file: TableFile,
        wells: Names,
        schedule: Schedule,
        quantity: str | None,
        blanks: bool = False,
    ) -> None:
        def complete(found: Mapping[str, list[int]], header: Sequence[str]) -> bool:
            long = "well" in found and (
                "rate" not in found or bool({*QUANTITIES, "value"} & {*found})
            )
            timed = bool({"elapsed", "time", "date"} & {*found})
            return timed and (long or any(well_of(cell, wells)[0] is not None for cell in header))

        if quantity not in (None, *QUANTITIES):
            raise unknown_name("quantity", quantity, QUANTITIES)
        wanted = Vocabulary([], list(READINGS), file, READINGS, ["test", "well"], complete)
        self.records = records = Records(wanted)
        self.columns: dict[int, tuple[str, Stated]] = {}
        self.assumed, self._quantity = False, quantity
        headed = any(well_of(header, wells)[0] is not None for header in records.headers)
        if headed and "well" in records and not {*QUANTITIES, "value"} & {*records.positions}:
            pumped = records.positions.pop("well")  # In a wide table, it can only name the test.
            if "test" not in records and schedule.names.find(records.cells(pumped)[0]) is not None:
                records.positions["test"] = pumped
        if "well" in records:
            self._long(wells)
        else:
            self._wide(wells, blanks)
        self.times = self._times(schedule)
        records.notice_unread(["flag", "factor", "unit", "weight", "variance", "type"])

    def _add(self, index: int, said: str | None, unit: Stated) -> None:
        self.assumed |= not (self._quantity or said)
        self.columns[index] = self._quantity or said or "drawdown", unit

    def _long(self, wells: Names) -> None:
        records = self.records
        self.well, self.row = wells.column(records, "well"), np.arange(len(records))
        names = [
            name for name in (self._quantity, *QUANTITIES, "value") if name and name in records
        ]
        chosen = [name for name in names if name in records.file.columns] or names
        self.gap = np.zeros(len(records), dtype=bool)
        self.column = np.full(len(records), records.positions[chosen[0]] if chosen else -1)
        if chosen:
            name = chosen[0]
            said = None if name == "value" else name
            if name not in records.file.columns and level_of(records.header(name)) == "depth":
                said = "depth"  # "water level (m below ground)"
            self._add(records.positions[name], said, stated(records, name, "length"))

    def _wide(self, wells: Names, blanks: bool) -> None:
        records, found = self.records, dict[int, int]()
        own = [records.positions[k] for k in records.file.columns] + [
            records.positions[k] for k in ("test", "elapsed", "time", "date") if k in records
        ]
        records.used = {
            i for i in records.used if i in own or well_of(records.headers[i], wells)[0] is None
        }
        records.positions = {k: i for k, i in records.positions.items() if i in records.used}
        strange = []
        for index in records.others():
            header = records.headers[index]
            well, units, words = well_of(header, wells)
            if well is not None and well in found.values():
                raise InputError(
                    f"{records.header_place}: '{wells.names[well]}' has two columns. Leave one "
                    f"out, as with {records.file.remedy('ignore', [header])}."
                )
            if well is not None:
                found[index] = well
                label = f"'{header}' in {records.file.path.name}"
                self._add(
                    index,
                    level_of(words),
                    Stated(label, "length", records.unit(index, "length", units)),
                )
            elif kind_of(header) in (None, "name") and not NO_WELL.search(header):
                numeric = records.holds_numbers(index) and not records.is_empty(index)
                strange += [(header, words)] * numeric
        if not found:
            listed = ", ".join(f"'{header}'" for header in records.headers[:30] if header)
            raise InputError(
                f"{records.header_place}: no column 'well' holds names, among {listed}, and none "
                f"is named after one of the wells {', '.join(wells.names[:30])}. Add it, or change "
                "the header."
            )
        for header, name in strange:
            raise InputError(
                f"{records.header_place}: {unknown_name('well', name or header, wells.names)} If "
                f"the column is no well's, give {records.file.remedy('ignore', [header])}."
            )
        records.used |= set(found)
        # A column with no value at all stands for readings that are planned.
        filled = np.column_stack([records.is_empty(i) | ~_missing(records.cells(i)) for i in found])
        self.row, which = np.nonzero(filled | blanks)
        self.gap = ~filled[self.row, which]
        self.column, self.well = np.array(list(found))[which], np.array(list(found.values()))[which]

    def _times(self, schedule: Schedule) -> Elapsed | Stamps:
        records, start = self.records, schedule.start
        column = next((name for name in ("elapsed", "time", "date") if name in records), None)
        if column is None:
            raise InputError(
                f"{records.header_place}: there is no column 'time'. Add it, or say which column "
                f"it is, as with {records.file.remedy('columns', {'time': 'its header'})}."
            )
        column = next((k for k in ("elapsed", "time", "date") if k in records.file.columns), column)
        if (
            column == "elapsed"
            and "test" not in records
            and len(schedule.names.names) > 1
            and "date" in records
        ):
            column = "time" if "time" in records else "date"  # Only the dates can tell the test.
        self.time_column = column
        first = next((cell for cell in records.cells(column) if not is_missing(cell)), "")
        if records.holds_numbers(column):
            near = start is not None and start.dated and are_serials(records, column)
            if column != "date" and not near:
                return read_elapsed(records, column)
        elif column == "elapsed" or (start is None and re.fullmatch(r"0?0:[\d:.,]+", first)):
            return read_elapsed(records, column)
        stamps = read_moments(records, column, "date")
        if start is None or (stamps.dated and not start.dated) or stamps.clocked != start.clocked:
            raise InputError(
                f"{stamps.locate(0)}: '{stamps.cells[0]}' cannot be counted from the start of its "
                f"test. Give it and a column 'start' in {schedule.records.file} as dates with "
                "times of day, or give the time elapsed."
            )
        return stamps

    def levels(self) -> Array:
        """The number that each reading holds, in its column's unit."""
        records = self.records
        if not self.columns:
            spare = [
                i for i in records.others() if records.holds_numbers(i) and not records.is_empty(i)
            ]
            example = {"drawdown": records.headers[spare[0]] if spare else "its header"}
            raise InputError(
                f"{records.header_place}: no column 'drawdown', 'head' or 'depth' holds numbers. "
                f"Add one, or say which it is, as with {records.file.remedy('columns', example)}."
            )
        values = np.empty(len(self.row))
        for index in self.columns:
            own = self.column == index
            values[own] = records.numbers(index, measured=True)[self.row[own]]
        for index in records.others():
            if "well" in records and level_of(records.headers[index]) == "drawdown":
                notice(f"{records.file}: the column '{records.headers[index]}' was ignored.")
        if "rate" in records:
            notice(
                f"{records.file}: '{records.header('rate')}' was ignored: the tests give the rates."
            )
        return values

    def place(self, reading: int | np.integer) -> str:
        column = None if "well" in self.records else int(self.column[reading])
        return self.records.place(self.row[reading], column)


def _missing(cells: list[str]) -> BoolArray:
    marks = {cell for cell in set(cells) if not cell[-1:].isdigit() and is_missing(cell)}
    return np.array([cell in marks for cell in cells])

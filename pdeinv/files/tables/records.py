"""A table whose columns hold names and dates as well as numbers, and state their units."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import filterfalse, islice

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.files.tables.cell_grid import Row
from pdeinv.files.tables.grid_values import full_rows, under_header
from pdeinv.files.tables.headers import kind_of, words_of
from pdeinv.files.tables.ignored_columns import notice_ignored
from pdeinv.files.tables.layout import find_header, notice_commented_rows, rows_below
from pdeinv.files.tables.no_data import without_codes, without_missing
from pdeinv.files.tables.numerals import decimal_mark, is_missing, is_number, parse_numbers
from pdeinv.files.tables.reading import holds_arrays, read_grid
from pdeinv.files.tables.table import Table, Unread
from pdeinv.files.tables.table_file import listed_rows
from pdeinv.files.tables.units import Unit, parse_unit, split_header, take_units
from pdeinv.files.tables.vocabulary import Vocabulary

_EXAMPLES = {
    "length": "m, cm, mm, km, ft or in",
    "time": "s, min, h or d",
    "rate": "m3/d, m3/h, L/s, L/min, ft3/d or gpm",
}


class Records:
    """The cells of a table as text. A column is addressed by its name, or by its position.

    Attributes:
        headers: With the text of any row of units below them.
        positions: Of the vocabulary's columns that are there, and not optional and empty.
        rows: Each row's number in the file.
        preamble: The text of titles and comments.
    """

    def __init__(self, wanted: Vocabulary) -> None:
        self.file, self._wanted = wanted.file, wanted
        if holds_arrays(self.file):
            raise InputError(f"{self.file}: this table holds names, so save it as .csv or .xlsx.")
        grid = read_grid(self.file, wanted)
        if (header := find_header(grid, wanted)) is None:
            needed = ", ".join(wanted.required)
            raise InputError(f"{grid.source} needs a header that names its columns: {needed}.")
        self.header_place, width = grid.place(header.number), len(header.cells)
        self.positions = wanted.positions(header.cells, self.header_place)
        units: list[Row] = []
        rows = rows_below(grid, header, list(range(width)), units)
        texts = [self.positions[name] for name in wanted.text if name in self.positions]
        if units and not _holds_units(units[0], texts):
            rows, units = units + rows, []
        rows = (
            rows[1:] if len(rows) > 1 and all(map(is_missing, rows[0].cells)) else rows
        )  # no units
        numeric = [i for i in self.positions.values() if i not in texts and _has_number(rows, i)]
        rows = under_header(grid, rows, width, numeric)
        notice_commented_rows(grid, width)
        self.headers = list(header.cells)
        for row in units:
            if grid.delimiter == " " and len(row.cells) != width:
                raise InputError(f"{grid.place(row.number)}: give each column a unit, or a dash.")
            for index, cell in enumerate(row.cells[:width]):
                if not is_missing(cell):
                    self.headers[index] += f" {cell}" if cell[-1] in ")]" else f" ({cell})"
        least = max((self.positions[name] + 1 for name in wanted.required), default=1)
        padded = list(full_rows(grid, rows, width, least))
        self._cells = [[row[index] for row in padded] for index in range(width)]
        self._typed_units = {
            index: typed
            for index, cells in enumerate(self._cells)
            if index not in texts and (typed := take_units(cells))
        }
        self.rows = np.array([row.number for row in rows])
        above = [" ".join(row.cells) for row in grid.rows[:1000] if row.number < header.number]
        self.preamble = "\n".join([*above, *grid.comments.values()])
        self._grid = replace(grid, rows=[])
        self.used = set(self.positions.values())
        self._texts = texts
        for name in wanted.optional:
            if name in self and name not in self.file.columns and self.is_empty(name):
                del self.positions[name]

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    def __len__(self) -> int:
        return len(self.rows)

    def _index(self, column: str | int) -> int:
        return self.positions[column] if isinstance(column, str) else column

    def header(self, column: str | int) -> str:
        return self.headers[self._index(column)]

    def cells(self, column: str | int) -> list[str]:
        return self._cells[self._index(column)]

    def is_empty(self, column: str | int) -> bool:
        return all(map(is_missing, self.cells(column)))

    def holds_numbers(self, column: str | int) -> bool:
        """Judged by the first few cells that are filled."""
        first = list(islice(filterfalse(is_missing, self.cells(column)), 9))
        return 2 * sum(map(is_number, first)) >= len(first)

    def place(self, row: int | np.integer, column: str | int | None = None) -> str:
        """Where the row with this index is in the file."""
        named = "" if column is None else f", column '{self.header(column)}'"
        return f"{self._grid.source}, row {self.rows[row]}{named}"

    def others(self) -> list[int]:
        """The columns that have a header, and are neither used nor to be ignored."""
        named = [i for i, cell in enumerate(self.headers) if cell and i not in self.used]
        return [index for index in named if not self._wanted.ignores(self.headers[index])]

    @cached_property
    def _decimal(self) -> str:
        """One mark for the file, since "1,200" alone does not show it."""
        columns = [i for i in sorted(self.used) if i not in self._texts and self.holds_numbers(i)]
        return self.file.decimal or decimal_mark(
            [cell for index in columns for cell in self._cells[index]],
            lambda cell: self.place(cell % len(self), columns[cell // len(self)]),
            self.file,
            self._grid.delimiter,
        )

    def numbers(self, column: str | int, measured: bool = False) -> Array:
        """A column in its `unit`, with NaN where a value is missing."""
        file, cells = self.file, self.cells(column)
        values = parse_numbers(cells, lambda i: self.place(i, column), file, None, self._decimal)
        if column not in ("x", "y"):
            values = without_missing(self.file, values)
        if measured:
            name = f"'{self.header(column)}'"
            values = without_codes(file, name, values, lambda m: listed_rows(self.rows[m]), True)
        if cells := self._units_by_row(column) or []:
            units = {cell: parse_unit(cell) for cell in set(cells)}
            first = next(filter(None, map(units.get, cells)), None)
            for row in np.flatnonzero(~np.isnan(values)):
                if not ((unit := units[cells[row]]) and first and unit.kind == first.kind):
                    raise InputError(f"{self.place(row, column)}: the unit is missing or unknown.")
                values[row] *= unit.size / first.size
        return values

    def _units_by_row(self, column: str | int) -> list[str] | None:
        """From the cells themselves, a column "unit" next to them, or one such as "rate unit"."""
        index = self._index(column)
        own = words_of(self.headers[index]) | {column}
        for other, header in enumerate(self.headers):
            words = words_of(header)
            if words & {"unit", "units", "uom"} and not self._wanted.ignores(header):
                belongs = words & own if len(words) > 1 else other == index + 1
                if belongs and other != index and not self.is_empty(other):
                    self.used.add(other)
                    return self._cells[other]
        return self._typed_units.get(index)

    def unit(
        self, column: str | int, kind: str, remarks: Sequence[str] | None = None
    ) -> Unit | None:
        """The unit of a column of lengths, times or rates, or None if it states none."""
        header = self.header(column)
        stated = list(split_header(header)[1] if remarks is None else remarks)
        stated += islice(filterfalse(is_missing, self._units_by_row(column) or ()), 1)
        if not stated and kind == "time":  # a header such as "minutes"
            return parse_unit(header) or parse_unit(re.sub("(?i)^elapsed|^time", "", header))
        units = {unit for text in stated if (unit := parse_unit(text))}
        scaled = any(re.search(r"10|e[-+]?\d", text) for text in stated)
        scaled |= kind == "rate" and "10" in header
        if stated and (scaled or [unit.kind for unit in units] != [kind]):
            raise InputError(
                f"{self.header_place}: '{', '.join(stated)}', for the column '{header}', is not "
                f"one known unit of {kind}. Give it in {_EXAMPLES[kind]}, with that in its header."
            )
        return units.pop() if units else None

    def notice_unread(self, kinds: Sequence[str]) -> None:
        """Tell of unused columns of these kinds, if they could change what the rows mean."""
        others = [(index, kind_of(self.headers[index]) or "") for index in self.others()]
        unread = [Unread(self.headers[i], k, self._cells[i]) for i, k in others if k in kinds]
        columns = dict.fromkeys(self.positions, np.empty(0))
        notice_ignored(Table(columns, self.rows, self.rows > 0, {}, unread), self.file)


def _holds_units(row: Row, texts: list[int]) -> bool:
    """A row of names whose numbers are missing looks much the same."""
    named = any(not is_missing(cell) for index, cell in enumerate(row.cells) if index in texts)
    return not named or any(parse_unit(cell) or split_header(cell)[1] for cell in row.cells)


def _has_number(rows: list[Row], index: int) -> bool:
    return any(is_number(cell) for row in rows[:20] for cell in row.cells[index : index + 1])

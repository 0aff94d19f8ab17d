"""The numbers of a grid of cells, as named columns or as a matrix."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.files.tables.cell_grid import CellGrid, Row
from pdeinv.files.tables.column_names import WantedColumns, notice_mixed_units
from pdeinv.files.tables.layout import (
    filled_width,
    find_header,
    first_data_row,
    notice_commented_rows,
    rows_below,
    without_footnotes,
)
from pdeinv.files.tables.numerals import is_missing, is_number, parse_numbers
from pdeinv.files.tables.spaced_text import joined_text, notice_doubtful_names
from pdeinv.files.tables.table import Table, Unread
from pdeinv.files.tables.table_file import TableFile


def grid_columns(grid: CellGrid, wanted: WantedColumns, skipped: str | None = None) -> Table:
    """The wanted columns of all data rows. A `skipped` one is found, but is not read."""
    header = find_header(grid, wanted)
    if header is None:
        rows = without_footnotes(grid, grid.rows[first_data_row(grid) :])
        width = filled_width(rows)
        labelled = sum(1 for _ in takewhile(lambda cell: not is_number(cell), rows[0].cells))
        positions = wanted.in_order(width, grid.place(rows[0].number), labelled)
    else:
        place = grid.place(header.number)
        positions = wanted.positions(header.cells, place)
        notice_mixed_units({k: header.cells[i] for k, i in positions.items()}, place)
        used, width = list(positions.values()), len(header.cells)
        rows = under_header(grid, rows_below(grid, header, used), width, used)
    notice_commented_rows(grid, width)
    labels = {index: f"'{name}'" for name, index in positions.items() if name != skipped}
    values = _values(grid, rows, width, labels, wanted.file, pad=header is not None)
    names = header.cells if header else []
    unread = [
        Unread(names[i], kind, [row.cells[i] if i < len(row.cells) else "" for row in rows])
        for i, kind in wanted.unread(names, positions).items()
    ]
    return Table(
        dict(zip([name for name in positions if name != skipped], values.T, strict=True)),
        np.array([row.number for row in rows]),
        np.ones(len(rows), dtype=bool),
        {name: names[index] for name, index in positions.items() if names},
        unread,
        names,
    )


def under_header(grid: CellGrid, rows: list[Row], width: int, numeric: list[int]) -> list[Row]:
    """Rows whose cells stand under their headers."""
    if _has_row_names(grid, rows, width):
        return [Row(row.number, row.cells[1:]) for row in rows]
    return _with_joined_names(grid, rows, width, numeric) if grid.delimiter == " " else rows


def _with_joined_names(grid: CellGrid, rows: list[Row], width: int, used: list[int]) -> list[Row]:
    """Rows in which a name such as "MW 1" is one cell again."""
    result, stems, joined = [], set(), []
    for row in rows:
        too_long = len(row.cells) > width and filled_width([row]) > width
        if too_long and (found := joined_text(row.cells[: filled_width([row])], width, used)):
            cells, index = found
            joined.append(found)
            if cells[index].split()[-1].isdigit():
                stems.add((index, row.cells[index]))
            row = Row(row.number, cells)
        result.append(row)
    if len(joined) == len(rows):
        notice_doubtful_names(grid.place(rows[0].number), joined)
    for row in result if stems else ():
        # Beside "MW 1", a row named "MW" has lost a value, and its number has moved up.
        for index, name in enumerate(row.cells):
            if (index, name) in stems:
                raise _ragged(grid, Row(row.number, row.cells[1:]), width)
    return result


def grid_matrix(grid: CellGrid, file: TableFile) -> Array:
    """All the numbers of a grid, without any labels of its rows and columns."""
    rows = without_footnotes(grid, grid.rows[first_data_row(grid) :])
    counted = ["", *map(str, range(len(rows[0].cells) - 1))]
    numbered = len(rows) > 1 and rows[0].cells == counted and rows[1].cells[0] == "0"  # by pandas
    rows = rows[1:] if numbered else rows
    width, first = filled_width(rows), int(numbered)
    while first < width - 1 and all(_is_label(row.cells[first : first + 1]) for row in rows):
        first += 1
    labels = {index: str(index + 1) for index in range(first, width)}
    return _values(grid, rows, width, labels, file, pad=False)


def _is_label(cells: list[str]) -> bool:
    return not any(cell and (is_number(cell) or is_missing(cell)) for cell in cells)


def _has_row_names(grid: CellGrid, rows: list[Row], width: int) -> bool:
    """R's write.table numbers the rows in a first column that the header leaves out."""
    return grid.delimiter != "," and all(
        len(row.cells) == width + 1 and row.cells[0] == str(count) and row.cells[-1]
        for count, row in enumerate(rows, start=1)
    )


def _values(
    grid: CellGrid,
    rows: list[Row],
    width: int,
    labels: dict[int, str],
    file: TableFile,
    pad: bool,
) -> Array:
    """The columns in `labels` as a matrix. With `pad`, unused last cells may be left out."""
    used = list(labels)
    padded = full_rows(grid, rows, width, max(used) + 1 if pad else width)
    cells = [found[index] for found in padded for index in used]

    def locate(index: int) -> str:
        row, column = divmod(index, len(used))
        return f"{grid.place(rows[row].number)}, column {labels[used[column]]}"

    return parse_numbers(cells, locate, file, grid.delimiter).reshape(len(rows), len(used))


def full_rows(grid: CellGrid, rows: list[Row], width: int, needed: int) -> Iterator[list[str]]:
    """At least `width` cells for each row. In a text file, the first `needed` must be there."""
    needed = width if grid.delimiter == " " else needed
    for row in rows:
        found = row.cells
        too_short = len(found) < needed and grid.delimiter is not None
        if too_short or (len(found) > width and filled_width([row]) > width):
            raise _ragged(grid, row, width)
        yield found if len(found) >= width else found + [""] * (width - len(found))


def _ragged(grid: CellGrid, row: Row, width: int) -> InputError:
    if len(row.cells) < width:
        advice = "Write NA for a missing value, and check that the file is complete."
        advice += " Put quotation marks round a header with spaces." * (grid.delimiter == " ")
    elif grid.delimiter == ",":
        advice = "If the numbers have decimal commas, separate the columns with semicolons."
    else:
        advice = "Put quotation marks round text that contains the delimiter."
    return InputError(
        f"{grid.place(row.number)}: there are {len(row.cells)} cell(s), but the table has "
        f"{width} columns. {advice}"
    )

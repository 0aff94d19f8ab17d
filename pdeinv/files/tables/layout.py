"""Finding the header and the data among a file's titles, units and footnotes."""

import re

from pdeinv.core.errors import InputError, notice
from pdeinv.files.tables.cell_grid import (
    COMMENT,
    DELIMITERS,
    CellGrid,
    Row,
    is_rule,
    looks_like_data,
    split_line,
)
from pdeinv.files.tables.column_names import WantedColumns
from pdeinv.files.tables.numerals import is_missing, is_number

_ROWS_ABOVE_HEADER = 1000
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|mean|average|median|min|max)\W*", re.IGNORECASE)
_UNIT = re.compile(r"(?:[^-+.\d]|1/).*", re.DOTALL)


def find_header(grid: CellGrid, wanted: WantedColumns) -> Row | None:
    """The row that names the columns, even if not those wanted; None if there is no such row."""
    header = None
    for row in grid.rows[:_ROWS_ABOVE_HEADER]:
        if header is not None and any(map(is_number, row.cells)):
            break
        has_text = not all(map(is_number, row.cells))
        if has_text and wanted.fit(cells := _names(row.cells, grid.delimiter)):
            header = Row(row.number, cells)
    if header is not None:
        return header

    start = first_data_row(grid, labelled=True)
    first = grid.rows[start]
    above = [Row(row.number, _names(row.cells, grid.delimiter)) for row in grid.rows[:start]]
    for row in reversed(above):
        if len(row.cells) > 1 and wanted.candidates(row.cells):
            return row
    if above and filled_width(above[-1:]) == filled_width([first]):
        return above[-1]
    return _commented_header(grid, wanted, first)


def _commented_header(grid: CellGrid, wanted: WantedColumns, first: Row) -> Row | None:
    """NumPy and gnuplot write the header as a comment, not always with the data's delimiter."""
    widths = (len(first.cells), filled_width([first]))
    headers = []
    for number in [number for number in grid.comments if number < first.number][::-1]:
        text = re.sub(r"^(?:columns|fields)\s*[:=]\s*", "", grid.comments[number], flags=re.I)
        for delimiter in DELIMITERS:
            cells = _names(split_line(text, delimiter), delimiter)
            if len(cells) in widths and wanted.candidates(cells):
                headers.append(Row(number, cells))
    return max(headers, key=lambda header: wanted.fit(header.cells), default=None)


def _names(cells: list[str], delimiter: str | None) -> list[str]:
    """A header's cells, with each unit in brackets joined to its name."""
    if delimiter != " ":
        return cells
    names: list[str] = []
    inside = False
    for cell in cells:
        if names and (inside or cell.startswith(("(", "["))):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
        inside = (inside or "(" in cell or "[" in cell) and not cell.endswith((")", "]"))
    return names


def first_data_row(grid: CellGrid, labelled: bool = False) -> int:
    """Index of the first row of numbers. A `labelled` row may consist mostly of text."""
    for index, (row, after) in enumerate(zip(grid.rows, [*grid.rows[1:], None], strict=False)):
        as_wide = after is not None and filled_width([row]) == filled_width([after])
        if looks_like_data(row) or (as_wide and is_number(row.cells[0])):
            return index
    for index, row in enumerate(grid.rows if labelled else ()):
        if any(map(is_number, row.cells)):
            return index
    raise InputError(f"{grid.source} holds no rows of numbers.")


def rows_below(
    grid: CellGrid, header: Row, used: list[int], units: list[Row] | None = None
) -> list[Row]:
    """The rows of data. Rows of units go to the list `units`, or are skipped with a notice."""
    for row in grid.rows:
        if row.number >= header.number:
            break
        if len(row.cells) == len(header.cells) > 1 and all(map(is_number, row.cells)):
            raise InputError(
                f"{grid.place(row.number)}: these numbers stand above the header "
                f"({grid.place(header.number)}). Move the header up, or remove them."
            )
    # Files that were joined repeat the header.
    rows = [row for row in grid.rows if row.number > header.number and row.cells != header.cells]
    start = 0
    for row in rows[:3]:
        cells = [row.cells[index] for index in used if index < len(row.cells)]
        if not is_rule(row):
            if all(map(is_missing, cells)) or any(map(is_number, row.cells)):
                break
            worded = all(is_missing(cell) or _UNIT.fullmatch(cell) for cell in cells)
            if not worded or filled_width([row]) > filled_width([header]):
                break
            if units is None:
                _notice_skipped(grid, row, "units")
            else:
                units.append(row)
        start += 1
    if start == len(rows):
        raise InputError(f"{grid.place(header.number)}: there are no data below this header.")
    return without_footnotes(grid, rows[start:])


def without_footnotes(grid: CellGrid, rows: list[Row]) -> list[Row]:
    end = len(rows)
    while end > 1 and filled_width(rows[:1]) > 1:
        last = rows[end - 1]
        filled = [cell for cell in last.cells if cell]
        prose = len(filled) == 1 or (grid.delimiter == " " and sum(map(is_number, filled)) < 2)
        # A label that the first row has too belongs to a column, such as one of statistics.
        if _SUMMARY.fullmatch(filled[0]) and not any(map(_SUMMARY.fullmatch, rows[0].cells)):
            _notice_skipped(grid, last, "a summary of the rows above")
        elif prose and filled[0][0].isalpha() and not looks_like_data(last):
            _notice_skipped(grid, last, "a footnote")
        elif not is_rule(last):
            break
        end -= 1
    return rows[:end]


def notice_commented_rows(grid: CellGrid, width: int) -> None:
    """A row may have been commented out, but it may also be that of a well named "#3"."""
    for number, text in grid.comments.items():
        row = Row(number, split_line(text, grid.delimiter or "\t"))
        if len(row.cells) == width and looks_like_data(row):
            _notice_skipped(grid, row, "a comment, like any line that starts with #, %, ! or //,")
            return


def _notice_skipped(grid: CellGrid, row: Row, meaning: str) -> None:
    text = " ".join(row.cells).strip()[:60]
    notice(f"{grid.place(row.number)}: '{text}' was taken for {meaning} and skipped.")


def filled_width(rows: list[Row]) -> int:
    """The number of columns, not counting empty ones or a comment at the end."""
    width = 0
    for _, cells in rows:
        for index in range(width, len(cells)):
            if COMMENT.match(cells[index]):
                break
            if cells[index]:
                width = index + 1
    return width

"""Finding the header and the data among a file's titles, units and footnotes."""

import re
import warnings

from pdeinv.arrays import Array
from pdeinv.errors import InputError, PdeinvWarning
from pdeinv.inputs.cell_grid import (
    COMMENT,
    DELIMITERS,
    CellGrid,
    Row,
    is_rule,
    looks_like_data,
    split_line,
)
from pdeinv.inputs.column_names import WantedColumns
from pdeinv.inputs.numerals import is_missing, is_number, parse_numbers

_ROWS_ABOVE_HEADER = 1000
_UNIT = re.compile(r"(?:[^-+.\d]|1/).*", re.DOTALL)


def grid_columns(
    grid: CellGrid, wanted: WantedColumns, decimal: str | None
) -> tuple[dict[str, Array], list[int]]:
    """The wanted columns of all data rows, and the rows' numbers in the file."""
    header = find_header(grid, wanted)
    if header is None:
        rows = _without_footnotes(grid, grid.rows[_first_data_row(grid) :])
        width = _width(rows)
        positions = wanted.in_order(width, grid.place(rows[0].number))
    else:
        positions = wanted.positions(header.cells, grid.place(header.number))
        rows = _rows_below(grid, header, list(positions.values()))
        width = len(header.cells)
        if _has_row_names(grid, rows, width):
            rows = [Row(row.number, row.cells[1:]) for row in rows]
    labels = {index: f"'{name}'" for name, index in positions.items()}
    values = _values(grid, rows, width, labels, decimal, pad=header is not None)
    return dict(zip(positions, values.T, strict=True)), [row.number for row in rows]


def grid_matrix(grid: CellGrid, decimal: str | None) -> Array:
    """All the numbers of a grid, without any labels of its rows and columns."""
    rows = _without_footnotes(grid, grid.rows[_first_data_row(grid) :])
    counted = ["", *map(str, range(len(rows[0].cells) - 1))]
    numbered = len(rows) > 1 and rows[0].cells == counted and rows[1].cells[0] == "0"  # by pandas
    rows = rows[1:] if numbered else rows
    width, first = _width(rows), int(numbered)
    while first < width - 1 and all(_is_label(row.cells[first : first + 1]) for row in rows):
        first += 1
    labels = {index: str(index + 1) for index in range(first, width)}
    return _values(grid, rows, width, labels, decimal, pad=False)


def _is_label(cells: list[str]) -> bool:
    return not any(cell and (is_number(cell) or is_missing(cell)) for cell in cells)


def find_header(grid: CellGrid, wanted: WantedColumns) -> Row | None:
    """The row that names the columns, even if not those wanted; None if there is no such row."""
    header = None
    for row in grid.rows[:_ROWS_ABOVE_HEADER]:
        if header is not None and any(map(is_number, row.cells)):
            break
        if not looks_like_data(row) and wanted.fit(cells := _names(row.cells, grid.delimiter)):
            header = Row(row.number, cells)
    if header is not None:
        return header

    start = _first_data_row(grid, labelled=True)
    first = grid.rows[start]
    above = [Row(row.number, _names(row.cells, grid.delimiter)) for row in grid.rows[:start]]
    for row in reversed(above):
        if len(row.cells) > 1 and wanted.candidates(row.cells):
            return row
    if above and _width(above[-1:]) == _width([first]):
        return above[-1]
    # NumPy and gnuplot write the header as a comment, and not always with the data's delimiter.
    for number in sorted((n for n in grid.comments if n < first.number), reverse=True):
        text = re.sub(r"^(?:columns|fields)\s*[:=]\s*", "", grid.comments[number], flags=re.I)
        for delimiter in DELIMITERS:
            cells = _names(split_line(text, delimiter), delimiter)
            if len(cells) in (len(first.cells), _width([first])) and wanted.candidates(cells):
                return Row(number, cells)
    return None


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


def _first_data_row(grid: CellGrid, labelled: bool = False) -> int:
    """Index of the first row of numbers. A `labelled` row may consist mostly of text."""
    for index, (row, after) in enumerate(zip(grid.rows, [*grid.rows[1:], None], strict=False)):
        as_wide = after is not None and _width([row]) == _width([after])
        if looks_like_data(row) or (as_wide and is_number(row.cells[0])):
            return index
    for index, row in enumerate(grid.rows if labelled else ()):
        if any(map(is_number, row.cells)):
            return index
    raise InputError(f"{grid.source} holds no rows of numbers.")


def _rows_below(grid: CellGrid, header: Row, used: list[int]) -> list[Row]:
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
            if not all(is_missing(cell) or _UNIT.fullmatch(cell) for cell in cells):
                break
            _notice_skipped(grid, row, "units")
        start += 1
    if start == len(rows):
        raise InputError(f"{grid.place(header.number)}: there are no data below this header.")
    return _without_footnotes(grid, rows[start:])


def _without_footnotes(grid: CellGrid, rows: list[Row]) -> list[Row]:
    end = len(rows)
    while end > 1 and _width(rows[:1]) > 1:
        last = rows[end - 1]
        if not is_rule(last):
            words = last.cells[:1] if grid.delimiter == " " else [c for c in last.cells if c]
            if len(words) > 1 or not words[0][:1].isalpha() or looks_like_data(last):
                break
            if grid.delimiter == " " and sum(map(is_number, last.cells)) > 1:
                break
            _notice_skipped(grid, last, "a footnote")
        end -= 1
    return rows[:end]


def _notice_skipped(grid: CellGrid, row: Row, meaning: str) -> None:
    text = " ".join(row.cells).strip()[:60]
    warnings.warn(
        f"{grid.place(row.number)}: '{text}' was taken for {meaning} and skipped.",
        PdeinvWarning,
        stacklevel=2,
    )


def _has_row_names(grid: CellGrid, rows: list[Row], width: int) -> bool:
    """R's write.table numbers the rows in a first column that the header leaves out."""
    return grid.delimiter != "," and all(
        len(row.cells) == width + 1 and row.cells[0] == str(count) and row.cells[-1]
        for count, row in enumerate(rows, start=1)
    )


def _width(rows: list[Row]) -> int:
    """The number of columns, not counting empty ones or a comment at the end."""
    width = 0
    for _, cells in rows:
        for index in range(width, len(cells)):
            if COMMENT.match(cells[index]):
                break
            if cells[index]:
                width = index + 1
    return width


def _values(
    grid: CellGrid,
    rows: list[Row],
    width: int,
    labels: dict[int, str],
    decimal: str | None,
    pad: bool,
) -> Array:
    """The columns in `labels` as a matrix. With `pad`, unused last cells may be left out."""
    used = list(labels)
    needed = max(used) + 1 if pad and grid.delimiter != " " else width
    cells = []
    for row in rows:
        found = row.cells
        too_short = len(found) < needed and grid.delimiter is not None
        if too_short or (len(found) > width and _width([row]) > width):
            raise _ragged(grid, row, width)
        if len(found) < width:
            found = found + [""] * (width - len(found))
        cells.extend([found[index] for index in used])

    def locate(index: int) -> str:
        row, column = divmod(index, len(used))
        return f"{grid.place(rows[row].number)}, column {labels[used[column]]}"

    return parse_numbers(cells, locate, decimal, grid.delimiter).reshape(len(rows), len(used))


def _ragged(grid: CellGrid, row: Row, width: int) -> InputError:
    if len(row.cells) < width:
        advice = "Write NA for a missing value, and check that the file is complete."
    elif grid.delimiter == ",":
        advice = "If the numbers have decimal commas, separate the columns with semicolons."
    else:
        advice = "Put quotation marks round text that contains the delimiter."
    return InputError(
        f"{grid.place(row.number)}: there are {len(row.cells)} cell(s), but the table has "
        f"{width} columns. {advice}"
    )

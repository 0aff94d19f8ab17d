"""Text files and spreadsheets as rows of cells, before any meaning is given to them."""

import csv
import itertools
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pdeinv.core.errors import InputError
from pdeinv.files.tables.numerals import StoredNumber, is_missing, is_number
from pdeinv.files.tables.spaced_text import aligned_cells
from pdeinv.files.tables.text_marks import unmarked
from pdeinv.files.text import check_unpacked_size, read_text, reading_as

# In order of preference. A space stands for any run of white space.
DELIMITERS = ("\t", ";", "|", ",", " ")

# "#N/A" and "#DIV/0!" are a spreadsheet's cells, not comments.
COMMENT = re.compile(r"(?!#N/?A\b|#[A-Z/0]+[!?])(?:[#%!]+|//)")
_RULE = re.compile(r"[-=_+|:*\s]*[-=_*]{4}[-=_+|:*\s]*|```\w*")
_FIELD_FORMAT = re.compile(r"\d*[sdnSDN]")  # under the header of a USGS RDB file
_FIELD = re.compile(r"[^\s,;|]+")
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_NUMERIC_RUN = re.compile(r"[-+.\deEdD]+[\s,;|][-+.\deEdD\s,;|]*")


class Row(NamedTuple):
    number: int
    cells: list[str]


@dataclass
class CellGrid:
    """The rows that are not empty. `comments` maps a comment's line number to its text."""

    source: str
    rows: list[Row]
    delimiter: str | None = None
    comments: dict[int, str] = field(default_factory=dict)

    def place(self, number: int) -> str:
        return f"{self.source}, {'line' if self.delimiter else 'row'} {number}"


def read_delimited(path: Path, decimal: str | None, encoding: str | None) -> CellGrid:
    lines = read_text(path, encoding).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)  # Excel's convention
    if declared:
        lines[0] = ""
    names = _geo_eas_names(lines)
    if names:
        lines[: len(names) + 2] = [""] * (len(names) + 2)
    delimiter = declared[1] if declared else _find_delimiter(lines, decimal)
    grid = CellGrid(str(path), [], delimiter)
    index = 0
    while index < len(lines):
        line, number = lines[index], index + 1
        index += 1
        if comment := COMMENT.match(line.lstrip()):
            grid.comments[number] = line.lstrip()[comment.end() :].strip(" ")
            continue
        if '"' in line and delimiter != " ":
            cells, index = _quoted_row(lines, index - 1, grid)
        else:
            cells = split_line(line, delimiter)
        if any(cells):
            grid.rows.append(Row(number, list(map(unmarked, cells)) if "'" in line else cells))
    if names:
        grid.rows.insert(0, Row(3, names))
    elif delimiter == " ":
        for index, cells in aligned_cells([lines[row.number - 1] for row in grid.rows]).items():
            grid.rows[index] = grid.rows[index]._replace(cells=cells)
    return grid


def _geo_eas_names(lines: list[str]) -> list[str]:
    """GSLIB and Geo-EAS files have a title, the number of columns, and a line for each name."""
    counted = re.fullmatch(r"\s*(\d{1,4})(\s.*)?", lines[1]) if len(lines) > 3 else None
    count = int(counted[1]) if counted else 0
    names = [line.strip() for line in lines[2 : 2 + count]]
    first = next((line for line in lines[2 + count : 9 + count] if line.strip()), "")
    widths = len(_FIELD.findall(first)), len(first.split()) * (count > 1)  # or decimal commas
    numeric = (looks_like_data(Row(0, _FIELD.findall(name))) for name in names)
    if count not in widths or not all(names) or any(numeric):
        return []
    # Geo-EAS puts a unit after the name.
    return [re.sub(r"(?:\s{2,}|\t)([^(\[\s]\S*).*", r" (\1)", name) for name in names]


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line.strip())]
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _quoted_row(lines: list[str], start: int, grid: CellGrid) -> tuple[list[str], int]:
    """The row at `start`, whose quoted cells may span lines, and the index of the next."""
    delimiter = grid.delimiter or ","
    rest = (lines[index] + "\n" for index in range(start, len(lines)))
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return [cell.strip() for cell in next(reader)], start + reader.line_num
    except csv.Error:
        if lines[start].count('"') % 2:
            raise InputError(f"{grid.place(start + 1)}: a quotation mark is not closed.") from None
        return split_line(lines[start], delimiter), start + 1


def _find_delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter that cuts most lines into numbers and leaves no numbers stuck together."""
    filled = [line for line in lines if line.strip() and not COMMENT.match(line.lstrip())]
    sample = [line[:2000] for line in filled[:: len(filled) // 50 + 1]]
    # A title's words must not outvote a short table.
    body = list(itertools.dropwhile(_is_prose, sample)) or sample

    def score(delimiter: str) -> tuple[int, int]:
        if delimiter == decimal and not any('"' in line for line in sample):
            return 0, 0
        rows = [split_line(line, delimiter) for line in body]
        rows = [row for row in rows if len(row) > 1 and any(map(is_number, row))]
        clean = [row for row in rows if not any(_stuck(cell, delimiter) for cell in row[:20])]
        return len(clean), len(rows)

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if scores[best] == (0, 0):  # One column, or no numbers at all.
        signs = [sign for sign in "\t;," if sign != decimal and sample and sign in sample[0]]
        return signs[0] if signs else " "
    return " " if best == "\t" and _tabs_only_align(filled) else best


def _is_prose(line: str) -> bool:
    return not any(looks_like_data(Row(0, split_line(line, sign))) for sign in DELIMITERS)


def _stuck(cell: str, delimiter: str) -> bool:
    if not _NUMERIC_RUN.fullmatch(cell):
        return False
    return not is_number(cell) or (delimiter == "," and " " in cell)


def _tabs_only_align(lines: list[str]) -> bool:
    """Whether tabs were typed to line the columns up, so that two of them are no empty cell."""
    tabbed = [line for line in lines if "\t" in line]
    return (
        any("\t\t" in line.strip() for line in tabbed)
        and len({line.count("\t") for line in tabbed}) > 1
        and len({len(line.split()) for line in tabbed}) == 1
    )


def is_rule(row: Row) -> bool:
    """Whether a row is only a line drawn under a header or round a table, or fields' widths."""
    filled = [cell for cell in row.cells if cell]
    if all(map(_FIELD_FORMAT.fullmatch, filled)) and any(cell[0].isdigit() for cell in filled):
        return True
    return all(_RULE.fullmatch(cell[:200]) or not cell for cell in row.cells)


def looks_like_data(row: Row) -> bool:
    """Whether most of a row's cells are numbers or marks of a missing one."""
    filled = [cell for cell in row.cells if cell]
    numbers = sum(is_number(cell) or is_missing(cell) for cell in filled)
    return 2 * numbers > len(filled)


def read_workbook(path: Path) -> dict[str, CellGrid]:
    """The sheets of an Excel workbook that are not empty, by name."""
    import openpyxl

    grids = {}
    with reading_as(path, "an Excel workbook"), warnings.catch_warnings(), path.open("rb") as file:
        check_archive(path)
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        size = 0
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some programs record a wrong extent.
            grid = CellGrid(f"{path}, sheet '{sheet.title}'", [])
            for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
                size += 8 * (len(values) + 1)
                check_unpacked_size(path, size)
                cells = [_cell_text(value) for value in values]
                first = next((cell for cell in cells if cell), None)
                if first and (comment := COMMENT.match(first)) and first != "#":
                    grid.comments[number] = "\t".join(cells).replace(comment[0], "", 1)
                elif first:
                    grid.rows.append(Row(number, cells))
            if grid.rows:
                grids[sheet.title] = grid
    return grids


def check_archive(path: Path) -> None:
    """Refuse a zip archive that unpacks past the limit. No member can outgrow its entry."""
    import zipfile

    with zipfile.ZipFile(path) as archive:
        check_unpacked_size(path, sum(member.file_size for member in archive.infolist()))


def _cell_text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value))
    return "" if value is None else str(value).strip()

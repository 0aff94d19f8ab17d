"""Telling the user of columns that were not read, but could change what the rows mean."""

from collections.abc import Collection

from pdeinv.core.errors import notice
from pdeinv.files.tables.headers import name_rank
from pdeinv.files.tables.numerals import is_missing, loose_number
from pdeinv.files.tables.table import Table, Unread
from pdeinv.files.tables.table_file import TableFile

_AT_ONE_TIME = "all rows are taken to hold at one time. Keep only the rows that do"
_AT_ONE_PLACE = "rows that differ only in it are at one place. Check the mesh's axes"
_CONSEQUENCES = {
    "sd": "it says nothing about the noise",
    "variance": "it says nothing about the noise. A column sd can hold its square root",
    "weight": "no row counts less for it. Delete the rows that must not count",
    "unit": "all rows are taken to have one unit. Convert them to one",
    "flag": "every row is used. Delete those that must not be",
    "time": _AT_ONE_TIME,
    "date": _AT_ONE_TIME,
    "test": "all rows are taken for one experiment",
    "type": "all rows are taken for one kind of quantity. Keep only the rows that are",
    "layer": "all rows are taken to lie in one layer. Keep only the rows that do",
    "factor": "the values are used as they stand. Apply it to them",
    "setting": "all rows are taken to be measured alike. Keep only the rows that were",
    "z": _AT_ONE_PLACE,
    "y": _AT_ONE_PLACE,
}


def notice_ignored(table: Table, file: TableFile, handled: Collection[Unread | None] = ()) -> None:
    """One notice for each unread column that matters, unless the caller has `handled` it."""
    for column in table.unread:
        if any(column is other for other in handled):
            continue
        if column.kind.startswith("="):
            _notice_rival(table, file, column)
        elif _matters(table, column):
            notice_column(file, column, f", so {_CONSEQUENCES[column.kind]}")


def notice_column(file: TableFile, column: Unread, reason: str) -> None:
    notice(
        f"{file}: the column '{column.header}' was ignored{reason}. If that is as it should be, "
        f"say so with {file.remedy('ignore', [column.header])}."
    )


def _notice_rival(table: Table, file: TableFile, column: Unread) -> None:
    name = column.kind[1:]
    numbers = [loose_number(cell) for cell in column.cells]
    if any(n is not None and n != own for n, own in zip(numbers, table[name], strict=True)):
        choice = file.remedy("columns", {name: column.header})
        notice_column(
            file, column, f" in favour of '{table.headers[name]}'. To read it, give {choice}"
        )


def _matters(table: Table, column: Unread) -> bool:
    """A column that says the same of every row mostly changes nothing."""
    kind, cells = column.kind, set(column.cells)
    if kind not in _CONSEQUENCES or (kind in ("y", "z") and ("x" not in table or kind in table)):
        return False
    if kind not in ("y", "z") and set(table.columns) <= {"x", "y", "z"}:
        return False  # Positions alone mean the same whatever was measured there.
    if kind == "type" and "rate" not in table and name_rank(column.header) >= 0:
        return False  # the type of a well, and not of what was read in it
    numbers = {loose_number(cell) for cell in cells}
    filled = {cell for cell in cells if not is_missing(cell)}
    if kind in ("sd", "variance"):
        return "sd" not in table and numbers != {None}
    usual = {"weight": {1}, "factor": {0, 1}, "time": {0}}.get(kind)
    if usual and numbers - {None, *usual}:
        return True
    said = {cell.casefold() if (n := loose_number(cell)) is None else n for cell in filled}
    return len(said) + (kind == "flag" and filled != cells) > 1

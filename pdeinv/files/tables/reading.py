"""The one reader of users' tables: delimited text, Excel, NumPy and MATLAB files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, notice, unknown_name
from pdeinv.files.tables.array_files import read_arrays, stored_columns, stored_matrix
from pdeinv.files.tables.cell_grid import CellGrid, read_delimited, read_workbook
from pdeinv.files.tables.column_names import WantedColumns
from pdeinv.files.tables.grid_values import grid_columns, grid_matrix
from pdeinv.files.tables.headers import is_withdrawal
from pdeinv.files.tables.ignored_columns import notice_ignored
from pdeinv.files.tables.layout import find_header
from pdeinv.files.tables.no_data import without_codes, without_missing
from pdeinv.files.tables.table import Table
from pdeinv.files.tables.table_file import TableFile, listed_rows
from pdeinv.files.text import PathLike, checked_file

_ARRAY_FILES = (".npy", ".npz", ".mat")


def read_table(
    path: PathLike,
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
    drop_missing: bool = True,
    decimal: str | None = None,
    sheet: str | None = None,
    rename: Mapping[str, str | int] | None = None,
    encoding: str | None = None,
    missing: Sequence[float | str] = (),
    ignore: Sequence[str] = (),
) -> Table:
    """Read named columns of numbers. docs/input-files.md lists the forms that are understood.

    Args:
        path: Delimited text, or an .xlsx, .npy, .npz or .mat file.
        columns: The columns that must be there. A file without a header has exactly these.
        optional: Columns to read if the header has them.
        drop_missing: Drop rows with a missing value, with a notice. Otherwise they hold NaN.
        decimal: "." or ",", for a file whose numbers do not show it.
        sheet: The sheet of a workbook, or the variable of a .mat or .npz file.
        rename: The file's name for a column, or its number from 1, such as {"value": "head"}.
        encoding: The code page of a text file that is not Unicode, such as "cp1251".
        missing: Numbers and words that mark a missing value, such as [-9999, "dry"].
        ignore: Headers of columns to leave out without a notice.

    Returns:
        A table: `table["x"]` is a column, `rows` has each row's number in the file, and `names`
        each row's name, or is None if no column names them.
    """
    file = TableFile(Path(path), rename or {}, decimal, sheet, encoding, missing, ignore)
    table = load_table(file, columns, optional, drop_missing=drop_missing)
    notice_ignored(table, file)
    header = table.headers.get("rate", "")
    if is_withdrawal(header) and "rate" not in file.columns and (table["rate"] > 0).any():
        remedy = file.remedy("columns", {"rate": header})
        notice(
            f"{file}: '{header}' was read as 'rate' with its sign as it is, but in models.Darcy a "
            f"positive rate injects. If that is right, give {remedy}."
        )
    return table


def load_table(
    file: TableFile,
    columns: Sequence[str],
    optional: Sequence[str] = (),
    *,
    drop_missing: bool = True,
    measured: bool = False,
    planned: bool = False,
) -> Table:
    """As `read_table`, but the caller uses or tells of the unread columns, by `notice_ignored`.

    Args:
        measured: Whether "value" holds data, so that 1e30 can only mark a missing one.
        planned: Whether "value" is of no interest, so that it may hold anything.
    """
    wanted = WantedColumns(columns, optional, file)
    whole = (
        stored_columns(wanted)
        if holds_arrays(file)
        else grid_columns(read_grid(file, wanted), wanted, "value" if planned else None)
    )
    found, rows = {}, whole.rows
    kept = np.ones(len(rows), dtype=bool)
    for name, values in whole.columns.items():
        if planned and name == "value":
            continue
        if name not in ("x", "y"):
            values = without_missing(file, values)
            certain = measured and name == "value"
            values = without_codes(
                file, f"'{name}'", values, lambda m: listed_rows(rows[m]), certain
            )
        missing = np.isnan(values)
        if missing.all() and name not in columns:
            notice(f"{file}: the column '{name}' is empty and was ignored.")
            continue
        if drop_missing:
            if missing.all():
                raise InputError(f"{file}: the column '{name}' holds no numbers.")
            kept &= ~missing
        found[name] = values
    if not kept.any():
        raise InputError(f"{file}: every row lacks one of {', '.join(found)}.")
    if not kept.all():
        notice(
            f"{file}: dropped {np.count_nonzero(~kept)} of {len(kept)} rows for a missing value "
            f"({listed_rows(rows[~kept])})."
        )
    unread = [c for c in whole.unread if not c.kind.startswith("=") or c.kind[1:] in found]
    return replace(whole, columns=found, unread=unread).only(kept)


def read_matrix(file: TableFile | PathLike, variable: str | None = None) -> Array:
    """Read a plain two-dimensional array, with NaN for missing values.

    With a plain path, `variable` names the array of a .mat or .npz file, or a workbook's sheet.
    """
    file = file if isinstance(file, TableFile) else TableFile(Path(file), sheet=variable)
    if file.columns or file.ignore:
        raise InputError(f"{file} is read as a whole matrix, so no columns can be chosen from it.")
    if holds_arrays(file):
        return without_missing(file, stored_matrix(file, read_arrays(file.path), file.sheet))
    return without_missing(file, grid_matrix(read_grid(file), file))


def holds_arrays(file: TableFile) -> bool:
    return checked_file(file.path).suffix.lower() in _ARRAY_FILES


def read_grid(file: TableFile, wanted: WantedColumns | None = None) -> CellGrid:
    """The cells of a text file, or of the one sheet of a workbook that has the `wanted` columns."""
    suffix, sheet = file.path.suffix.lower(), file.sheet
    if suffix in (".xls", ".xlsb", ".ods", ".numbers"):
        raise InputError(f"{file}: this format cannot be read. Save it as .xlsx or .csv.")
    if suffix not in (".xlsx", ".xlsm"):
        if sheet is not None:
            raise InputError(f"{file} is a text file, and has no sheet or variable '{sheet}'.")
        return read_delimited(file.path, file.decimal, file.encoding)

    grids = read_workbook(file.path)
    if not grids:
        raise InputError(f"{file} is empty.")
    if sheet is not None:
        if sheet not in grids:
            raise InputError(f"{file}: {unknown_name('sheet', sheet, grids)}")
        return grids[sheet]
    names = [name for name, grid in grids.items() if _could_hold(grid, wanted)] or list(grids)
    if len(names) > 1:
        raise InputError(
            f"{file} has several sheets: {', '.join(names)}. Name the sheet to use, as with "
            f"{file.remedy('sheet', names[0])}."
        )
    return grids[names[0]]


def _could_hold(grid: CellGrid, wanted: WantedColumns | None) -> bool:
    if wanted is None:
        return True
    try:
        header = find_header(grid, wanted)
    except InputError:
        return False
    return header is not None and wanted.fit(header.cells)

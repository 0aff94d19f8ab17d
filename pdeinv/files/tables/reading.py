"""The one reader of users' tables: delimited text, Excel, NumPy and MATLAB files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import numpy.typing as npt

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, notice, unknown_name
from pdeinv.files.tables.array_files import read_arrays, stored_columns, stored_matrix
from pdeinv.files.tables.cell_grid import CellGrid, read_delimited, read_workbook
from pdeinv.files.tables.column_names import WantedColumns
from pdeinv.files.tables.grid_values import grid_columns, grid_matrix
from pdeinv.files.tables.layout import find_header
from pdeinv.files.text import PathLike, checked_file

_ARRAY_FILES = (".npy", ".npz", ".mat")
_NO_DATA_CODES = (-999.0, -999.25, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -999999.0)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of floats by name.

    Attributes:
        columns: The required columns, and those optional ones that the file has.
        rows: For each kept row, its line or row number in the file, counted from 1.
        kept: For each data row of the file, whether it was kept.
    """

    columns: dict[str, Array]
    rows: IntArray
    kept: npt.NDArray[np.bool_]

    @property
    def dropped(self) -> int:
        """The number of rows dropped for a missing value."""
        return len(self.kept) - len(self.rows)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.rows)


def read_table(
    path: PathLike,
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
    drop_missing: bool = True,
    decimal: str | None = None,
    sheet: str | None = None,
    rename: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Table:
    """Read named columns of numbers. docs/input-files.md lists the forms that are understood.

    Args:
        path: Delimited text, or an .xlsx, .npy, .npz or .mat file.
        columns: The columns that must be there. A file without a header has exactly these.
        optional: Columns to read if the header has them.
        drop_missing: Drop rows with a missing value, with a notice. Otherwise they hold NaN.
        decimal: "." or ",", for a file whose numbers do not show it.
        sheet: The sheet of a workbook, or the variable of a .mat or .npz file.
        rename: The file's name for a column, such as {"value": "head"}.
        encoding: The code page of a text file that is not Unicode, such as "cp1251".
    """
    file = checked_file(path)
    wanted = WantedColumns(columns, optional, rename or {})
    if file.suffix.lower() in _ARRAY_FILES:
        found = stored_columns(file, wanted, sheet)
        rows = np.arange(1, len(found[columns[0]]) + 1)
    else:
        grid = _read_grid(file, sheet, decimal, encoding, wanted)
        found, numbers = grid_columns(grid, wanted, decimal)
        rows = np.array(numbers)

    kept = np.ones(len(rows), dtype=bool)
    for name, values in list(found.items()):
        missing = np.isnan(values)
        if missing.all() and name not in columns:
            notice(f"{file}: the column '{name}' is empty and was ignored.")
            del found[name]
        elif drop_missing:
            if missing.all():
                raise InputError(f"{file}: the column '{name}' holds no numbers.")
            kept &= ~missing
        if name not in ("x", "y") and (coded := np.isin(values, _NO_DATA_CODES)).any():
            notice(
                f"{file}: '{name}' is {values[coded][0]:g} in {_listed(rows[coded])}, which was "
                "read as a number. If it marks a missing value, write NA instead."
            )
    if not kept.any():
        raise InputError(f"{file}: every row lacks one of {', '.join(found)}.")
    if not kept.all():
        notice(
            f"{file}: dropped {np.count_nonzero(~kept)} of {len(kept)} rows for a missing value "
            f"({_listed(rows[~kept])})."
        )
    return Table({name: values[kept] for name, values in found.items()}, rows[kept], kept)


def read_matrix(
    path: PathLike, variable: str | None = None, *, decimal: str | None = None
) -> Array:
    """Read a plain two-dimensional array, with NaN for missing values.

    `variable` names the array of a .mat or .npz file, or the sheet of a workbook.
    """
    file = checked_file(path)
    if file.suffix.lower() in _ARRAY_FILES:
        return stored_matrix(file, read_arrays(file), variable)
    return grid_matrix(_read_grid(file, variable, decimal), decimal)


def _read_grid(
    file: Path,
    sheet: str | None,
    decimal: str | None,
    encoding: str | None = None,
    wanted: WantedColumns | None = None,
) -> CellGrid:
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    if file.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
        raise InputError(f"{file}: this format cannot be read. Save it as .xlsx or .csv.")
    if file.suffix.lower() not in (".xlsx", ".xlsm"):
        if sheet is not None:
            raise InputError(f"{file} is a text file, and has no sheet or variable '{sheet}'.")
        return read_delimited(file, decimal, encoding)

    grids = read_workbook(file)
    if not grids:
        raise InputError(f"{file} is empty.")
    if sheet is not None:
        if sheet not in grids:
            raise InputError(f"{file}: {unknown_name('sheet', sheet, grids)}")
        return grids[sheet]
    names = [name for name, grid in grids.items() if _could_hold(grid, wanted)] or list(grids)
    if len(names) > 1:
        raise InputError(f"{file} has several sheets: {', '.join(names)}. Name the sheet to use.")
    return grids[names[0]]


def _could_hold(grid: CellGrid, wanted: WantedColumns | None) -> bool:
    if wanted is None:
        return True
    try:
        header = find_header(grid, wanted)
    except InputError:
        return False
    return header is not None and wanted.fit(header.cells)


def _listed(rows: IntArray) -> str:
    more = f" and {len(rows) - 8} more" if len(rows) > 8 else ""
    return f"row{'s' if len(rows) > 1 else ''} {', '.join(map(str, rows[:8]))}{more}"

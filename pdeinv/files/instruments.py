"""EIT measurements, from files of named arrays and from plain tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.files.tables.array_files import read_arrays
from pdeinv.files.tables.ignored_columns import notice_column, notice_ignored
from pdeinv.files.tables.no_data import without_codes, without_missing
from pdeinv.files.tables.reading import load_table, read_matrix
from pdeinv.files.tables.table import Table
from pdeinv.files.tables.table_file import TableFile
from pdeinv.files.text import PathLike, checked_file

# Ours, then KTC2023's and KIT4's. Case does not matter.
_VARIABLES = {
    "voltages": ("voltages", "Uel", "Uelref"),
    "injections": ("injections", "Inj", "Injref", "CurrentPattern"),
    "measurements": ("measurements", "Mpat", "MeasPattern"),
}
_PLACES = ("injection", "measurement")


class EITData(NamedTuple):
    """What a file holds.

    Attributes:
        voltages: A row for each injection and a column for each measurement; NaN where missing.
        injections, measurements: The patterns, with a row for each electrode, if it has them.
    """

    voltages: Array
    injections: Array | None = None
    measurements: Array | None = None


def read_eit(
    path: PathLike,
    shape: tuple[int, int] | None = None,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    rename: Mapping[str, str | int] | None = None,
    encoding: str | None = None,
    missing: Sequence[float | str] = (),
    ignore: Sequence[str] = (),
) -> EITData:
    """Read a .mat or .npz file as in KTC2023 and KIT4, or a table. See docs/eit.md.

    Args:
        shape: The numbers of injections and of measurements, for a file without patterns.
            A file with patterns has its own.
        decimal, sheet, rename, encoding, missing, ignore: As for `read_table`. In a .mat or .npz
            file, `sheet` names the variable that holds the voltages.
    """
    file = TableFile(Path(path), rename or {}, decimal, sheet, encoding, missing, ignore)
    return load_eit(file, shape)


def load_eit(file: TableFile, shape: tuple[int, int] | None) -> EITData:
    found = _variables(file)
    injections, measurements = found.get("injections"), found.get("measurements")
    counts = [
        own.shape[1] if own is not None else shape and shape[axis]
        for axis, own in enumerate((injections, measurements))
    ]
    voltages = _matrix(file, found["voltages"], counts) if found else _from_table(file, counts)
    if np.isinf(voltages).any():
        raise InputError(f"{file}: a voltage is infinite. Mark a missing one with NaN.")
    return EITData(voltages, injections, measurements)


def stored_patterns(file: TableFile) -> dict[str, Array]:
    """The "injections" and "measurements" that a file holds, if any."""
    return {role: matrix for role, matrix in _variables(file).items() if role != "voltages"}


def _variables(file: TableFile) -> dict[str, Array]:
    if checked_file(file.path).suffix.lower() not in (".mat", ".npz"):
        return {}
    arrays, found = read_arrays(file.path), {}
    by_name = {name.rpartition(".")[2].lower(): array for name, array in arrays.items()}
    if {"value", *_PLACES} <= by_name.keys() or file.columns:
        return {}  # the columns of a table
    variables: dict[str, Sequence[str]] = dict(_VARIABLES)
    if file.sheet is not None:
        if file.sheet not in arrays:
            raise InputError(f"{file}: {unknown_name('variable', file.sheet, arrays)}")
        variables["voltages"], by_name[file.sheet.lower()] = [file.sheet], arrays[file.sheet]
    for role, names in variables.items():
        if name := next((name for name in names if name.lower() in by_name), None):
            array = by_name[name.lower()]
            if array.ndim > 2 or not array.size:
                raise InputError(f"{file}: '{name}' has the shape {array.shape}, and is no table.")
            found[role] = array.reshape(-1, 1) if array.ndim < 2 else array
            if name.rpartition(".")[2].lower().startswith("uel"):  # a column for each injection
                found[role] = found[role].T
    if "voltages" not in found:
        patterns = {name.lower() for names in _VARIABLES.values() for name in names}
        spare = [name for name in arrays if name.lower() not in patterns] or list(arrays)
        raise InputError(
            f"{file} has none of the variables {', '.join(_VARIABLES['voltages'])}. "
            f"It has: {', '.join(arrays)}. Name the one that holds the voltages, as with "
            f"{file.remedy('sheet', max(spare, key=lambda name: arrays[name].size))}."
        )
    for role in found.keys() - {"voltages"}:
        found[role][:, np.isnan(found[role]).all(axis=0)] = 0.0  # a pattern that was left out
    if len(found) == 3 and len(found["injections"]) != len(found["measurements"]):
        raise InputError(
            f"{file}: the injections have {len(found['injections'])} rows and the measurements "
            f"{len(found['measurements'])}, but each needs a row for each electrode."
        )
    return found


def _arranged(file: TableFile, values: Array, counts: list[int | None]) -> Array:
    """A row for each injection. A matrix is transposed if it fits no other way."""
    injections, measurements = counts
    if (
        injections
        and measurements
        and 1 in values.shape
        and values.size == injections * measurements
    ):
        return values.reshape(injections, measurements)
    for matrix in (values, values.T):
        if all(count in (None, size) for count, size in zip(counts, matrix.shape, strict=True)):
            return matrix
    held = " by ".join(str(size) for size in values.shape if size > 1) or 1
    raise InputError(
        f"{file} has {held} voltages, but the patterns make "
        f"{injections or 'some'} injections of {measurements or 'some'} measurements."
    )


def _matrix(file: TableFile, values: Array, counts: list[int | None]) -> Array:
    def places(coded: Any) -> str:
        injection, measurement = np.argwhere(coded)[0] + 1
        more = f" and {coded.sum() - 1} more" * bool(coded.sum() > 1)
        return f"measurement {measurement} of injection {injection}{more}"

    voltages = without_missing(file, _arranged(file, values, counts))
    return without_codes(file, "the voltage", voltages, places, measured=True)


def _names_places(file: TableFile) -> bool:
    try:
        return bool(load_table(file, _PLACES, drop_missing=False).headers)
    except InputError:
        return False


def _from_table(file: TableFile, counts: list[int | None]) -> Array:
    """Columns named injection, measurement and value, or else a bare matrix or vector."""
    try:
        table = load_table(file, ["value"], _PLACES, drop_missing=False, measured=True)
    except InputError as as_columns:
        if file.columns or file.ignore or _names_places(file):
            raise
        try:
            return _matrix(file, read_matrix(file), counts)
        except InputError as as_matrix:
            if str(as_matrix) == str(as_columns):
                raise
            raise InputError(
                f"{as_matrix} Nor can it be read by named columns: {as_columns}"
            ) from None
    notice_ignored(table, file)
    if not any(name in table for name in _PLACES):
        for column in table.unread:
            if column.kind == "other" and 1 < len(set(column.cells)) < len(table):
                order = "so the rows are taken in the patterns' order. To give another, add "
                notice_column(file, column, f", {order}the columns injection and measurement")
                break
        return _arranged(file, table["value"][:, None], counts)
    if not all(name in table for name in _PLACES):
        load_table(file, ["value", *_PLACES])  # Its error says which is absent, and what to do.
    shape, flat = _places(file, table, counts)
    voltages = np.full(shape, np.nan)
    voltages.flat[flat] = table["value"]
    return voltages


def listed_places(file: TableFile, shape: tuple[int, int]) -> IntArray | None:
    """Of each row of a table among all voltages, if it has the columns that say so."""
    try:
        table = load_table(file, _PLACES, ["value"], drop_missing=False, planned=True)
    except InputError:
        return None
    return _places(file, table, [*shape])[1] if table.headers else None


def _places(file: TableFile, table: Table, counts: list[int | None]) -> tuple[list[int], IntArray]:
    """The shape of all voltages, and each row's place among them."""
    places = []
    for name, count in zip(_PLACES, counts, strict=True):
        numbers, most = table[name], count or 10_000
        if (wrong := ~((numbers >= 1) & (numbers <= most) & (numbers % 1 == 0))).any():
            raise InputError(
                f"{file}, row {table.rows[wrong][0]}: {name} must be a whole number from 1 to "
                f"{most}, not {numbers[wrong][0]:g}."
            )
        places.append(numbers.astype(int) - 1)
    shape = [count or place.max() + 1 for count, place in zip(counts, places, strict=True)]
    flat = np.ravel_multi_index(places, shape)
    repeated = np.setdiff1d(np.arange(len(flat)), np.unique(flat, return_index=True)[1])
    if len(repeated):
        raise InputError(
            f"{file}, row {table.rows[repeated[0]]}: this measurement is listed twice."
        )
    return shape, flat

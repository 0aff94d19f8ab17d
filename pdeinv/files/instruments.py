"""EIT measurements, from files of named arrays and from plain tables."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.files.tables.array_files import read_arrays
from pdeinv.files.tables.reading import read_matrix, read_table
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


def read_eit(path: PathLike, shape: tuple[int, int] | None = None) -> EITData:
    """Read a .mat or .npz file as in KTC2023 and KIT4, or a table. See docs/eit.md.

    Args:
        shape: The numbers of injections and of measurements, for a file without patterns.
            A file with patterns has its own.
    """
    file = checked_file(path)
    found = _variables(file)
    injections, measurements = found.get("injections"), found.get("measurements")
    counts = [
        own.shape[1] if own is not None else shape and shape[axis]
        for axis, own in enumerate((injections, measurements))
    ]
    voltages = _arranged(file, found["voltages"], counts) if found else _from_table(file, counts)
    if np.isinf(voltages).any():
        raise InputError(f"{file}: a voltage is infinite. Mark a missing one with NaN.")
    return EITData(voltages, injections, measurements)


def stored_patterns(path: PathLike) -> dict[str, Array]:
    """The "injections" and "measurements" that a file holds, if any."""
    found = _variables(checked_file(path))
    return {role: matrix for role, matrix in found.items() if role != "voltages"}


def _variables(file: Path) -> dict[str, Array]:
    if file.suffix.lower() not in (".mat", ".npz"):
        return {}
    arrays, found = read_arrays(file), {}
    by_name = {name.rpartition(".")[2].lower(): array for name, array in arrays.items()}
    for role, names in _VARIABLES.items():
        if name := next((name for name in names if name.lower() in by_name), None):
            array = by_name[name.lower()]
            if array.ndim > 2 or not array.size:
                raise InputError(f"{file}: '{name}' has the shape {array.shape}, and is no table.")
            found[role] = array.reshape(-1, 1) if array.ndim < 2 else array
            if name.startswith("Uel"):  # a column for each injection
                found[role] = found[role].T
    if "voltages" not in found:
        raise InputError(
            f"{file} has none of the variables {', '.join(_VARIABLES['voltages'])}. "
            f"It has: {', '.join(arrays)}."
        )
    for role in found.keys() - {"voltages"}:
        found[role][:, np.isnan(found[role]).all(axis=0)] = 0.0  # a pattern that was left out
    if len(found) == 3 and len(found["injections"]) != len(found["measurements"]):
        raise InputError(
            f"{file}: the injections have {len(found['injections'])} rows and the measurements "
            f"{len(found['measurements'])}, but each needs a row for each electrode."
        )
    return found


def _arranged(file: Path, values: Array, counts: list[int | None]) -> Array:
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


def _from_table(file: Path, counts: list[int | None]) -> Array:
    """Columns named injection, measurement and value, or else a bare matrix or vector."""
    try:
        table = read_table(file, ["value"], optional=_PLACES, drop_missing=False)
    except InputError as as_columns:
        try:
            return _arranged(file, read_matrix(file), counts)
        except InputError as as_matrix:
            raise InputError(
                f"{as_matrix} Nor can it be read by named columns: {as_columns}"
            ) from None
    if not any(name in table for name in _PLACES):
        return _arranged(file, table["value"][:, None], counts)
    if absent := [name for name in _PLACES if name not in table]:
        raise InputError(f"{file} has no column '{absent[0]}'.")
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
    voltages = np.full(shape, np.nan)
    voltages.flat[flat] = table["value"]
    return voltages

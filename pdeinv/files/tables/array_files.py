"""Tables and matrices from files of named arrays: .npy, .npz and .mat."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.files.tables.cell_grid import check_archive
from pdeinv.files.tables.column_names import WantedColumns, notice_mixed_units
from pdeinv.files.tables.matlab import read_matlab
from pdeinv.files.tables.table import Table, Unread
from pdeinv.files.tables.table_file import TableFile
from pdeinv.files.text import check_unpacked_size, reading_as


def read_arrays(path: Path) -> dict[str, Array]:
    """The real arrays of a file. The fields of a record array count as arrays of their own."""
    if path.suffix.lower() == ".mat":
        return read_matlab(path)
    with reading_as(path, "a NumPy file"), path.open("rb") as file:
        start = file.read(256)
        if start.startswith(b"PK"):
            check_archive(path)
        elif not start.startswith(b"\x93NUMPY"):
            raise InputError(f"{path} is not a NumPy file.")
        elif b"'|O'" in start:
            raise InputError(
                f"{path} holds pickled Python objects, which are never loaded. Save an array of "
                "numbers instead."
            )
        file.seek(0)
        stored: dict[str, Any]
        if start.startswith(b"PK"):
            stored = dict(np.load(file, allow_pickle=False))
        else:
            # Mapping checks the header's shape against the file, and allocates nothing.
            stored = {path.stem: np.load(path, mmap_mode="r", allow_pickle=False)}
        for name, array in list(stored.items()):
            for field in array.dtype.names or ():
                stored[f"{name}.{field}"] = array[field]
        real = {name: array for name, array in stored.items() if array.dtype.kind in "biuf"}
        check_unpacked_size(path, sum(8 * array.size for array in real.values()))
        if not real:
            raise InputError(f"{path} holds no array of real numbers.")
        return {name: np.array(array, dtype=float) for name, array in real.items()}


def stored_matrix(file: TableFile, arrays: Mapping[str, Array], variable: str | None) -> Array:
    """The array `variable`, or the only one there is, with two dimensions."""
    path = file.path
    if variable is None:
        names = [name for name, array in arrays.items() if array.size > 1] or list(arrays)
        if len(names) > 1:
            raise InputError(
                f"{path} holds several arrays: {', '.join(names)}. Name the one to use, as with "
                f"{file.remedy('sheet', names[0])}."
            )
        variable = names[0]
    if variable not in arrays:
        raise InputError(f"{path}: {unknown_name('variable', variable, arrays)}")
    array = arrays[variable]
    if array.ndim > 2 or array.size == 0:
        raise InputError(f"{path}: '{variable}' has the shape {array.shape}, and is no table.")
    matrix = array if array.ndim == 2 else array.reshape(-1, 1)
    if np.isinf(matrix).any():
        row = np.argwhere(np.isinf(matrix))[0, 0] + 1
        raise InputError(f"{path}, row {row}: '{variable}' has an infinite value.")
    return matrix


def stored_columns(wanted: WantedColumns) -> Table:
    """Columns from one matrix in their order, or from vectors by their names."""
    file, path, variable = wanted.file, wanted.file.path, wanted.file.sheet
    arrays = read_arrays(path)
    prefix = "" if variable is None else f"{variable}."
    vectors = [
        name
        for name, array in arrays.items()
        if name.startswith(prefix) and array.size == max(array.shape, default=1)
    ]
    header = [name.rpartition(".")[2] for name in vectors]
    several = len(vectors) > 1 and all(arrays[name].size > 1 for name in vectors[:2])
    if variable not in arrays and (wanted.fit(header) or several):
        positions = wanted.positions(header, str(path))
        columns = {k: stored_matrix(file, arrays, vectors[i]).ravel() for k, i in positions.items()}
        if len({len(column) for column in columns.values()}) > 1:
            lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
            raise InputError(f"{path}: the columns differ in their number of values: {lengths}.")
        size = len(columns[wanted.required[0]])
        unread = [
            Unread(header[i], kind, [f"{value:.15g}" for value in arrays[vectors[i]].flat])
            for i, kind in wanted.unread(header, positions).items()
            if kind != "other" and arrays[vectors[i]].size == size
        ]
        headers = {name: header[index] for name, index in positions.items()}
        notice_mixed_units(headers, str(path))
        return Table(columns, np.arange(1, size + 1), np.ones(size, dtype=bool), headers, unread)
    matrix = stored_matrix(file, arrays, variable)
    if len(wanted.required) == 1 == len(matrix):
        matrix = matrix.T
    positions = wanted.in_order(matrix.shape[1], str(path))
    columns = {name: matrix[:, index] for name, index in positions.items()}
    return Table(columns, np.arange(1, len(matrix) + 1), np.ones(len(matrix), dtype=bool))

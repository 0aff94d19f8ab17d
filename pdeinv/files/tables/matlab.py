"""The numeric variables of MATLAB files."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, notice
from pdeinv.files.text import PathLike, check_unpacked_size, checked_file, reading_as

_HEADER_BYTES = 128
_COMPRESSED = 15
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def read_matlab(path: PathLike) -> dict[str, Array]:
    """The real numeric variables of a .mat file of any version, in MATLAB's shapes.

    Sparse matrices come back full, and the fields of a struct are named "struct.field".
    Text, cell arrays and objects are left out.
    """
    import h5py

    file = checked_file(path)
    variables = {}
    with reading_as(file, "a MATLAB file"):
        budget = _Budget(file)
        found = _read_hdf5(file, budget) if h5py.is_hdf5(file) else _read_classic(file, budget)
        for name, values in found:
            if np.iscomplexobj(values) and np.nan_to_num(values.imag).any():
                notice(
                    f"{file}: '{name}' is complex and was left out. Save its real part or its "
                    "modulus instead."
                )
            else:
                variables[name] = np.ascontiguousarray(values.real, dtype=float)
    if not variables:
        raise InputError(
            f"{file} holds no real numeric arrays. Convert a MATLAB table with table2array, or "
            "save it with writetable."
        )
    return variables


class _Budget:
    """Counts the bytes of the arrays as floats, before each is made."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, 0

    def add(self, shape: tuple[int, ...]) -> None:
        self.size += 8 * math.prod(map(int, shape))
        check_unpacked_size(self.path, self.size)


def _read_classic(path: Path, budget: _Budget) -> Iterator[tuple[str, Any]]:
    import scipy.io
    import scipy.sparse

    def numeric(name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if scipy.sparse.issparse(value):
            budget.add(value.shape)
            value = value.tocsc()
            value.check_format(full_check=True)
            yield name, value.toarray()
        elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from numeric(f"{name}.{field}", value[field].item())
        elif type(value) is np.ndarray and value.dtype.kind in "biufc":
            budget.add(value.shape)
            yield name, value

    check_unpacked_size(path, _declared_size(path))
    with path.open("rb") as file:
        content = scipy.io.loadmat(file, spmatrix=False)
    for name, value in content.items():
        if not name.startswith("__"):
            yield from numeric(name, value)


def _declared_size(path: Path) -> int:
    """The bytes that the variables of a version 5 to 7 file say they unpack to."""
    size, end = 0, path.stat().st_size
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        while order and len(tag := file.read(8)) == 8:
            kind, stored = struct.unpack(f"{order}II", tag)
            following = file.tell() + stored
            if following > end:
                raise InputError(f"{path} is cut short: its last variable is incomplete.")
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(stored, 4096)), 8)
            size += struct.unpack(f"{order}II", tag)[1]
            file.seek(following)
    return size


def _read_hdf5(path: Path, budget: _Budget) -> Iterator[tuple[str, Any]]:
    """Version 7.3 is HDF5, with the axes in reverse order."""
    import h5py
    import scipy.sparse

    def load(dataset: Any) -> Any:
        budget.add(dataset.shape)
        values = np.asarray(dataset[()])
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def numeric(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for name in group:
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            kind = np.asarray(item.attrs.get("MATLAB_class", "")).astype(str).item()
            if "MATLAB_sparse" in item.attrs:
                shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
                budget.add(shape)
                keys = ("data", "ir", "jc")  # A matrix of zeros has only the last.
                parts = [load(item[key]) if key in item else np.empty(0, int) for key in keys]
                matrix = scipy.sparse.csc_array(tuple(parts), shape=shape)
                matrix.check_format(full_check=True)
                yield prefix + name, matrix.toarray()
            elif isinstance(item, h5py.Group):
                if kind == "struct":
                    yield from numeric(item, f"{prefix}{name}.")
            elif kind.startswith(_NUMERIC_CLASSES):
                empty = item.attrs.get("MATLAB_empty", 0)
                yield prefix + name, np.empty((0, 0)) if empty else load(item).T

    with h5py.File(path, "r", locking=False) as file:
        yield from numeric(file, "")

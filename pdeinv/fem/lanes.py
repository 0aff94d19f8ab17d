"""All shifts of a small diffusion problem at once, by the vector arithmetic in lanes.c.

The shifts share one pattern, so four of them are factored for about the cost of one.
"""

import ctypes
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import SolveError
from pdeinv.fem.diffusion import Term

SOURCE = Path(__file__).with_suffix(".c")
_LANES = 4


class LaneDiffusion:
    """What `shifted.EachShift` does, on one rank. Its arrays are by group of four shifts.

    Args:
        library: The compiled `SOURCE`.
        sensors: A column of weights on the unknowns for each sensor.
    """

    def __init__(
        self,
        library: ctypes.CDLL,
        name: str,
        terms: Sequence[Term],
        sensors: Array,
        driven: int,
        reciprocal: bool,
        shifts: Array,
    ) -> None:
        from scipy import sparse

        self._library, self._name, self._size = library, name, len(sensors)
        self._driven, self._reciprocal, self._count = driven, reciprocal, len(shifts)
        self._shifts = np.pad(shifts, (0, -len(shifts) % _LANES), "edge").reshape(-1, _LANES)
        self._shifted, size = [int(term.shifted) for term in terms], self._size
        entries: list[Any] = [_entries(term) for term in terms]
        order = _order(size, *(np.concatenate([each[k] for each in entries]) for k in (0, 1)))
        keys = [order[columns] * size + order[rows] for rows, columns, _, _ in entries]
        lower = [order[rows] >= order[columns] for rows, columns, _, _ in entries]
        pattern = np.unique(np.concatenate(list(map(np.compress, lower, keys))))
        self._assemblies = [
            sparse.csr_array(
                (values[kept], (pattern.searchsorted(own[kept]), elements[kept])),
                shape=(len(pattern), len(term.blocks.values)),
            )
            for term, (_, _, elements, values), own, kept in zip(
                terms, entries, keys, lower, strict=True
            )
        ]
        self._transposes = [assembly.T.tocsr() for assembly in self._assemblies]
        columns, rows = np.divmod(pattern, size)
        self._matrix = columns.searchsorted(np.arange(size + 1)).astype("i4"), rows.astype("i4")
        self._factor, self._factor_rows = _factor_pattern(*self._matrix)
        self._scratch = np.empty((1, len(self._factor[1]), _LANES))
        touched = np.flatnonzero(sensors.any(axis=1))
        self._order, self._touched, self._sensors = order, order[touched], sensors[touched]

    def _call(self, name: str, *arguments: Any) -> int:
        """Arrays must be contiguous."""
        converted = [
            ctypes.c_int64(x) if isinstance(x, int) else ctypes.c_void_p(x.ctypes.data)
            for x in (self._size, *arguments)
        ]
        return getattr(self._library, name)(*converted)

    def _matrices(self, coefficients: Sequence[Array | None]) -> Array:
        """The entries of K and of M."""
        entries = np.zeros((2, len(self._matrix[1])))
        for shifted, assembly, c in zip(self._shifted, self._assemblies, coefficients, strict=True):
            if c is not None:
                entries[shifted] += assembly @ c
        return entries

    def _fields(self, coefficients: Sequence[Array], count: int) -> tuple[Array, Array]:
        """The factors, and the fields of the first `count` sensors. Reciprocity keeps no factor."""
        groups, matrices = len(self._shifts), self._matrices(coefficients)
        factors = (
            self._scratch if self._reciprocal else np.empty((groups, *self._scratch.shape[1:]))
        )
        fields, work = np.zeros((groups, self._size, count, _LANES)), np.zeros((self._size, _LANES))
        fields[:, self._touched] = self._sensors[:, :count, None]
        patterns = *self._matrix, *self._factor, *self._factor_rows
        for group, shifts in enumerate(self._shifts):
            factor = factors[group % len(factors)]
            if self._call("factor", *patterns, *matrices, shifts, work, factor):
                raise SolveError(
                    f"The {self._name} solver failed: its matrix is singular to rounding, because "
                    "some coefficients are too small beside others to hold the solution in place."
                )
            self._call("solve", *self._factor, factor, count, fields[group])
        return factors, fields

    def _by_shift(self, readings: Array) -> Array:
        """From (group, sensor, load, lane) to (shift, sensor, load)."""
        return readings.transpose(0, 3, 1, 2).reshape(-1, *readings.shape[1:3])[: self._count]

    def _read(self, fields: Array) -> Array:
        near = fields[:, self._touched, : self._driven].reshape(len(fields), len(self._touched), -1)
        readings = self._sensors.T @ near
        return self._by_shift(readings.reshape(len(fields), -1, self._driven, _LANES))

    def evaluate(self, *coefficients: Array) -> Array:
        return self._read(self._fields(coefficients, self._driven)[1])

    def with_fields(self, weights: Array, *coefficients: Array) -> tuple[Array, Array]:
        fields = self._fields(coefficients, self._driven)[1]
        groups, sums = len(fields), weights.shape[2]
        padded = np.zeros((groups * _LANES, self._driven, sums))
        padded[: self._count] = weights
        grouped = padded.reshape(groups, _LANES, -1, sums).swapaxes(1, 2).reshape(groups, -1, sums)
        summed = (fields.reshape(groups, self._size, -1) @ grouped).sum(axis=0)
        return self._read(fields), summed[self._order]

    def linearize(self, *coefficients: Array) -> tuple[Array, Any, Any]:
        groups, count, sensors = len(self._shifts), self._driven, self._sensors.shape[1]
        stride = sensors if self._reciprocal else count
        factors, fields = self._fields(coefficients, stride)

        def jacobian(changes: Sequence[Array | None]) -> Array:
            matrices, loads = self._matrices(changes), np.empty((groups, self._size, count, _LANES))
            products = np.empty((groups, sensors, count, _LANES))
            for group, (shifts, x, y) in enumerate(zip(self._shifts, fields, loads, strict=True)):
                self._call("multiply", *self._matrix, *matrices, shifts, count, stride, x, y)
                if self._reciprocal:
                    self._call("overlap", count, stride, x, y, products[group])
                else:
                    self._call("solve", *self._factor, factors[group], count, y)
            return -(self._by_shift(products) if self._reciprocal else self._read(loads))

        def adjoint(weights: Array) -> list[Array]:
            padded = np.zeros((groups * _LANES, sensors, count))
            padded[: self._count] = -weights
            grouped = padded.reshape(groups, _LANES, sensors, count).transpose(0, 2, 3, 1).copy()
            sums, y = np.zeros((2, len(self._matrix[1]))), np.empty((self._size, count, _LANES))
            for group, (shifts, x, w) in enumerate(zip(self._shifts, fields, grouped, strict=True)):
                if self._reciprocal:
                    self._call("combine", count, stride, x, w, y)
                else:
                    y[:], y[self._touched] = 0.0, np.tensordot(self._sensors, w, 1)
                    self._call("solve", *self._factor, factors[group], count, y)
                self._call("by_entries", *self._matrix, shifts, count, stride, x, y, *sums)
            return [t @ sums[k] for t, k in zip(self._transposes, self._shifted, strict=True)]

        return self._read(fields), jacobian, adjoint


def _entries(term: Term) -> tuple[IntArray, IntArray, IntArray, Array]:
    """The row, column, element and value of each entry of a term's blocks."""
    unknowns, blocks = term.blocks
    free = unknowns >= 0
    element, i, j = np.nonzero(free[:, :, None] & free[:, None, :] & (blocks != 0))
    return unknowns[element, i], unknowns[element, j], element, blocks[element, i, j]


def _order(size: int, rows: IntArray, columns: IntArray) -> IntArray:
    """Each unknown's place in SuperLU's order of minimum degree, which keeps the factor sparse."""
    from scipy import sparse

    graph = sparse.csc_array((np.where(rows == columns, 1e3, -1.0), (rows, columns)), (size, size))
    options = {"SymmetricMode": True}
    factors = sparse.linalg.splu(graph, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return factors.perm_c.astype(np.int64)


def _factor_pattern(starts: IntArray, rows: IntArray) -> tuple[list[IntArray], list[IntArray]]:
    """L by columns; and by rows without its diagonal, as `factor` in lanes.c takes it."""
    columns = [set(own.tolist()) for own in np.split(rows, starts[1:-1])]
    filled = []
    for column in columns:
        filled.append(own := sorted(column))
        if len(own) > 1:  # eliminating an unknown joins its later neighbours
            columns[own[1]].update(own[1:])
    counts = list(map(len, filled))
    rows, owners = np.concatenate(filled), np.arange(len(filled)).repeat(counts)
    places = np.flatnonzero(rows > owners)
    places = places[np.argsort(rows[places], kind="stable")]
    by_rows = rows[places].searchsorted(np.arange(len(filled) + 1)), owners[places], places
    alike = [own[1:] == later for own, later in zip(filled, [*filled[1:], None], strict=True)]
    by_columns = np.cumsum([0, *counts]), rows
    return [a.astype("i4") for a in by_columns], [np.array(a, "i4") for a in (*by_rows, alike)]

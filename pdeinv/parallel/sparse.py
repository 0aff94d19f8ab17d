"""Distributed sparse matrices that act on NumPy arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.parallel.backend import MPI, PETSc
from pdeinv.parallel.ranks import sum_over


def through_vecs(action: Callable[[Any, Any], None], source: Any, target: Any, x: Array) -> Array:
    """Apply a PETSc `action` to an array, or to each of its columns, without copying."""
    columns = np.ascontiguousarray(x.T, dtype=float)
    result = np.zeros((*columns.shape[:-1], target.getLocalSize()))
    several = x.ndim == 2 and len(columns) != 1
    for column, out in zip(columns, result, strict=True) if several else [(columns, result)]:
        source.placeArray(column)
        target.placeArray(out)
        try:
            action(source, target)
        finally:
            source.resetArray()
            target.resetArray()
    return result.T


class SparseMap:
    """A linear map between distributed arrays; PETSc moves whatever crosses ranks."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix = matrix
        self._input, self._output = matrix.createVecs()

    @classmethod
    def from_rows(
        cls, comm: MPI.Intracomm, input_size: int, columns: IntArray, weights: Array
    ) -> SparseMap:
        """Output i on this rank is the sum over j of `weights[i, j] * x[columns[i, j]]`.

        `input_size` is this rank's share of x, and `columns` count through the ranks in order.
        Negative columns and zero weights are left out; no column may repeat within a row.
        """
        kept = (columns >= 0) & (weights != 0)
        offsets = np.zeros(len(columns) + 1, dtype=PETSc.IntType)
        np.cumsum(kept.sum(axis=1), out=offsets[1:])
        matrix = PETSc.Mat().create(comm)
        matrix.setSizes(((len(columns), None), (input_size, None)))
        matrix.setType("aij")
        matrix.setPreallocationCSR(
            (offsets, columns[kept].astype(PETSc.IntType, copy=False), weights[kept])
        )
        matrix.assemble()
        return cls(matrix)

    @classmethod
    def picking(
        cls, comm: MPI.Intracomm, input_size: int, columns: IntArray, weights: Any = 1.0
    ) -> SparseMap:
        """Output i on this rank is `weights[i] * x[columns[i]]`."""
        weights = np.broadcast_to(weights, columns.shape)
        return cls.from_rows(comm, input_size, columns[:, None], weights[:, None])

    def apply(self, x: Array) -> Array:
        return through_vecs(self.matrix.mult, self._input, self._output, x)

    def adjoint(self, y: Array) -> Array:
        return through_vecs(self.matrix.multTranspose, self._output, self._input, y)

    def transposed(self) -> SparseMap:
        """The adjoint as a matrix of its own, which PETSc applies faster."""
        return SparseMap(self.matrix.transpose(PETSc.Mat()))


class PointMap:
    """From a distributed vector to a few weighted sums of it, whole on every rank.

    Args:
        count: The number of sums.
        owned: Which of them this rank computes, from its rows of `columns` and `weights`.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        input_size: int,
        count: int,
        owned: IntArray,
        columns: IntArray,
        weights: Array,
    ) -> None:
        self._comm, self.count, self._owned = comm, count, owned
        self._map = SparseMap.from_rows(comm, input_size, columns, weights)
        self._owns_all = comm.size == 1 and np.array_equal(owned, np.arange(count))

    def apply(self, values: Array) -> Array:
        if self._owns_all:
            return self._map.apply(values)
        result = np.zeros((self.count, *values.shape[1:]))
        result[self._owned] = self._map.apply(values)
        return sum_over(self._comm, result)

    def adjoint(self, weights: Array) -> Array:
        return self._map.adjoint(weights if self._owns_all else weights[self._owned])

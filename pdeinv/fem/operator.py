"""Matrices that are linear in their coefficients, assembled by one sparse product."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import SolveError
from pdeinv.fem.checked_solver import SINGULAR
from pdeinv.fem.solver_pool import SolverPool
from pdeinv.fem.solvers import SolverSpec
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.sparse import SparseMap

_CHUNK_ENTRIES = 2_000_000


class Blocks(NamedTuple):
    """Small dense matrices and where they belong; negative unknowns are left out."""

    unknowns: IntArray  # (n, k), numbered through the ranks
    values: Array  # (n, k, k)


def _keys(blocks: Blocks, size: int) -> Iterator[IntArray]:
    """row·size + column for each entry, a chunk of blocks at a time; -1 where it is left out."""
    width = blocks.unknowns.shape[1] ** 2
    step = max(1, _CHUNK_ENTRIES // width)
    for start in range(0, max(len(blocks.values), 1), step):
        unknowns = blocks.unknowns[start : start + step].astype(np.int64)
        rows, columns = unknowns[:, :, None], unknowns[:, None, :]
        kept = (rows >= 0) & (columns >= 0) & (blocks.values[start : start + step] != 0)
        yield np.where(kept, rows * size + columns, -1).reshape(-1, width)


def _distinct(keys: IntArray) -> IntArray:
    keys = np.sort(keys[keys >= 0])
    return keys[np.diff(keys, prepend=-1) > 0]


class AffineOperator:
    """A(c) = A₀ + Σ cₖAₖ, where each rank holds its own blocks Aₖ and their coefficients.

    The blocks are positive semidefinite, and the coefficients are not negative.

    Args:
        local_size: This rank's share of the unknowns.
        terms: Groups of blocks Aₖ.
        constant: Groups of blocks that add up to A₀.
        slots: How many matrices to keep ready for solving. With two, a rejected proposal does
            not cost the current factorisation.
        reference: Typical coefficients for each group, to set the solver up with; by default 1.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        local_size: int,
        terms: Sequence[Blocks],
        spec: SolverSpec,
        constant: Sequence[Blocks] = (),
        slots: int = 1,
        reference: Sequence[Array] | None = None,
    ) -> None:
        size = comm.allreduce(local_size)
        chunks = [_distinct(keys) for group in (*terms, *constant) for keys in _keys(group, size)]
        pattern = _distinct(np.concatenate(chunks))

        def assembly(blocks: Blocks) -> SparseMap:
            positions = np.concatenate([
                np.where(keys < 0, -1, np.searchsorted(pattern, keys)).astype(np.int32)
                for keys in _keys(blocks, size)
            ])  # fmt: skip
            weights = blocks.values.reshape(positions.shape)
            return SparseMap.from_rows(MPI.COMM_SELF, len(pattern), positions, weights)

        self._assemblies = [assembly(group).transposed() for group in terms]
        self._constant = [assembly(group).adjoint(np.ones(len(group.values))) for group in constant]
        entries = self._entries(reference or [np.ones(len(group.values)) for group in terms])
        self._pool = SolverPool(comm, local_size, np.divmod(pattern, size), entries, spec, slots)
        self._comm, self._name, self._reference = comm, spec.name, reference
        self._condition = self._pool.reference_condition()

    def at(self, *coefficients: Array) -> System:
        """A(c), with an array of coefficients for each group of terms."""
        return System(
            self._pool, self._entries(coefficients), self._name, self._in_doubt(coefficients)
        )

    def _entries(self, coefficients: Sequence[Array]) -> Array:
        parts = [a.apply(c) for a, c in zip(self._assemblies, coefficients, strict=True)]
        return sum(parts[1:] + self._constant, start=parts[0])

    def _in_doubt(self, coefficients: Sequence[Array]) -> bool:
        """The condition number is at most the reference's, times the coefficients' contrast."""
        if self._reference:
            coefficients = list(map(np.divide, coefficients, self._reference))
        ends = [float(end) for c in coefficients if len(c) for end in (c.min(), c.max())]
        ends += [1.0] * len(self._constant)
        low, high = min(ends, default=np.inf), max(ends, default=0.0)
        if self._comm.size > 1:
            extremes = np.array([-low, high])
            self._comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
            low, high = -float(extremes[0]), float(extremes[1])
        return not self._condition * high < SINGULAR / 10 * low


@dataclass(eq=False)
class System:
    """One matrix of an operator. It stays valid, and refactors only if another displaced it."""

    pool: SolverPool
    entries: Array
    name: str
    in_doubt: bool

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        if self.in_doubt and not self.pool.conditioning(self.entries).number < SINGULAR:
            raise SolveError(
                f"The {self.name} solver failed: its matrix is singular to rounding, because some "
                "coefficients are too small beside others to hold the solution in place."
            )
        self.in_doubt = False
        return self.pool.solve(self.entries, rhs, transpose)

"""Solving with the residual's Jacobian, by the fastest solver that each matrix allows."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, SolveError
from pdeinv.fem.solver_pool import SolverPool
from pdeinv.fem.solvers import SolverSpec
from pdeinv.models.variational.assembly import Assembler
from pdeinv.parallel.ranks import sum_over, total

_ROUNDING = 1e-12  # relative to the diagonal

_ENTRIES_KEPT_FACTORED = 2_000_000
_MOST_SLOTS = 32


class _DefiniteTest:
    """Whether entries are symmetric, with one sign on the diagonal and the reference's zeros.

    Attributes:
        pattern: The entries among `inner` that are not structural zeros.
    """

    def __init__(self, layout: Assembler, inner: IntArray, reference: Array) -> None:
        length, rows, columns = layout.space.length, layout.rows[inner], layout.columns[inner]
        keys = layout.rows.astype(np.int64) * length + layout.columns

        def position(row: IntArray, column: IntArray) -> IntArray:
            """Of an entry; one that only other ranks fill may have no mirror, and stands for it."""
            wanted = row.astype(np.int64) * length + column
            index = np.searchsorted(keys, wanted).clip(max=max(len(keys) - 1, 0))
            return np.where(keys[index] == wanted, index, inner)

        mirror, diagonal = position(columns, rows), position(rows, rows)
        small = np.abs(reference[inner]) <= _ROUNDING * np.abs(reference[diagonal])
        is_zero = small & (rows != columns)
        upper = (inner < mirror) & ~(is_zero & np.isin(mirror, inner[is_zero]))
        self.pattern = inner[~is_zero]
        self._diagonal = inner[rows == columns]
        self._pairs = inner[upper], mirror[upper], diagonal[upper]
        self._zeros = inner[is_zero], diagonal[is_zero]
        signs = total(layout.space.comm, np.sign(reference[self._diagonal]).sum())
        self.sign = -1.0 if signs < 0 else 1.0

    def passes(self, entries: Array) -> bool:
        (upper, lower, diagonal), (zeros, beside) = self._pairs, self._zeros
        take, bound = entries.take, self.sign * _ROUNDING
        return bool(
            (self.sign * take(self._diagonal) > 0).all()
            and (np.abs(take(upper) - take(lower)) <= bound * take(diagonal)).all()
            and (np.abs(take(zeros)) <= bound * take(beside)).all()
        )


class Systems:
    """Matrices that look symmetric definite go to Cholesky or multigrid, and others to LU.

    Each matrix is judged by its own entries, so a misleading reference only costs time.

    Args:
        reference: Typical entries, to order the unknowns and to find the structural zeros.
        slots: How many different matrices one evaluation has.
    """

    def __init__(self, layout: Assembler, reference: Array, spec: SolverSpec, slots: int) -> None:
        self.layout, self.space = layout, layout.space
        self._spec, self._slots, self._reference = spec, slots, reference
        free_row, free_column = (self.space.numbers[i] >= 0 for i in (layout.rows, layout.columns))
        self._inner = np.flatnonzero(free_row & free_column)
        self._lifting = np.flatnonzero(free_row & ~free_column)
        self._lifted = np.searchsorted(self.space.fixed, layout.columns[self._lifting])

        self._test = test = _DefiniteTest(layout, self._inner, reference)
        self.sign = test.sign  # the definite solvers see the matrix times this
        self.definite: SolverPool | None = None
        if not total(self.space.comm, not test.passes(reference)):
            pool = self._pool(test.pattern, reference, spec, test.sign)
            self.definite = pool if pool.usable else None
        self.iterative_only = spec.method in ("multigrid", "gamg")
        if self.iterative_only and not self.definite:
            raise InputError(f"solver '{spec.method}' needs a symmetric definite Jacobian.")
        if not self.definite:
            _ = self.general

    def _pool(
        self, kept: IntArray, reference: Array, spec: SolverSpec, sign: float = 1.0
    ) -> SolverPool:
        layout, space = self.layout, self.space
        pattern = space.numbers[layout.rows[kept]], space.numbers[layout.columns[kept]]
        affordable = _ENTRIES_KEPT_FACTORED // max(space.comm.allreduce(len(kept)), 1)
        slots = max(1, min(self._slots, affordable, _MOST_SLOTS))

        def select(entries: Array) -> Array:
            return entries.take(kept) if sign > 0 else -entries.take(kept)

        return SolverPool(space.comm, len(space.free), pattern, reference, spec, slots, select)

    @cached_property
    def general(self) -> SolverPool:
        generic = np.random.default_rng(0).uniform(1, 2, len(self._reference))
        for reference in (self._reference, generic):
            spec = replace(self._spec, definite=False)
            if (pool := self._pool(self._inner, reference, spec)).usable:
                return pool
        raise InputError("The residual leaves a part of the state without an equation.")

    def at(self, entries: Array) -> System:
        with np.errstate(all="ignore"):
            finite = np.isfinite(entries.sum())
        definite = finite and self.definite and self._test.passes(entries)
        objections = sum_over(self.space.comm, np.array([not finite, not definite], dtype=float))
        if objections[0]:
            raise SolveError("The Jacobian of the residual is not finite.")
        return System(self, entries, None if objections[1] else self.definite)

    def add_lifting(self, entries: Array, fixed: Array, local: Array) -> None:
        """Add the matrix's action on the Dirichlet values."""
        if fixed.any():
            forces = entries[self._lifting] * fixed[self._lifted]
            np.add.at(local, self.layout.rows[self._lifting], forces)


class System:
    """One matrix. It stays valid, and refactors only if others have displaced it."""

    def __init__(self, owner: Systems, entries: Array, definite: SolverPool | None) -> None:
        self._owner, self.entries, self._definite = owner, entries, definite

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """For the free unknowns."""
        if self._definite:
            try:
                return self._owner.sign * self._definite.solve(self.entries, rhs)
            except SolveError:
                if self._owner.iterative_only:
                    raise
                self._definite = None  # a positive diagonal does not prove a matrix definite
        elif self._owner.iterative_only:
            raise SolveError("The Jacobian is not symmetric definite, as the solver needs.")
        return self._owner.general.solve(self.entries, rhs, transpose)

    def apply(self, free: Array) -> Array:
        space, layout = self._owner.space, self._owner.layout
        terms = self.entries * space.extend(free).take(layout.columns)
        return space.restrict(np.bincount(layout.rows, terms, space.length))

"""Solving with the residual's Jacobian, by the fastest solver that each matrix allows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, SolveError
from pdeinv.fem.checked_solver import SINGULAR
from pdeinv.fem.pieces import HOW_TO_JOIN, unanchored_part
from pdeinv.fem.solver_pool import SolverPool
from pdeinv.fem.solvers import SolverSpec
from pdeinv.models.variational.assembly import Assembler
from pdeinv.models.variational.definite import DefiniteTest
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.ranks import sum_over, total

_ENTRIES_KEPT_FACTORED = 2_000_000
_MOST_SLOTS = 32
_NO_EQUATION = "The residual leaves a part of the state without an equation."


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
        self.diagonal = np.flatnonzero(layout.rows == layout.columns)
        self._lifting = np.flatnonzero(free_row & ~free_column)
        self._lifted = np.searchsorted(self.space.fixed, layout.columns[self._lifting])

        has_equation = np.bincount(layout.rows[self.diagonal], minlength=self.space.length)
        if total(self.space.comm, not self.space.restrict(has_equation.astype(float)).all()):
            raise InputError(_NO_EQUATION)

        self._test = test = DefiniteTest(layout, self._inner, reference)
        self.sign = test.sign  # the definite solvers see the matrix times this
        self.definite: SolverPool | None = None
        if not total(self.space.comm, not test.passes(reference)):
            pool = self.pool(test.pattern, reference, test.sign)
            self.definite = pool if pool.usable else None
        self.iterative_only = spec.method in ("multigrid", "gamg")
        if self.iterative_only and not self.definite:
            raise InputError(f"solver '{spec.method}' needs a symmetric definite Jacobian.")
        if not self.definite:
            _ = self.general
        elif self.definite.iterative:
            self._condition = self.definite.reference_condition()
            self._reciprocals = 1 / reference.take(test.strong)

    def pool(
        self, kept: IntArray, reference: Array, sign: float = 1.0, definite: bool = True
    ) -> SolverPool:
        """Solvers for the entries among `kept` that link free unknowns."""
        layout, space, spec = self.layout, self.space, replace(self._spec, definite=definite)
        kept = kept[np.isin(kept, self._inner, kind="table")]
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
            if (pool := self.pool(self._inner, reference, definite=False)).usable:
                return pool
        raise InputError(_NO_EQUATION)

    @cached_property
    def own_blocks(self) -> list[IntArray]:
        """For each component, the entries that link it to itself."""
        rows, columns = (self.space.labels[i] for i in (self.layout.rows, self.layout.columns))
        return [
            np.flatnonzero((rows == c) & (columns == c)) for c in range(len(self.space.pointwise))
        ]

    def at(self, entries: Array) -> System:
        finite = np.isfinite(entries).all()
        objections: Any = not finite, not (finite and self.definite and self._test.passes(entries))
        if self.space.comm.size > 1:
            objections = sum_over(self.space.comm, np.array(objections, dtype=float))
        if objections[0]:
            raise SolveError("The Jacobian of the residual is not finite.")
        return System(self, entries, None if objections[1] else self.definite)

    @np.errstate(all="ignore")
    def likely_condition(self, entries: Array) -> float:
        """For an iterative solver: the reference's, times the contrast between the two."""
        factors = np.abs(entries.take(self._test.strong) * self._reciprocals)
        ends = np.array([factors.max(initial=0.0), 1 / factors.min(initial=np.inf)])
        self.space.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        return float(self._condition * ends.prod())

    def add_lifting(self, entries: Array, fixed: Array, local: Array) -> None:
        """Add the matrix's action on the Dirichlet values."""
        if fixed.any():
            forces = entries[self._lifting] * fixed[self._lifted]
            np.add.at(local, self.layout.rows[self._lifting], forces)


class System:
    """One matrix. It stays valid, and refactors only if others have displaced it."""

    def __init__(self, owner: Systems, entries: Array, definite: SolverPool | None) -> None:
        self.owner, self.entries, self._definite = owner, entries, definite

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """For the free unknowns."""
        solution = self._with_solver(lambda pool: pool.solve(self.entries, rhs, transpose))
        return -solution if self._definite and self.owner.sign < 0 else solution

    def _with_solver[T](self, work: Callable[[SolverPool], T]) -> T:
        owner = self.owner
        if owner.iterative_only and not self._definite:
            raise SolveError("The Jacobian is not symmetric definite, as the solver needs.")
        try:
            return work(self._definite or owner.general)
        except SolveError as error:
            if owner.iterative_only or not self._definite:
                raise SolveError(
                    f"{error} Its matrix may be singular. {self.why_singular()}"
                ) from None
        self._definite = None  # a positive diagonal does not prove a matrix definite
        return self._with_solver(work)

    def _block_sums(self, terms: Array) -> Array:
        space = self.owner.space
        shape = space.length, space.components.count
        sums = np.bincount(self.owner.layout.blocks, terms, shape[0] * shape[1]).reshape(shape)
        if space.comm.size == 1:
            return sums.take(space.free, axis=0)
        return np.array([space.restrict(column) for column in sums.T]).T

    def by_component(self, local: Array) -> Array:
        """The matrix's action on each component of a local array, as columns."""
        return self._block_sums(self.entries * local.take(self.owner.layout.columns))

    @cached_property
    def magnitudes(self) -> Array:
        """For each equation and each component, the sum of the entries' magnitudes."""
        return self._block_sums(np.abs(self.entries))

    @cached_property
    def diagonal(self) -> Array:
        space, places = self.owner.space, self.owner.diagonal
        rows = self.owner.layout.rows[places]
        return space.restrict(np.bincount(rows, self.entries[places], space.length))

    def reactions(self) -> Array:
        """For each component, the sign of its own entries' sum, to which flux adds nothing."""
        blocks = map(self.entries.take, self.owner.own_blocks)
        both = np.array([(block.sum(), np.abs(block).sum()) for block in blocks])
        sums, sizes = sum_over(self.owner.space.comm, both).T
        return np.sign(sums) * (np.abs(sums) > 1e-14 * sizes)

    @cached_property
    def _mode(self) -> Array | None:
        if self._definite and self._definite.has_large_pivots(self.entries):
            return None
        number, mode = self._with_solver(lambda pool: pool.conditioning(self.entries))
        return None if number < SINGULAR else mode

    @cached_property
    def _likely_regular(self) -> bool:
        held = self.owner.space.has_fixed
        anchored = held.all() or (held | (self.reactions() != 0)).all()
        return bool(anchored) and self.owner.likely_condition(self.entries) < SINGULAR / 10

    def free_mode(self, rhs: Array, solution: Array) -> Array | None:
        """A change in the free unknowns that the matrix does not notice beyond rounding, if any.

        The search costs a solve, so an iterative solver needs grounds for it: no anchor, a high
        contrast, or a `solution` that is far larger than its `rhs` suggests.
        """
        if self._definite and self._definite.iterative and self._likely_regular:
            largest = self.owner.space.components.largest
            if largest(solution).max() <= 1e9 * largest(rhs / self.diagonal).max():
                return None
        return self._mode

    def why_singular(self) -> str:
        """Sentences with the likely cause. A reaction or a Robin term counts as an anchor."""
        space = self.owner.space
        count, free = space.components.count, space.extend(np.ones(len(space.free)))
        felt = np.abs(self.by_component(free)) > 1e-13 * self.magnitudes
        typical = np.exp(space.components.typical_logs(self.magnitudes)[0])
        felt &= self.magnitudes > 1e-13 * typical[space.components.labels]  # not all rounding
        for label in range(count):
            held = np.r_[
                space.free[felt[:, label]], space.fixed[space.labels[space.fixed] == label]
            ]
            if part := unanchored_part(space.mesh, space.function_space, held):
                what = "the state" if count == 1 else f"the state's component {label}"
                join = "" if part == "The mesh" else f", or connect it to the rest: {HOW_TO_JOIN}"
                return (
                    f"{part} has no fixed value of {what}, and no other term holds it to a level. "
                    f"Give it a dirichlet boundary{join}."
                )
        return (
            "Either dirichlet leaves a motion free, such as a rotation, or the coefficients are at "
            "a resonance, or some are too small beside others to hold the state in place."
        )


class Solution(NamedTuple):
    """The free unknowns, and what shows whether the equations determine them.

    Attributes:
        system: The last matrix that was solved with, if any.
        load: The residual at `guess`, but for its sign.
    """

    free: Array
    system: System | None
    load: Array
    guess: Array

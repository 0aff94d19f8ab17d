"""A few solvers for matrices of one pattern, so that a factorisation outlives the next one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import SolveError
from pdeinv.fem.checked_solver import CheckedSolver, Conditioning
from pdeinv.fem.solvers import SolverSpec
from pdeinv.parallel.backend import MPI, PETSc


@dataclass(eq=False)
class _Slot:
    solver: CheckedSolver
    entries: Array | None = None


class SolverPool:
    """Every solver is set up from the reference entries, so it cannot matter which one is used.

    Args:
        local_size: This rank's share of the unknowns.
        pattern: The row and the column of each of this rank's entries, numbered through the
            ranks. Entries in the same place add up.
        slots: How many matrices to keep ready for solving.
        select: Turns an array of entries into the values in `pattern`, if they differ.

    Attributes:
        iterative: Whether another solve costs about as much as the first.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        local_size: int,
        pattern: tuple[IntArray, IntArray],
        reference: Array,
        spec: SolverSpec,
        slots: int,
        select: Callable[[Array], Array] = lambda entries: entries,
    ) -> None:
        self._comm, self._local_size, self._spec, self._most = comm, local_size, spec, slots
        self._pattern = [index.astype(PETSc.IntType) for index in pattern]
        self._select, self._reference = select, select(reference)
        self._slots = [self._new_slot()]
        self._stiffened = spec.definite and not self.usable
        if self._stiffened:  # the matrices to come may be regular even so
            self._reference = self._reference * (1 + 1e-8 * np.equal(*pattern))
            self._slots = [self._new_slot()]
        self.method, self.iterative = self._slots[0].solver.method, self._slots[0].solver.iterative

    @property
    def usable(self) -> bool:
        """At set-up: whether the reference could be factored."""
        return not self._comm.allreduce(abs(self._slots[0].solver.ksp.pc.getFailedReason()))

    def _new_slot(self) -> _Slot:
        return _Slot(
            CheckedSolver(self._comm, self._local_size, self._pattern, self._reference, self._spec)
        )

    def _take(self, entries: Array | None) -> _Slot:
        """Remove the slot that holds these entries, or else the least recently used one."""
        for index, slot in enumerate(self._slots):
            if slot.entries is entries or slot.entries is None:
                return self._slots.pop(index)
        return self._new_slot() if len(self._slots) < self._most else self._slots.pop(0)

    def _use[T](self, entries: Array | None, work: Callable[[CheckedSolver], T]) -> T:
        slot = self._take(entries)
        if slot.entries is not entries:
            slot.solver.load(self._reference if entries is None else self._select(entries))
            slot.entries = entries
        try:
            result = work(slot.solver)
        except SolveError:
            slot.solver.destroy()  # MUMPS never factors again once it has failed
            raise
        self._slots.append(slot)
        return result

    def solve(self, entries: Array, rhs: Array, transpose: bool = False) -> Array:
        """Refactors unless this very array of entries was among the last ones."""
        return self._use(entries, lambda solver: solver.solve(rhs, transpose))

    def conditioning(self, entries: Array) -> Conditioning:
        return self._use(entries, CheckedSolver.conditioning)

    def has_large_pivots(self, entries: Array) -> bool:
        """Whether the last solve was with these entries, and showed them to be regular."""
        last = self._slots[-1] if self._slots else None
        return last is not None and last.entries is entries and last.solver.has_large_pivots()

    def reference_condition(self) -> float:
        """The condition number of the reference."""
        try:
            return np.inf if self._stiffened else self._use(None, CheckedSolver.conditioning).number
        except SolveError:
            return np.inf

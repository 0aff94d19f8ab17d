"""A few solvers for matrices of one pattern, so that a factorisation outlives the next one."""

from collections.abc import Callable
from dataclasses import dataclass

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import SolveError
from pdeinv.fem.solvers import LinearSolver, SolverSpec
from pdeinv.parallel.backend import MPI, PETSc


@dataclass(eq=False)
class _Slot:
    matrix: PETSc.Mat
    solver: LinearSolver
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
        usable: False if the reference is singular.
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
        self.method = self._slots[0].solver.method
        self.usable = not comm.allreduce(abs(self._slots[0].solver.ksp.pc.getFailedReason()))

    def _new_slot(self) -> _Slot:
        matrix = PETSc.Mat().create(self._comm)
        matrix.setSizes(((self._local_size, None),) * 2)
        matrix.setType("aij")
        matrix.setPreallocationCOO(*(index.copy() for index in self._pattern))  # PETSc sorts them
        matrix.setValuesCOO(self._reference)
        return _Slot(matrix, LinearSolver(matrix, self._spec))

    def _take(self, entries: Array) -> _Slot:
        """Remove the slot that holds these entries, or else the least recently used one."""
        for index, slot in enumerate(self._slots):
            if slot.entries is entries or slot.entries is None:
                return self._slots.pop(index)
        return self._new_slot() if len(self._slots) < self._most else self._slots.pop(0)

    def solve(self, entries: Array, rhs: Array, transpose: bool = False) -> Array:
        """Refactors unless this very array of entries was among the last ones."""
        slot = self._take(entries)
        if slot.entries is not entries:
            slot.matrix.setValuesCOO(self._select(entries))
            slot.entries = entries
        try:
            solution = slot.solver.solve(rhs, transpose)
        except SolveError:
            # MUMPS never factors again once it has failed, so the slot is given up.
            slot.solver.ksp.destroy()
            slot.matrix.destroy()
            raise
        self._slots.append(slot)
        return solution

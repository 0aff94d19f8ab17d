"""A few solvers for matrices of one pattern, so that a factorisation outlives the next one."""

from dataclasses import dataclass

from pdeinv.arrays import Array, IntArray
from pdeinv.errors import SolveError
from pdeinv.fem.solvers import LinearSolver, SolverSpec
from pdeinv.models.variational.assembly import Assembler
from pdeinv.parallel.backend import PETSc

_ENTRIES_KEPT_FACTORED = 2_000_000
_MOST_SLOTS = 32


@dataclass(eq=False)
class _Slot:
    matrix: PETSc.Mat
    solver: LinearSolver
    entries: Array | None = None


class SolverPool:
    """Every solver is set up from the reference entries, so it cannot matter which one is used.

    Args:
        kept: Which of the layout's entries make up the matrix.
        sign: The solvers see the matrix times this.

    Attributes:
        usable: False if the reference is singular.
    """

    def __init__(
        self,
        layout: Assembler,
        kept: IntArray,
        reference: Array,
        spec: SolverSpec,
        slots: int,
        sign: float = 1.0,
    ) -> None:
        self._layout, self._kept, self._spec, self._sign = layout, kept, spec, sign
        self._reference, comm = self._values(reference), layout.space.comm
        affordable = _ENTRIES_KEPT_FACTORED // max(comm.allreduce(len(kept)), 1)
        self._most = max(1, min(slots, affordable, _MOST_SLOTS))
        self._slots = [self._new_slot()]
        self.usable = not comm.allreduce(abs(self._slots[0].solver.ksp.pc.getFailedReason()))

    def _values(self, entries: Array) -> Array:
        values = entries.take(self._kept)
        return values if self._sign > 0 else -values

    def _new_slot(self) -> _Slot:
        layout, space = self._layout, self._layout.space
        matrix = PETSc.Mat().create(space.comm)
        matrix.setSizes(((len(space.free), space.size),) * 2)
        matrix.setType("aij")
        indices = (space.numbers[dofs[self._kept]] for dofs in (layout.rows, layout.columns))
        matrix.setPreallocationCOO(*(index.astype(PETSc.IntType) for index in indices))
        matrix.setValuesCOO(self._reference)
        return _Slot(matrix, LinearSolver(matrix, self._spec))

    def _take(self, entries: Array) -> _Slot:
        """Remove the slot that holds these entries, or else the least recently used one."""
        for index, slot in enumerate(self._slots):
            if slot.entries is entries or slot.entries is None:
                return self._slots.pop(index)
        return self._new_slot() if len(self._slots) < self._most else self._slots.pop(0)

    def solve(self, entries: Array, rhs: Array, transpose: bool = False) -> Array:
        slot = self._take(entries)
        if slot.entries is not entries:
            slot.matrix.setValuesCOO(self._values(entries))
            slot.entries = entries
        try:
            solution = slot.solver.solve(rhs, transpose)
        except SolveError:
            # MUMPS never factors again once it has failed, so the slot is given up.
            slot.solver.ksp.destroy()
            slot.matrix.destroy()
            raise
        self._slots.append(slot)
        return solution if self._sign > 0 else -solution

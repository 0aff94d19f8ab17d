"""Newton's method with a line search, by PETSc's SNES."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import SolveError
from pdeinv.models.variational.state_space import StateSpace
from pdeinv.models.variational.systems import System
from pdeinv.parallel.backend import PETSc

_REASONS = {code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if name.isupper()}


class _Problem:
    """What SNES calls: the residual, and the Jacobian as both matrix and exact preconditioner.

    An exception must not pass through PETSc, which would leave its vectors locked. So it is kept
    for later, and NaN ends the iteration.
    """

    residual: Any
    linearize: Any
    system: Any
    error: BaseException | None = None

    def forget(self) -> None:
        """PETSc holds this object, and so would keep a whole trajectory alive."""
        self.residual = self.linearize = self.system = self.error = None

    def _guarded(self, work: Callable[[Array], Any], source: PETSc.Vec) -> Any:
        if self.error is None:
            try:
                return work(source.array_r)
            except BaseException as error:
                self.error = error
        return np.nan

    def function(self, snes: PETSc.SNES, state: PETSc.Vec, result: PETSc.Vec) -> None:
        result.array[:] = self._guarded(self.residual, state)

    def jacobian(self, snes: PETSc.SNES, state: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self.system = self._guarded(self.linearize, state)

    def mult(self, matrix: PETSc.Mat, source: PETSc.Vec, result: PETSc.Vec) -> None:
        result.array[:] = self._guarded(lambda x: self.system.apply(x), source)

    def apply(self, preconditioner: PETSc.PC, source: PETSc.Vec, result: PETSc.Vec) -> None:
        step = self._guarded(lambda x: self.system.solve(x), source)
        # A zero step makes the line search stop at once, without an error of PETSc's own.
        result.array[:] = step if self.error is None else 0.0


class Newton:
    """PETSc options with the prefix `pdeinv_newton_` override the settings."""

    def __init__(self, space: StateSpace) -> None:
        self._problem = problem = _Problem()
        sizes = len(space.free), space.size
        jacobian = PETSc.Mat().createPython((sizes, sizes), problem, comm=space.comm)
        jacobian.setUp()
        self._state, residual = jacobian.createVecs()
        self._snes = snes = PETSc.SNES().create(space.comm)
        snes.setOptionsPrefix("pdeinv_newton_")
        snes.setFunction(problem.function, residual)
        snes.setJacobian(problem.jacobian, jacobian)
        # atol only catches a residual of zero; any more would depend on the problem's units.
        snes.setTolerances(rtol=1e-11, atol=1e-150, stol=1e-9, max_it=50)
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(problem)
        snes.setFromOptions()

    def solve(
        self, residual: Callable[[Array], Array], linearize: Callable[[Array], System], guess: Array
    ) -> Array:
        problem = self._problem
        problem.residual, problem.linearize, problem.error = residual, linearize, None
        self._state.array[:] = guess
        try:
            with np.errstate(all="ignore"):
                self._snes.solve(None, self._state)
            if problem.error is not None:
                raise problem.error
        finally:
            problem.forget()
        if (reason := self._snes.getConvergedReason()) <= 0:
            raise SolveError(
                f"Newton's method failed after {self._snes.getIterationNumber()} steps: "
                f"{_REASONS.get(reason, reason)}."
            )
        return self._state.array_r.copy()

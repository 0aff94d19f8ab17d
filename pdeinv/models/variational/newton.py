"""Newton's method with a line search, by PETSc's SNES, judged in a way that knows no units."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import SolveError
from pdeinv.fem.scaling import TINY, influences
from pdeinv.models.variational.state_space import StateSpace
from pdeinv.models.variational.systems import Solution, System
from pdeinv.parallel.backend import PETSc
from pdeinv.parallel.ranks import total

_REASONS = {code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if name.isupper()}

_ROUNDING = 1e-14  # a residual that says nothing any more, beside the terms of its equation
# Steps are measured in each component, beside its largest value.
_LAST_STEP = 1e-9  # a step that needs no other after it
_SHORT_STEP = 1e-2  # a step over which the Jacobian stays valid
_NEGLIGIBLE_STEP = 1e-12
_STALLED_STEP = 1e-7  # good enough, if rounding or a double root allows no better

# At first, one component often gains by as much as another loses, and a full step is best even so.
_LENIENT_STEPS, _LENIENCE = 4, 4.0


class Nonlinear(NamedTuple):
    """The residual and its Jacobian as functions of the free unknowns, and the Dirichlet values."""

    residual: Callable[[Array], Array]
    linearize: Callable[[Array], System]
    fixed: Array


class _Iteration:
    """Decides when to stop, and gives SNES a weighted residual that is zero from then on.

    Args:
        system: The Jacobian at `guess`, if it is at hand.
        balanced: Whether the line search weighs the components alike, or as they are written.
    """

    def __init__(
        self, space: StateSpace, problem: Nonlinear, guess: Array, system: Any, balanced: bool
    ) -> None:
        self._space, self._problem, self._guess, self._balanced = space, problem, guess, balanced
        self._largest, self._given = space.components.largest, system
        self._at, self._residual = guess, problem.residual(guess)
        self._first = self._residual
        self._system: Any = None
        self.root: Array | None = None

    def _evaluate(self, state: Array) -> None:
        self._at, self._residual = state.copy(), self._problem.residual(state)

    def _relative(self, residual: Array) -> float:
        return self._space.components.worst(residual / self._sizes)

    def _length(self, step: Array, floor: Array | float = 0.0) -> float:
        return float((self._largest(step) / (self._levels + floor)).max())

    def _weighted(self, residual: Array) -> Array:
        """Without the rounding in heavy rows, such as a penalty's, which would drown the rest."""
        return self._weights * np.copysign(np.maximum(np.abs(residual) - self._noise, 0), residual)

    def correction(self, merit: Array) -> Array:
        """The step for another merit, which some of PETSc's line searches ask for."""
        if self.root is not None:
            return np.zeros(len(merit))
        return self._system.solve(merit / (self._weights + TINY))

    def merit(self, state: Array) -> Array:
        if self._system is None:
            return self._first
        if self.root is None:
            self._evaluate(state)
            self.root = self._root_near(state)
        if self.root is None:
            return self._weighted(self._residual) + self._floor
        return np.zeros(len(state))

    def _root_near(self, state: Array) -> Array | None:
        """The root, if the last step has left so little that no new Jacobian is needed."""
        if self._change > _SHORT_STEP:
            return None
        shrinkage = self._relative(self._residual) / self._error
        if self._change * shrinkage <= _NEGLIGIBLE_STEP:
            return state.copy()
        if self._change * shrinkage**2 <= _NEGLIGIBLE_STEP:
            rest = self._system.solve(self._residual)
            if self._length(rest) ** 2 <= _NEGLIGIBLE_STEP * self._change:
                return state - rest
        return None

    def advance(self, state: Array, norm: float, count: int) -> None:
        """Find the next step, and weights that keep the merit here at its `norm`."""
        space = self._space
        if total(space.comm, state.tobytes() != self._at.tobytes()):
            self._evaluate(state)
        residual = self._residual
        self._system, self._given = self._given or self._problem.linearize(state), None
        self._from = self._at
        self.step = self._system.solve(residual)
        levels, magnitudes = space.levels(state, self._problem.fixed), self._system.magnitudes
        if len(levels) > 1:  # one that ought to be zero holds the rounding errors of the others
            levels = np.maximum(levels, influences(magnitudes, space.components) @ levels / 10)
        self._levels, self._sizes = levels + TINY, magnitudes @ levels + TINY
        self._error, self._change = self._relative(residual), self._length(self.step)
        if self._change <= _LAST_STEP or self._error <= _ROUNDING:
            self.root = state - self.step
            return
        self._noise, self._floor = _ROUNDING * self._sizes, 1e-20 * norm
        self._weights: Any = 1.0
        if self._balanced:
            moved = np.abs(self._system.by_component(space.extend(self.step))).sum(axis=1)
            scales = self._largest(moved + self._noise)
            self._weights = np.where(scales > 0, 1 / scales, 0.0)[space.components.labels]
        target = self._weighted(residual)
        factor = norm / np.sqrt(total(space.comm, float(target @ target)))
        self._weights *= factor / (_LENIENCE if self._balanced and count < _LENIENT_STEPS else 1)

    def settle(self) -> None:
        """After SNES has given up: accept the last state, if its step was short enough."""
        floor = 1e-6 * self._largest(self._guess)  # for a root at zero
        if self._system and self._length(self.step, floor) <= _STALLED_STEP:
            self.root = self._from

    def advice(self) -> str:
        if self._system and self._system.free_mode(self._residual, self.step) is not None:
            return f"Its last matrix is singular. {self._system.why_singular()}"
        return "If there is a solution, give an initial nearer to it."

    def solution(self, root: Array) -> Solution:
        return Solution(root, self._system, self._first, self._guess)


class _Callbacks:
    """What SNES calls: the residual, and the Jacobian as both matrix and exact preconditioner.

    An exception must not pass through PETSc, which would leave its vectors locked. So it is kept
    for later, and NaN ends the iteration.
    """

    iteration: Any = None
    error: BaseException | None = None

    def _guarded(self, work: Callable[..., Any], *arguments: Any) -> Any:
        if self.error is None:
            try:
                return work(*arguments)
            except BaseException as error:
                self.error = error
        return np.nan

    def function(self, snes: PETSc.SNES, state: PETSc.Vec, result: PETSc.Vec) -> None:
        result.array[:] = self._guarded(self.iteration.merit, state.array_r)

    def jacobian(self, snes: PETSc.SNES, state: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        progress = snes.getFunctionNorm(), snes.getIterationNumber()
        self._guarded(self.iteration.advance, state.array_r, *progress)
        self._merit, self._fresh = snes.getFunction()[0], True

    def mult(self, matrix: PETSc.Mat, source: PETSc.Vec, result: PETSc.Vec) -> None:
        """A line search asks only for the action on the step, which gives the merit."""
        self._merit.copy(result)

    def apply(self, preconditioner: PETSc.PC, source: PETSc.Vec, result: PETSc.Vec) -> None:
        work = (lambda _: self.iteration.step) if self._fresh else self.iteration.correction
        step, self._fresh = self._guarded(work, source.array_r), False
        # A zero step makes the line search stop at once, without an error of PETSc's own.
        result.array[:] = step if self.error is None else 0.0


class Newton:
    """PETSc options with the prefix `pdeinv_newton_` override the settings."""

    def __init__(self, space: StateSpace) -> None:
        self._space, self._callbacks = space, _Callbacks()
        sizes = len(space.free), space.size
        jacobian = PETSc.Mat().createPython((sizes, sizes), self._callbacks, comm=space.comm)
        jacobian.setUp()
        self._state, residual = jacobian.createVecs()
        self._snes = snes = PETSc.SNES().create(space.comm)
        snes.setOptionsPrefix("pdeinv_newton_")
        snes.setFunction(self._callbacks.function, residual)
        snes.setJacobian(self._callbacks.jacobian, jacobian)
        # SNES's own tests add up numbers of different units, so they only catch a merit of zero.
        snes.setTolerances(rtol=0, atol=1e-150, stol=0, max_it=50)
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(self._callbacks)
        snes.setFromOptions()

    @np.errstate(all="ignore")
    def solve(self, problem: Nonlinear, guess: Array, system: System | None = None) -> Solution:
        """From `guess`, at which the Jacobian is `system`, if that is given."""
        for balanced in (True, False) if self._space.components.count > 1 else (False,):
            iteration = _Iteration(self._space, problem, guess, system, balanced)
            self._run(iteration, guess)
            if iteration.root is None and self._snes.getConvergedReason() > 0:
                return iteration.solution(self._state.array_r.copy())
            if iteration.root is None:
                iteration.settle()
            if iteration.root is not None:
                return iteration.solution(iteration.root)
        reason = self._snes.getConvergedReason()
        raise SolveError(
            f"Newton's method failed after {self._snes.getIterationNumber()} steps: "
            f"{_REASONS.get(reason, reason)}. {iteration.advice()}"
        )

    def _run(self, iteration: _Iteration, guess: Array) -> None:
        callbacks = self._callbacks
        callbacks.iteration, self._state.array[:] = iteration, guess
        try:
            self._snes.solve(None, self._state)
            if callbacks.error is not None:
                raise callbacks.error
        finally:  # PETSc holds the callbacks, and so would keep a whole trajectory alive
            callbacks.iteration = callbacks.error = None

"""The solves at one value of the unknowns: forward, tangent and discrete adjoint."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import SolveError
from pdeinv.models.variational.assembly import Assembler
from pdeinv.models.variational.cases import Case
from pdeinv.models.variational.equation import Equation
from pdeinv.models.variational.newton import Nonlinear
from pdeinv.models.variational.observations import Observations, TimeSampling
from pdeinv.models.variational.singular import is_harmless
from pdeinv.models.variational.starts import solve_from_either
from pdeinv.models.variational.systems import Solution, System
from pdeinv.parallel.ranks import sum_over

_ENTRIES_KEPT = 20_000_000  # of assembled matrices and vectors, on each rank


class Trajectory:
    """Owns all that its derivatives need, and sets the shared symbols anew for each use.

    Experiments are the inner loop, so that they meet a factorisation one after another.

    Attributes:
        undetermined: A matrix that left a part of the state free, which the data do not see.
    """

    def __init__(
        self,
        equation: Equation,
        observations: Observations,
        sampling: TimeSampling,
        values: Any,
        theta: Theta | None,
    ) -> None:
        self._equation, self._observations, self._sampling = equation, observations, sampling
        self._space, self._symbols = equation.space, equation.symbols
        self._table = equation.cases.table
        self._unknowns, self._theta = self._symbols.unknowns.spread(values), dict(theta or {})
        self._shape = len(self._table), len(self._table[0]), observations.size
        self._last = int(np.flatnonzero(sampling.needed)[-1])
        self._states: list[list[Array]] = [[equation.start] * self._shape[1]]
        self._assembled: dict[Any, Any] = {}
        self.undetermined: System | None = None
        # The same on all ranks, since making a system is collective.
        entries = self._space.mesh.cells.size * self._space.cell_width**2 // self._space.comm.size
        self._capacity = max(3, _ENTRIES_KEPT // entries)

    def _kept[T](self, form: Assembler, place: tuple[int, int], make: Callable[[], T]) -> T:
        """What `make` gave for a form, unless something that the form depends on has changed."""
        key = form, form.key(), place if form.on_state else None
        self._assembled[key] = self._assembled.pop(key) if key in self._assembled else make()
        if len(self._assembled) > self._capacity:
            del self._assembled[next(iter(self._assembled))]
        return self._assembled[key]

    def _new_system(self) -> System:
        return self._equation.systems.at(self._equation.jacobian.entries())

    def _system(self, place: tuple[int, int]) -> System:
        return self._kept(self._equation.jacobian, place, self._new_system)

    def _add_memory(self, place: tuple[int, int], x: Array, local: Array, transpose: bool) -> None:
        if (memory := self._equation.memory) is not None:
            local += self._kept(memory, place, memory.products)[transpose](x)

    def states(self) -> Iterator[list[Array]]:
        """The state of each experiment, step by step."""
        self._symbols.unknowns.set(self._unknowns)
        states = self._states[0]
        for step, cases in enumerate(self._table):
            states = [self._solve((step, i), case, states[i]) for i, case in enumerate(cases)]
            yield states

    def _solve(self, place: tuple[int, int], case: Case, previous: Array) -> Array:
        equation, space, symbols = self._equation, self._space, self._symbols
        symbols.set_constants(case.values(self._theta))
        symbols.previous.x.array[:] = previous
        known = np.zeros(space.length)
        if case.sources:
            case.sources[0].add_adjoint(-case.sources[1], known)
        if equation.newton:
            solution = self._newton(place, case, known, previous[space.free])
        else:
            solution = self._linear(place, case, known, previous)
        state, system = space.extend(solution.free, case.fixed), solution.system
        if system and (mode := system.free_mode(solution.load, solution.free)) is not None:
            symbols.state.x.array[:] = state
            if not is_harmless(solution, case.fixed, mode, partial(self._read, place)):
                raise SolveError(
                    f"The variational solver failed on a singular matrix. {system.why_singular()}"
                )
            self.undetermined = system
        return state

    def _read(self, place: tuple[int, int], change: Array) -> Array:
        """What a change in the free unknowns does to the data, and to the next step."""
        space, passed_on = self._space, np.zeros(self._space.length)
        local = space.extend(change)
        data = self._observations.jacobian(local, self._symbols.unknowns.zeros())
        self._add_memory(place, local, passed_on, transpose=False)
        return np.r_[
            sum_over(space.comm, data), space.components.largest(space.restrict(passed_on))
        ]

    def _linear(
        self, place: tuple[int, int], case: Case, known: Array, previous: Array
    ) -> Solution:
        equation, system = self._equation, self._system(place)
        if equation.load:
            known += self._kept(equation.load, place, equation.load.entries)
        if equation.separate_memory:
            self._add_memory(place, previous, known, transpose=False)
        equation.systems.add_lifting(system.entries, case.fixed, known)
        load = -self._space.restrict(known)
        return Solution(system.solve(load), system, load, np.zeros(len(load)))

    def _newton(self, place: tuple[int, int], case: Case, known: Array, guess: Array) -> Solution:
        space, state = self._space, self._symbols.state.x.array
        newton, form = self._equation.newton, self._equation.load
        assert newton and form

        def residual(free: Array) -> Array:
            state[:] = space.extend(free, case.fixed)
            return space.restrict(form.entries() + known)

        def linearize(free: Array) -> System:
            state[:] = space.extend(free, case.fixed)
            return self._new_system()

        problem = Nonlinear(residual, linearize, case.fixed)
        if place[0] == 0 and (boundary := self._equation.boundary_states[place[1]]) is not None:
            return solve_from_either(newton, problem, boundary)
        return newton.solve(problem, guess)

    def predict(self, keep_states: bool) -> Array:
        values = np.zeros(self._shape)
        for step, states in zip(range(self._last + 1), self.states(), strict=False):
            if keep_states:
                self._states.append(states)
            for experiment, state in enumerate(states if self._sampling.needed[step] else []):
                self._symbols.set_constants(self._table[step][experiment].values(self._theta))
                self._symbols.state.x.array[:] = state
                values[step, experiment] = self._observations.values()
        return self._data(values)

    def _data(self, values: Array) -> Array:
        data = sum_over(self._space.comm, self._sampling.apply(values))
        if not np.isfinite(data).all():
            raise SolveError("The predicted data are not finite.")
        return data

    def _revisit(self, steps: range) -> Iterator[tuple[int, int]]:
        """Each step and experiment, with the symbols set to its solution."""
        symbols = self._symbols
        symbols.unknowns.set(self._unknowns)
        for step in steps:
            for experiment, case in enumerate(self._table[step]):
                symbols.set_constants(case.values(self._theta))
                symbols.previous.x.array[:] = self._states[step][experiment]
                symbols.state.x.array[:] = self._states[step + 1][experiment]
                yield step, experiment

    def jacobian(self, change: Any) -> Array:
        """A δu = −B δu⁻ − (∂F/∂m) δm, forward in time."""
        space, unknowns = self._space, self._symbols.unknowns
        changes, values = unknowns.spread(change), np.zeros(self._shape)
        tangents: dict[int, Array] = {}
        for place in self._revisit(range(self._last + 1)):
            step, experiment = place
            local = np.zeros(space.length)
            self._equation.add_tangent(changes, local)
            if step > 0:
                self._add_memory(place, tangents[experiment], local, transpose=False)
            tangents[experiment] = space.extend(self._system(place).solve(-space.restrict(local)))
            if self._sampling.needed[step]:
                values[place] = self._observations.jacobian(tangents[experiment], changes)
        return self._data(values)

    def adjoint(self, weights: Array) -> Any:
        """Aᵀλ = −(∂d/∂u)ᵀw − B⁺ᵀλ⁺, backward in time; the gradient sums (∂F/∂m)ᵀλ."""
        space, symbols = self._space, self._symbols
        by_step, gradients = self._sampling.adjoint(weights, self._shape), symbols.unknowns.zeros()
        loads = np.zeros((self._shape[1], space.length))
        for place in self._revisit(range(self._last, -1, -1)):
            step, load = place[0], loads[place[1]]
            if self._sampling.needed[step]:
                self._observations.add_adjoint(by_step[place], load, gradients)
            multiplier = space.extend(self._system(place).solve(-space.restrict(load), True))
            self._equation.add_gradients(multiplier, gradients)
            load[:] = 0.0
            if step > 0:
                self._add_memory(place, multiplier, load, transpose=True)
        return symbols.unknowns.collect(gradients)

"""What is observed of a state: values at points, and integrals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, finite_array
from pdeinv.core.errors import InputError
from pdeinv.models.variational.analysis import uses
from pdeinv.models.variational.point_weights import PointWeights
from pdeinv.models.variational.state_space import StateSpace
from pdeinv.models.variational.symbols import Symbols
from pdeinv.parallel.backend import dolfinx, ufl


@dataclass(frozen=True, eq=False)
class AtPoints:
    """Has a `Variational` model observe `of(u)` at `points`; by default, all of the state u.

    `of` returns a UFL expression that is linear in u, such as `u[2]` or `ufl.grad(u)`.
    """

    points: Any
    of: Callable[[Any], Any] | None = None


class _Functional:
    """One integral. Its derivatives are compiled when they are first used."""

    def __init__(self, form: Any, symbols: Symbols) -> None:
        self.form, self._symbols = form, symbols
        self.compiled = symbols.measures.compile(form)

    @cached_property
    def slopes(self) -> dict[str | None, Any]:
        """The derivative by each unknown that matters, and under None that by the state."""
        symbols = self._symbols
        return symbols.gradients(self.form, {None: symbols.state, **symbols.unknowns.functions})


def _assembled(form: Any, length: int) -> Array:
    return dolfinx.fem.assemble_vector(np.zeros(length), form)


class Observations:
    """The data of one solve. Each rank gives its share, to be summed over the ranks.

    The methods read the state, the unknowns and the constants from the symbols.
    """

    def __init__(self, observe: Any, space: StateSpace, symbols: Symbols) -> None:
        self._symbols, self.size = symbols, 0
        self._points: list[tuple[slice, PointWeights]] = []
        self._functionals: list[tuple[int, _Functional]] = []
        self.at_points: list[AtPoints] = []
        several = isinstance(observe, list | tuple) and any(
            callable(item) or isinstance(item, AtPoints) for item in observe
        )
        for item in observe if several else [observe]:
            if isinstance(item, ufl.Form) or (callable(item) and not isinstance(item, AtPoints)):
                self._add_functionals(item)
                continue
            at = item if isinstance(item, AtPoints) else AtPoints(item)
            self.at_points.append(at)
            values = PointWeights(space, at.points, at.of)
            self._points.append((slice(self.size, self.size + values.size), values))
            self.size += values.size
        if not self.size:
            raise InputError("observe is empty: give points, or a function that returns integrals.")
        self.forms = [functional.form for _, functional in self._functionals]
        nowhere = np.empty((0, space.mesh.coordinates.shape[1]))
        self.sensors = np.concatenate([nowhere, *(values.points for _, values in self._points)])

    def _add_functionals(self, function: Any) -> None:
        symbols, label = self._symbols, "The observed function"
        if isinstance(function, ufl.Form):
            raise InputError("observe takes a function of the state that returns the integral.")
        result = symbols.call(function, label, state=symbols.state)
        for given in result if isinstance(result, list | tuple) else [result]:
            form = symbols.checked(given, label, ())
            if uses(form, [symbols.previous]):
                raise InputError(f"{label} cannot use the previous state.")
            self._functionals.append((self.size, _Functional(form, symbols)))
            self.size += 1

    def values(self) -> Array:
        values = self._at_points(self._symbols.state.x.array)
        for row, functional in self._functionals:
            values[row] = dolfinx.fem.assemble_scalar(functional.compiled)
        return values

    def _at_points(self, state: Array) -> Array:
        values = np.zeros(self.size)
        for rows, points in self._points:
            values[rows] = points.apply(state)
        return values

    def jacobian(self, state_change: Array, changes: Mapping[str, Array]) -> Array:
        values = self._at_points(state_change)
        for row, functional in self._functionals:
            for name, slope in functional.slopes.items():
                change = state_change if name is None else changes[name]
                values[row] += _assembled(slope, len(change)) @ change
        return values

    def add_adjoint(self, weights: Array, by_state: Array, gradients: Mapping[str, Array]) -> None:
        for rows, points in self._points:
            points.add_adjoint(weights[rows], by_state)
        for row, functional in self._functionals:
            for name, slope in functional.slopes.items():
                target = by_state if name is None else gradients[name]
                target += weights[row] * _assembled(slope, len(target))


class TimeSampling:
    """From values at each step to the observed times, by linear interpolation.

    Attributes:
        needed: Whether each step contributes.
    """

    def __init__(self, times: Array | None, observed: Any) -> None:
        if times is None and observed is not None:
            raise InputError("observe_times needs times.")
        ends = np.zeros(1) if times is None else times[1:]
        wanted = ends if observed is None else finite_array("observe_times", observed, ndim=1)
        slack = 1e-9 * (1.0 if times is None else np.diff(times).min())
        if not len(wanted) or wanted.min() < ends[0] - slack or wanted.max() > ends[-1] + slack:
            raise InputError(
                f"observe_times must lie between the ends of the first and the last step, "
                f"{ends[0]:g} and {ends[-1]:g}."
            )
        position = np.interp(wanted, ends, np.arange(len(ends))).round(9)
        self._steps = np.floor(position).astype(int), np.ceil(position).astype(int)
        self._shares = 1 - position[:, None, None] % 1, position[:, None, None] % 1
        self.count = len(wanted)
        self.needed = np.isin(np.arange(len(ends)), self._steps)

    def apply(self, values: Array) -> Array:
        """From shape (steps, experiments, observations) to the flat data."""
        mixed = self._shares[0] * values[self._steps[0]] + self._shares[1] * values[self._steps[1]]
        return mixed.transpose(1, 0, 2).ravel()

    def adjoint(self, weights: Array, shape: tuple[int, int, int]) -> Array:
        mixed = np.reshape(weights, (shape[1], self.count, shape[2])).transpose(1, 0, 2)
        values = np.zeros(shape)
        for steps, shares in zip(self._steps, self._shares, strict=True):
            np.add.at(values, steps, shares * mixed)
        return values

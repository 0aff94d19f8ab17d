"""The known data of each experiment at each time step."""

import inspect
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.adapter import collect_hyperparameters
from pdeinv.core.arrays import Array, Theta, finite_array
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.hyperparameters import Hyperparameter, value_of
from pdeinv.models.variational.point_weights import PointWeights
from pdeinv.models.variational.state_space import StateSpace, interpolate
from pdeinv.models.variational.symbols import STEP, TIME


class Case(NamedTuple):
    """What one solve needs: constants, values at `StateSpace.fixed`, and point sources."""

    constants: Mapping[str, Any]  # arrays and hyperparameters
    fixed: Array
    sources: tuple[PointWeights, Array] | None

    def values(self, theta: Theta | None) -> dict[str, Any]:
        return {name: value_of(value, theta) for name, value in self.constants.items()}


def merge_experiments(shared: Mapping[str, Any], experiments: Any) -> list[dict[str, Any]]:
    """For each experiment, its own constants, dirichlet and point_sources over the shared ones."""
    experiments = [{}] if experiments is None else experiments
    if not isinstance(experiments, Sequence) or not experiments:
        raise InputError("experiments must be a list with a dict for each experiment.")
    merged = []
    for experiment in experiments:
        if not isinstance(experiment, Mapping):
            raise InputError(f"An experiment must be a dict, not {experiment!r}.")
        for key in experiment:
            if key not in shared:
                raise unknown_name("setting of an experiment", key, shared)
        settings = {**shared, **experiment}
        for key in ("constants", "dirichlet"):
            layers: list[Any] = [{} if s.get(key) is None else s[key] for s in (shared, experiment)]
            if not all(isinstance(layer, Mapping) for layer in layers):
                raise InputError(f"{key} must be a dict of values by name.")
            settings[key] = {**layers[0], **layers[1]}
        merged.append(settings)
        for key in ("constants", "dirichlet"):
            if odd := set(settings[key]) ^ set(merged[0][key]):
                raise InputError(f"{key} has {min(odd, key=str)!r} in only some experiments.")
    return merged


def time_steps(times: Array) -> Array:
    """The steps' lengths. Those equal but for rounding become equal, to share a factorisation."""
    steps = np.diff(times)
    if not len(steps) or (steps <= 0).any():
        raise InputError("times must increase, from the initial time through at least one step.")
    for index in range(1, len(steps)):
        if abs(steps[index] - steps[index - 1]) < 1e-9 * steps[index]:
            steps[index] = steps[index - 1]
    return steps


class Cases:
    """Evaluates all known data once, at set-up.

    Attributes:
        table: A list of cases for each time step, with one for each experiment.
        shapes: The shape of each constant.
    """

    def __init__(
        self, space: StateSpace, experiments: list[dict[str, Any]], times: Array | None
    ) -> None:
        self._space = space
        self._located: dict[bytes, PointWeights] = {}
        clocks: list[dict[str, Any]] = [{}]
        if times is not None:
            clocks = [
                {TIME: t, STEP: dt} for t, dt in zip(times[1:], time_steps(times), strict=True)
            ]
        self.table: list[list[Case]] = [[] for _ in clocks]
        for settings in experiments:
            varies = any(map(_takes_time, settings["dirichlet"].values()))
            fixed = None
            for row, clock in zip(self.table, clocks, strict=True):
                time = clock.get(TIME)
                if fixed is None or varies:
                    fixed = self._fixed(settings["dirichlet"], time)
                constants = {n: _constant(n, c, time) for n, c in settings["constants"].items()}
                sources = self._sources(_at("point_sources", settings["point_sources"], time))
                row.append(Case(constants | clock, fixed, sources))
        self.all = [case for row in self.table for case in row]
        given = [item for case in self.all for item in case.constants.items()]
        self.hyperparameters = collect_hyperparameters(value for _, value in given)
        self.shapes: dict[str, tuple[int, ...]] = {}
        for name, value in given:
            shape = () if isinstance(value, Hyperparameter) else np.shape(value)
            if self.shapes.setdefault(name, shape) != shape:
                raise InputError(f"The constant '{name}' must keep one shape.")

    def variants(self, names: Sequence[str]) -> tuple[int, bool]:
        """How many sets of values these constants take, and whether all are known in advance."""
        rows = [[case.constants[name] for name in names] for case in self.all]
        keys = {tuple(v if isinstance(v, Hyperparameter) else v.tobytes() for v in r) for r in rows}
        return len(keys), not any(isinstance(v, Hyperparameter) for key in keys for v in key)

    def _fixed(self, dirichlet: Mapping[Any, Any], time: float | None) -> Array:
        values = np.zeros(self._space.length)
        for key, data in dirichlet.items():
            name, where = f"dirichlet on {key!r}", self._space.constraints[key]
            if _takes_time(data):
                if time is None:
                    raise InputError(f"{name} takes (x, t), which needs times.")
                data = partial(lambda function, x: function(x, time), data)
            values[where.dofs] = interpolate(name, where.space, data, where.own_dofs)
        return values[self._space.fixed]

    def _sources(self, rows: Any) -> tuple[PointWeights, Array] | None:
        if rows is None or not (rows := finite_array("point_sources", rows)).size:
            return None
        dim = self._space.mesh.coordinates.shape[1]
        count = int(np.prod(self._space.function_space.value_shape))
        if rows.ndim != 2 or rows.shape[1] != dim + count:
            raise InputError(
                f"point_sources must be rows of {dim} coordinate(s) and {count} strength(s)."
            )
        if (key := rows[:, :dim].tobytes()) not in self._located:
            self._located[key] = PointWeights(self._space, rows[:, :dim], name="Point source")
        return self._located[key], rows[:, dim:].ravel()


def _takes_time(data: Any) -> bool:
    if not callable(data):
        return False
    parameters = inspect.signature(data).parameters.values()
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2


def _at(name: str, value: Any, time: float | None) -> Any:
    if callable(value) and time is None:
        raise InputError(f"{name} is a function, of time, which needs times.")
    return value(time) if callable(value) else value


def _constant(name: str, value: Any, time: float | None) -> Array | Hyperparameter:
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"A constant's name must be an identifier, not {name!r}.")
    label = f"The constant '{name}'"
    return (
        value if isinstance(value, Hyperparameter) else finite_array(label, _at(label, value, time))
    )

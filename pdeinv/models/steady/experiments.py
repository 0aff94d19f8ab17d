"""What drives the flow in each experiment: wells, sources, fluxes and rivers' stages."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray, Theta, finite_array
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.hyperparameters import Hyperparameter, Parameter, value_of
from pdeinv.fem.integrals import load_vector
from pdeinv.models.steady.aquifer import Aquifer


class Experiment(NamedTuple):
    source: Any
    flux: Mapping[str, Any]
    stages: Mapping[str, Any]
    wells: Array  # rows of coordinates
    rates: Array
    radii: Array  # 0 where unknown


def by_name(what: str, values: Any) -> Mapping[Any, Any]:
    if values is not None and not isinstance(values, Mapping):
        raise InputError(f"{what} must be a dict of values by name, not {values!r}.")
    return values or {}


@contextmanager
def _within(name: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if name is not None:
            error.args = (f"Experiment '{name}': {error}",)
        raise


def merged(shared: Mapping[str, Any], experiments: Any, dim: int) -> dict[Any, Experiment]:
    """Each experiment's own settings over the `shared` ones. A lone one has the name None."""
    if experiments is None:
        experiments = {None: {}}
    elif isinstance(experiments, Sequence):
        experiments = dict(enumerate(experiments))
    if not isinstance(experiments, Mapping) or not experiments:
        raise InputError("experiments must be a dict, or a list, with a dict for each experiment.")
    result = {}
    for name, own in experiments.items():
        with _within(name):
            for key in (own := by_name("Its settings", own)):
                if key not in shared:
                    raise unknown_name("setting of an experiment", key, shared)
            settings = {**shared, **own}
            flux, stages = ({**shared[k], **by_name(k, own.get(k))} for k in ("flux", "stages"))
            for river in stages:
                if river not in shared["stages"]:
                    raise unknown_name("river", river, shared["stages"])
            wells = _wells(settings["wells"], settings["well_radius"], dim)
            result[name] = Experiment(settings["source"], flux, stages, *wells)
    return result


def _wells(wells: Any, radius: Any, dim: int) -> tuple[Array, Array, Array]:
    if wells is None or not len(wells := finite_array("wells", wells)):
        wells = np.zeros((0, dim + 1))
    if wells.ndim != 2 or wells.shape[1] != dim + 1:
        raise InputError(f"wells must be rows of {dim} coordinate(s) and a rate.")
    radii = finite_array("well_radius", 0.0 if radius is None else radius)
    if not len(wells):
        radii = np.zeros(0)
    if radii.shape not in ((), (len(wells),)):
        raise InputError(f"well_radius must be one number, or one for each of {len(wells)} wells.")
    if (radii < 0).any():
        raise InputError(f"well_radius cannot be negative, as {radii.min():g} is.")
    return wells[:, :dim], wells[:, dim], np.broadcast_to(radii, len(wells))


def assigned(points: Array, names: list[Any], experiment_of: Any) -> tuple[Array, IntArray]:
    """Each datum's point, and the number of its experiment."""
    if experiment_of is None:
        return np.tile(points, (len(names), 1)), np.arange(len(names)).repeat(len(points))
    if names == [None]:
        raise InputError("experiment_of needs experiments.")
    if np.ndim(experiment_of) != 1 or len(experiment_of) != len(points):
        raise InputError(f"experiment_of must name an experiment for each of {len(points)} points.")
    numbers = {name: number for number, name in enumerate(names)}
    for index, name in enumerate(experiment_of):
        if name not in numbers:
            error = unknown_name("experiment", name, map(str, names))
            raise InputError(f"Sensor {index + 1}: {error}")
    return points, np.array([numbers[name] for name in experiment_of], dtype=int)


class Loads:
    """The right-hand sides, with a column for each experiment. They are linear in θ.

    Attributes:
        known: The part without hyperparameters.
        slopes: The part that each hyperparameter multiplies.
    """

    def __init__(self, aquifer: Aquifer, experiments: Mapping[Any, Experiment]) -> None:
        self._aquifer, unknowns = aquifer, aquifer.unknowns
        self.known = np.zeros((unknowns.local_size, len(experiments)), order="F")
        self.slopes: dict[Hyperparameter, Array] = {}
        for column, (name, experiment) in enumerate(experiments.items()):
            with _within(name):
                for factor, load in self._parts(experiment):
                    if isinstance(factor, Hyperparameter):
                        self.slopes.setdefault(factor, np.zeros_like(self.known))[:, column] += load
                    else:
                        self.known[:, column] += factor * load

    def _parts(self, experiment: Experiment) -> Iterator[tuple[Parameter, Array]]:
        aquifer, unknowns = self._aquifer, self._aquifer.unknowns
        for boundary, data in [(None, experiment.source), *experiment.flux.items()]:
            for factor, shape in _split(data):
                name = "source" if boundary is None else "flux"
                load = load_vector(aquifer.mesh, unknowns.degree, shape, boundary, name)
                yield factor, load[unknowns.free]
        if len(experiment.wells):
            yield 1.0, unknowns.at_points(experiment.wells, "Well")[0].adjoint(experiment.rates)
        for name, stage in experiment.stages.items():
            yield aquifer.rivers[name].conductance, aquifer.river_load(name, stage)

    def at(self, theta: Theta | None) -> Array:
        loads = self.known
        for parameter, load in self.slopes.items():
            loads = loads + value_of(parameter, theta) * load
        return loads


def _split(data: Any) -> list[tuple[Parameter, Any]]:
    """A source or flux as a sum of known shapes, each with its factor."""
    if isinstance(data, Hyperparameter):
        return [(data, 1.0)]
    if not isinstance(data, Mapping):
        return [(1.0, data)]
    unknown = {name: p for name, p in data.items() if isinstance(p, Hyperparameter)}
    known = {name: value for name, value in data.items() if name not in unknown}
    return [(1.0, known), *((p, {name: 1.0}) for name, p in unknown.items())]

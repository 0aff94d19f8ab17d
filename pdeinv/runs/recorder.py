"""What is kept of every draw: probes, hyperparameters, users' quantities and the misfit."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter, as_model
from pdeinv.core.arrays import Array, finite_array
from pdeinv.core.errors import InputError, SolveError
from pdeinv.core.protocols import FieldKey
from pdeinv.fem.transfer import transfer
from pdeinv.inference.posterior import Evaluation, Posterior
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.space import Space
from pdeinv.results.data import MISFIT

_RESERVED = ("chain", "draw", "probe", MISFIT)
_PROBES = 8
_FEW_ENTRIES = 32


class Recorder:
    """Turns a draw into one row of numbers.

    Attributes:
        probes: The coordinates, or entries' numbers, at which the main latent field is kept.
    """

    def __init__(self, posterior: Posterior, probes: Any, quantities: Mapping[str, Any]) -> None:
        if not isinstance(quantities, Mapping):
            raise InputError("quantities must be a dict of functions or models by name.")
        theta = posterior.complete(None)
        self.fields = posterior.prior.evaluate(np.zeros(posterior.noise.local_size), theta).named()
        latents = {name: field for name, field in self.fields.items() if not name.transformed}
        main = next((name for name, f in latents.items() if f.space.mesh), next(iter(latents)))
        probes = _spread_out(latents[main].space) if probes is None else probes
        self.probes = finite_array("probes", probes)
        if not self.probes.size:
            raise InputError("probes is empty. Leave it out to have some chosen.")
        self._readers: dict[str, Callable[[Evaluation], Any]] = {}
        self._readers["probe"] = _latent_reader(main, latents[main].space, self.probes)
        for name, field in latents.items():
            if name != main:  # further unknowns are kept at points of their own
                self._add(name.probe, _latent_reader(name, field.space, _spread_out(field.space)))
        for parameter in posterior.hyperparameters:
            self._add(parameter.name, _hyperparameter_reader(parameter.name))
        for name, quantity in quantities.items():
            self._add(name, _quantity_reader(posterior, quantity))
        self._readers[MISFIT] = lambda point: point.misfit
        self.shapes: dict[str, tuple[int, ...]] = {}

    def _add(self, name: str, reader: Callable[[Evaluation], Any]) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"A quantity's name must be an identifier, not {name!r}.")
        if name in _RESERVED or name in self._readers or re.search(r"_dim_\d+$", name):
            raise InputError(f"The name '{name}' is taken in the results: choose another.")
        self._readers[name] = reader

    def row(self, point: Evaluation) -> Array:
        parts = []
        for name, read in self._readers.items():
            try:
                values = np.asarray(read(point), dtype=float)
            except SolveError as error:
                if name not in self.shapes:
                    raise InputError(f"The quantity {name} fails at the start. {error}") from None
                values = np.full(self.shapes[name], math.nan)
            if self.shapes.setdefault(name, values.shape) != values.shape:
                raise InputError(f"The quantity {name} changed its shape to {values.shape}.")
            parts.append(values.ravel())
        return np.concatenate(parts)


def _spread_out(space: Space) -> Array:
    """Cell centres, or entries' numbers, scattered by the golden ratio through natural order."""
    places = space.mesh.cells if space.mesh else space
    numbers = np.arange(places.size)
    if places.size > (_PROBES if space.mesh else _FEW_ENTRIES):
        numbers = np.unique(((np.arange(1, _PROBES + 1) * 0.618034 % 1) * places.size).astype(int))
    if space.mesh is None or places.points is None:
        return numbers.astype(float)
    points = np.zeros((len(numbers), places.points.shape[1]))
    owned = np.isin(places.natural, numbers)
    points[np.searchsorted(numbers, places.natural[owned])] = places.points[owned]
    return sum_over(space.comm, points)


def _latent_reader(name: FieldKey, space: Space, points: Array) -> Callable[[Evaluation], Array]:
    point_map = space.point_map(points, "Probe")
    return lambda point: point_map.apply(point.fields[name].values)


def _hyperparameter_reader(name: str) -> Callable[[Evaluation], float]:
    return lambda point: point.theta[name]


def _quantity_reader(posterior: Posterior, quantity: Any) -> Callable[[Evaluation], Array]:
    model = as_model(quantity)
    to_model = transfer(posterior.prior.space, Adapter(model).space)
    return lambda point: np.squeeze(model.evaluate(to_model.apply(point.field.values), point.theta))

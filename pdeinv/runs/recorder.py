"""What is kept of every draw: probes, hyperparameters, summaries, quantities and the misfit."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter, as_model
from pdeinv.core.arrays import Array, finite_array, inside_box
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
        summaries: By the name of its trace, what the model calls each of its summaries.
    """

    def __init__(self, posterior: Posterior, probes: Any, quantities: Mapping[str, Any]) -> None:
        if not isinstance(quantities, Mapping):
            raise InputError("quantities must be a dict of functions or models by name.")
        middle = posterior.evaluate(np.zeros(posterior.noise.local_size), posterior.complete(None))
        self.fields, domain = middle.fields, posterior.model_adapter.domain
        latents = {name: field for name, field in self.fields.items() if not name.transformed}
        main = next((name for name, f in latents.items() if f.space.mesh), next(iter(latents)))
        probes = _spread_out(latents[main].space, domain) if probes is None else probes
        self.probes = finite_array("probes", probes)
        if not self.probes.size:
            raise InputError("probes is empty. Leave it out to have some chosen.")
        self._readers: dict[str, Callable[[Evaluation], Any]] = {}
        self._readers["probe"] = _latent_reader(main, latents[main].space, self.probes)
        for name, field in latents.items():
            if name != main:  # further unknowns are kept at points of their own
                points = _spread_out(field.space, domain)
                self._add(name.probe, _latent_reader(name, field.space, points))
        for parameter in posterior.hyperparameters:
            self._add(parameter.name, _hyperparameter_reader(parameter.name))
        for name, quantity in quantities.items():
            self._add(name, _quantity_reader(posterior, quantity))
        self.summaries: dict[str, str] = {}
        if posterior.model_adapter.summaries is not None:
            self._add_summaries(middle)
        self._readers[MISFIT] = lambda point: point.data_misfit
        self.shapes: dict[str, tuple[int, ...]] = {}

    def _add_summaries(self, point: Evaluation) -> None:
        summarise = point.posterior.model_adapter.summaries
        found = summarise(point.values, point.theta)
        at = lru_cache(1)(lambda p: summarise(p.values, p.theta))
        for name, value in found.items() if isinstance(found, Mapping) else ():
            if isinstance(name, str) and name.isidentifier() and isinstance(value, Real):
                trace = f"model_{name}" if name in (*self._readers, *_RESERVED) else name
                self._add(trace, lambda point, name=name: at(point)[name])  # type: ignore[misc]
                self.summaries[trace] = name

    def keep_summaries(self, stored: Collection[str]) -> None:
        """A run of an earlier release goes on without those that it lacks."""
        for name in self.summaries.keys() - set(stored):
            del self._readers[name], self.summaries[name]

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


def window_of(mesh: Any, domain: Any) -> Array | None:
    """A mesh's own window or, if it lies in the same plane, that of the model's `domain`."""
    windows = (each.window for each in (mesh, domain) if mesh is not None and each is not None)
    window = next((window for window in windows if window is not None), None)
    return window if window is not None and window.shape == mesh.bounds.shape else None


def _spread_out(space: Space, domain: Any) -> Array:
    """Cell centres, or entries' numbers, scattered by the golden ratio through natural order."""
    if (window := window_of(space.mesh, domain)) is not None:
        return _in_window(space.mesh.cells, window)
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


def _in_window(cells: Any, window: Array) -> Array:
    """Centres spread evenly over its area. Most of its cells may be the tiny ones at the wells."""
    centres, steps = cells.whole(cells.points), np.arange(_PROBES)
    if (inside := inside_box(centres, window)).any():
        centres = centres[inside]
    shares = np.column_stack([(steps + 0.5) / _PROBES, (0.2 + steps * 0.618034) % 1])
    targets = window[0] + shares * (window[1] - window[0])
    return centres[np.unique([((centres - at) ** 2).sum(axis=1).argmin() for at in targets])]


def _latent_reader(name: FieldKey, space: Space, points: Array) -> Callable[[Evaluation], Array]:
    point_map = space.point_map(points, "Probe")
    return lambda point: point_map.apply(point.fields[name].values)


def _hyperparameter_reader(name: str) -> Callable[[Evaluation], float]:
    return lambda point: point.theta[name]


def _quantity_reader(posterior: Posterior, quantity: Any) -> Callable[[Evaluation], Array]:
    model = as_model(quantity)
    to_model = transfer(posterior.prior.space, Adapter(model).space)
    return lambda point: np.squeeze(model.evaluate(to_model.apply(point.field.values), point.theta))

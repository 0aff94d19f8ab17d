"""The data's errors as a run stores them, and what the kept draws say of each datum."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array, BoolArray, IntArray, Theta
from pdeinv.core.hyperparameters import Hyperparameter, LogNormal
from pdeinv.likelihoods.curves import Curves
from pdeinv.likelihoods.gaussian import Gaussian
from pdeinv.likelihoods.joint import Joint
from pdeinv.likelihoods.leaving_out import LeftOut
from pdeinv.likelihoods.student import StudentT

_NOTE = "errors"
_KINDS: dict[str, Any] = {"normal": Gaussian, "student_t": StudentT, "curves": Curves}


def describe_errors(stored: ArrayStore, likelihood: Any) -> None:
    """Keep the arguments of each built-in likelihood. A user's own, or a subclass, is code."""
    parts, names = [(likelihood, 0)], {kind: name for name, kind in _KINDS.items()}
    if type(likelihood) is Joint:
        parts = [(likelihood.parts[k], rows.start) for k, rows in likelihood.model.slices.items()]
    for part, start in parts:
        if type(part) not in names:
            continue
        note: dict[str, Any] = {"type": names[type(part)], "rows": [start, start + len(part.data)]}
        note |= {"numbers": {}, "hyperparameters": {}}
        for key, value in part.error_arguments.items():
            if isinstance(value, Hyperparameter):
                note["hyperparameters"][key] = value.name
            elif isinstance(value, np.ndarray):
                stored.put(f"{_NOTE}{start}.{key}", value)
            else:
                note["numbers"][key] = value
        stored.notes.setdefault(_NOTE, []).append(note)


class StoredErrors:
    """The likelihood of a run, without its model. Data that it does not cover get NaN."""

    def __init__(self, setup: ArrayStore) -> None:
        self._notes, self._data = setup.notes[_NOTE], setup.arrays["data"]
        self._arrays = {k: array for k, array in setup.arrays.items() if k.startswith(_NOTE)}

    @classmethod
    def from_setup(cls, setup: ArrayStore) -> StoredErrors | None:
        return cls(setup) if _NOTE in setup.notes else None

    @property
    def covered(self) -> BoolArray:
        """Which data are present, and have errors of a known kind."""
        covered = np.zeros(len(self._data), dtype=bool)
        for note in self._notes:
            covered[slice(*note["rows"])] = True
        return covered & ~np.isnan(self._data)

    def _parts(self) -> Iterator[tuple[Any, slice]]:
        # Every draw gives its own values, so only the names matter.
        named = cache(lambda name: Hyperparameter(name, LogNormal(1.0, 1.0)))
        for note in self._notes:
            rows = slice(*note["rows"])
            prefix = f"{_NOTE}{rows.start}."
            own = {k.removeprefix(prefix): a for k, a in self._arrays.items() if prefix in k}
            own |= note["numbers"] | {k: named(name) for k, name in note["hyperparameters"].items()}
            yield _KINDS[note["type"]](np.asarray, self._data[rows], **own), rows

    def left_out(self, groups: IntArray, predicted: Array, thetas: list[Theta]) -> LeftOut:
        """With a row for each draw. Data with the same number in `groups` are left out together."""
        found = np.full((len(LeftOut._fields), *predicted.shape), np.nan)
        for likelihood, rows in self._parts():
            at = likelihood.leaving_out(groups[rows])
            for number, theta in enumerate(thetas):
                found[:, number, rows] = at(predicted[number, rows], theta)
        return LeftOut(*found)

    def replicated(self, predicted: Array, thetas: list[Theta], seed: int) -> Array:
        """For each draw, data as they might have been measured."""
        found, generator = np.full(predicted.shape, np.nan), np.random.default_rng(seed)
        for likelihood, rows in self._parts():
            for number, theta in enumerate(thetas):
                found[number, rows] = likelihood.draw_errors(generator, theta)
        return predicted + found


def pointwise_groups(run: Any) -> dict[str, Array]:
    """For ArviZ, with a row for each kept draw. Each datum's density is given all the others."""
    kept, errors = run.kept, run.errors
    if errors is None or not len(kept):
        return {}
    predicted, thetas = kept.predicted, [kept.theta_at(number) for number in range(len(kept))]
    alone = errors.left_out(np.arange(predicted.shape[1]), predicted, thetas)
    return {
        "log_likelihood": alone.log_density,
        "posterior_predictive": errors.replicated(predicted, thetas, run.settings["seed"]),
    }

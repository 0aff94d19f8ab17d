"""Several kinds of data in one likelihood."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter, collect_hyperparameters
from pdeinv.core.arrays import Array, IntArray, Theta
from pdeinv.core.data_notes import DataNotes
from pdeinv.core.errors import InputError
from pdeinv.core.protocols import Misfit, Residuals
from pdeinv.likelihoods.joint_model import JointModel


class Summable:
    """`a + b` is `Joint(a, b)`."""

    def __add__(self, other: Any) -> "Joint":
        return Joint(self, other) if Adapter(other).offers("model") else NotImplemented

    def __radd__(self, other: Any) -> "Joint":
        return Joint(other, self) if Adapter(other).offers("model") else NotImplemented


class Joint(Summable):
    """Independent kinds of data about the same unknowns, as in `Joint(heads=..., tested=...)`.

    Φ is the sum of theirs. Each model gets the field on its own space. From a `priors.Joint`, a
    model of one field gets the unknown that its `field_name` names; without one, it gets the
    transmissivity of any `PumpingTests`. The data, the predictions and the residuals of the kinds
    follow one another, and the verdict judges each kind by itself.

    Args:
        unnamed: Likelihoods, which are then called after the classes of their models.
        named: Likelihoods by the name that results give to their data.

    Attributes:
        parts: All of them by name.
    """

    def __init__(self, /, *unnamed: Any, **named: Any) -> None:
        self.parts: dict[str, Any] = {}
        for wanted, part in _flattened([*((None, part) for part in unnamed), *named.items()]):
            if any(part is other for other in self.parts.values()):
                raise InputError(
                    "The same likelihood is given twice, so its data would count twice."
                )
            name, number = wanted, 1
            while name in self.parts or (name in named and named[name] is not part):
                name = f"{wanted}_{(number := number + 1)}"
            self.parts[name] = part
        if not self.parts:
            raise InputError("Joint needs at least one likelihood.")
        adapters = {name: Adapter(part) for name, part in self.parts.items()}
        sizes = {name: _size(name, adapter) for name, adapter in adapters.items()}
        self.model = JointModel({name: part.model for name, part in self.parts.items()}, sizes)
        self.hyperparameters = collect_hyperparameters(self.parts.values())
        self._placed = [(adapters[name], rows) for name, rows in self.model.slices.items()]
        # Only data with a noise level can be compared with their predictions.
        self._judged = [(a, rows) for a, rows in self._placed if a.noise_sd and a.data is not None]
        notes = {name: (adapter.data_notes, sizes[name]) for name, adapter in adapters.items()}
        self.data_notes = DataNotes.joined(notes)

    def _filled(self, gap: float, of: Callable[[Adapter], Any]) -> Array:
        whole = np.full(self.model.size, gap)
        for part, rows in self._judged:
            whole[rows] = of(part)
        return whole

    @property
    def data(self) -> Array | None:
        """Of all kinds in turn; NaN for one that has no data with a noise level."""
        return self._filled(np.nan, lambda part: part.data) if self._judged else None

    def noise_sd(self, theta: Theta | None = None) -> Array:
        """The size of each datum's error, in its own units."""
        return self._filled(1.0, lambda part: part.noise_sd(theta or {}))

    def draw_errors(self, generator: np.random.Generator, theta: Theta | None = None) -> Array:
        """Random errors of all the data; NaN for a kind that cannot draw any."""
        return self._filled(
            np.nan, lambda part: part.draw_errors(generator, theta) if part.draw_errors else np.nan
        )

    def without(self, places: IntArray) -> "Joint":
        """The same likelihood, with the data at these places, counted from 0, missing."""
        parts, left = {}, np.isin(np.arange(self.model.size), places)
        for name, rows in self.model.slices.items():
            part = Adapter(self.parts[name])
            if not left[rows].any():
                parts[name] = part.part
            elif part.data is not None and (left[rows] | np.isnan(part.data)).all():
                parts[name] = _Unobserved(part)
            else:
                parts[name] = part.without(np.flatnonzero(left[rows]))
        return Joint(**parts)

    def evaluate(self, predicted: Array, theta: Theta | None = None) -> float:
        return sum(a.part.evaluate(predicted[rows], theta or {}) for a, rows in self._placed)

    def linearize(self, predicted: Array, theta: Theta | None = None) -> Misfit:
        local = [(a.linearize(predicted[rows], theta or {}), rows) for a, rows in self._placed]

        def curvature(change: Array) -> Array:
            return np.concatenate([one.curvature(change[rows]) for one, rows in local])

        return Misfit(
            sum(one.value for one, _ in local),
            np.concatenate([one.gradient for one, _ in local]),
            curvature if all(one.curvature for one, _ in local) else None,
        )

    def standard_residuals(self, predicted: Array, theta: Theta | None = None) -> Residuals:
        """Those of each kind. One that gives none is taken to have independent normal errors."""
        (whitened, alone), effects = np.zeros((2, self.model.size)), [np.zeros(0)]
        for part, rows in self._judged:
            if part.standard_residuals is None:
                plain = (part.data - predicted[rows]) / part.noise_sd(theta or {})
                whitened[rows] = alone[rows] = np.nan_to_num(plain)
            else:
                whitened[rows], alone[rows], own = part.standard_residuals(
                    predicted[rows], theta or {}
                )
                effects.append(own)
        return Residuals(whitened, alone, np.concatenate(effects))


class _Unobserved:
    """A kind with all its data missing. Its model still predicts, and its unknowns stay."""

    def __init__(self, whole: Adapter) -> None:
        self.model, self.hyperparameters = whole.part.model, whole.hyperparameters
        self.data, self.data_notes = np.full(len(whole.data), np.nan), whole.data_notes

    def evaluate(self, predicted: Array, theta: Theta | None = None) -> float:
        return 0.0

    def linearize(self, predicted: Array, theta: Theta | None = None) -> Misfit:
        return Misfit(0.0, np.zeros(len(predicted)), np.zeros_like)


def as_likelihood(given: Any) -> Any:
    """A list or a dict of likelihoods as their `Joint`, and anything else as it is."""
    if Adapter(given).offers("model"):
        return given
    if isinstance(given, Mapping):
        return Joint(**{str(name): part for name, part in given.items()})
    return Joint(*given) if isinstance(given, list | tuple) else given


def _flattened(parts: list[tuple[str | None, Any]]) -> Iterator[tuple[str, Any]]:
    for name, part in parts:
        Adapter(part).require("likelihood", "model", "evaluate")
        if type(part) is Joint:
            yield from ((f"{name}_{k}" if name else k, inner) for k, inner in part.parts.items())
        else:
            yield name or type(part.model).__name__.strip("_"), part


def _size(name: str, likelihood: Adapter) -> int:
    size = (
        Adapter(likelihood.part.model).size if likelihood.data is None else np.size(likelihood.data)
    )
    if not isinstance(size, int | np.integer):
        raise InputError(
            f"The number of data in {name} is not known: give it a model with a `size`."
        )
    return int(size)

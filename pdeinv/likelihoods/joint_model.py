"""The models of several kinds of data, as one model."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter, collect_hyperparameters
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.data_notes import DataNotes
from pdeinv.core.errors import InputError, NoCoarseModelError
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.core.inputs import Inputs
from pdeinv.core.model_notes import MEMBERS
from pdeinv.core.protocols import Linearization, Tie, each


class JointModel:
    """Predicts one kind of data after the other. What it tells of itself is what its parts tell.

    Args:
        parts, sizes: By kind, its model and the number of its data.
        field_names: By kind, the unknown that it reads. By default its model's `field_name`.

    Attributes:
        slices: By kind, its place among all the data.
        sensors, times: For all the data, if any part has them; NaN for a part that has none.
    """

    def __init__(
        self,
        parts: Mapping[str, Any],
        sizes: Mapping[str, int],
        field_names: Mapping[str, str] | None = None,
    ) -> None:
        self._parts = {kind: Adapter(part) for kind, part in parts.items()}
        self._sizes, self.size = sizes, sum(sizes.values())
        ends = zip(parts, np.cumsum([*sizes.values()]).tolist(), strict=True)
        self.slices = {kind: slice(end - sizes[kind], end) for kind, end in ends}
        self.hyperparameters = collect_hyperparameters(parts.values())
        # Results draw a state on the first mesh that a model has.
        ordered = dict(sorted(self._parts.items(), key=lambda item: item[1].state is None))
        self._first = next(iter(ordered))
        names = field_names or _field_names(self._parts)
        self.space = Inputs({kind: part.space for kind, part in ordered.items()}, names)
        # The model of pumping tests tells most, and its members belong together.
        tellers = sorted(self._parts.values(), key=lambda part: not part.model_notes.pumped)
        for name in MEMBERS:
            found = (getattr(part.part, name, None) for part in tellers)
            setattr(self, name, next((each for each in found if each is not None), None))
        self.state_name = ordered[self._first].state and ordered[self._first].model_notes.state_name
        self.units = _shared_units(self._parts)
        notes = {k: (DataNotes(part.data_names), sizes[k]) for k, part in self._parts.items()}
        self.data_names = DataNotes.joined(notes).names
        self.sensors, self.times = self._for_all("sensors", 2), self._for_all("times", 1)
        drawn = (part.arrays("electrodes").get("electrodes") for part in tellers)
        self.electrodes = next((each for each in drawn if each is not None), None)

    def _for_all(self, name: str, ndim: int) -> Array | None:
        whole = None
        for kind, part in self._parts.items():
            own = part.arrays(name).get(name)
            if own is not None and own.ndim == ndim and len(own) == self._sizes[kind]:
                whole = np.full((self.size, *own.shape[1:]), np.nan) if whole is None else whole
                if own.shape[1:] == whole.shape[1:]:
                    whole[self.slices[kind]] = own
        return whole

    def _each(self, values: Any, call: Callable[[Adapter, Any], Any]) -> dict[str, Any]:
        return {k: call(part, self.space.own(k, values)) for k, part in self._parts.items()}

    def _joined(self, predicted: Mapping[str, Array]) -> Array:
        for kind, own in predicted.items():
            if np.shape(own) != (self._sizes[kind],):
                raise InputError(
                    f"The model of {kind} must predict {self._sizes[kind]} values in a flat array, "
                    f"not shape {np.shape(own)}."
                )
        return np.concatenate([*predicted.values()])

    def evaluate(self, values: Any, theta: Theta | None = None) -> Array:
        return self._joined(self._each(values, lambda m, own: m.part.evaluate(own, theta or {})))

    def linearize(self, values: Any, theta: Theta | None = None) -> Linearization:
        local = self._each(values, lambda model, own: model.linearize(own, theta or {}))

        def jacobian(change: Any) -> Array:
            return np.concatenate([one[1](self.space.own(k, change)) for k, one in local.items()])

        def adjoint(weights: Array) -> dict[Any, Any]:
            pulled = (
                self.space.keyed(k, one[2](weights[self.slices[k]])) for k, one in local.items()
            )
            return {key: part for own in pulled for key, part in own.items()}

        def slope(parameter: Hyperparameter) -> Array:
            whole = np.zeros(self.size)
            for kind, model in self._parts.items():
                if parameter in model.hyperparameters:
                    whole[self.slices[kind]] = local[kind].slope(parameter)
            return whole

        sloped = (
            model.owns_slope(local[kind])
            for kind, model in self._parts.items()
            if any(not h.discrete for h in model.hyperparameters)
        )
        return Linearization(
            self._joined({kind: one[0] for kind, one in local.items()}),
            jacobian if all(one[1] for one in local.values()) else None,
            adjoint,
            slope if all(sloped) else None,
        )

    def ties(self, values: Any) -> Tie | None:
        """Those of the first part that has any."""
        found = self._each(values, lambda model, own: model.ties and model.ties(own))
        if (kind := next((kind for kind, tie in found.items() if tie), None)) is None:
            return None
        tie, zeros = found[kind], each(np.zeros_like, values)
        return tie._replace(
            jacobian=lambda change: tie.jacobian(self.space.own(kind, change)),
            adjoint=lambda weights: zeros | self.space.keyed(kind, tie.adjoint(weights)),
        )

    def coarsened(self) -> "JointModel":
        """With the coarser version of each part that has one."""
        coarse = {}
        for kind, model in self._parts.items():
            with suppress(NoCoarseModelError):
                coarse[kind] = model.coarsened()
        if not coarse:
            raise NoCoarseModelError("None of the models has a coarser version.")
        parts = {kind: coarse.get(kind, model.part) for kind, model in self._parts.items()}
        return JointModel(parts, self._sizes, self.space.field_names)

    def summaries(self, values: Any, theta: Theta | None = None) -> dict[str, float]:
        """The parts'. A name that is taken gets its kind before it."""
        whole: dict[str, float] = {}
        found = self._each(
            values, lambda model, own: model.summaries and model.summaries(own, theta)
        )
        for kind, own in found.items():
            for name, value in own.items() if isinstance(own, Mapping) else ():
                whole[f"{kind}_{name}" if name in whole else name] = value
        return whole

    def doubts(self, values: Any, theta: Theta | None = None) -> list[str]:
        found = self._each(values, lambda model, own: model.doubts and model.doubts(own, theta))
        return [text for own in found.values() if isinstance(own, list) for text in own]

    def state(self, values: Any, theta: Theta | None = None) -> Any:
        """That of the first part which has one. Those with a `state_name` come first."""
        for kind in (self._first, *self._parts):
            if (solve := self._parts[kind].any_state) is not None:
                return solve(self.space.own(kind, values), theta)
        raise InputError("None of the joined models gives a state.")


def _field_names(parts: Mapping[str, Adapter]) -> dict[str, str]:
    """A model that names no field reads the main one of a model that takes several."""
    several = (part for part in parts.values() if isinstance(part.space, Mapping))
    main = next((part.model_notes.field_name for part in several), "")
    return {kind: part.model_notes.field_name or main for kind, part in parts.items()}


def _shared_units(parts: Mapping[str, Adapter]) -> dict[str, str]:
    units: dict[str, str] = {}
    for kind, part in parts.items():
        for quantity, unit in part.model_notes.units.items():
            if units.setdefault(quantity, unit) != unit:
                raise InputError(
                    f"The unit of {quantity} is {unit} in {kind}, but {units[quantity]} in the "
                    "data before. They share one field, so give them the same units."
                )
    return units

"""The one place that finds out what a prior, a model or a likelihood offers."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray, Theta
from pdeinv.core.correlation import Correlation
from pdeinv.core.data_notes import DataNotes
from pdeinv.core.errors import InputError, NoCoarseModelError, NoDerivativeError
from pdeinv.core.hyperparameters import Hyperparameter, value_of
from pdeinv.core.model_notes import MEMBERS, ModelNotes
from pdeinv.core.protocols import Linearization, Slope, each

# The relative step of a difference. It only steers proposals, so its error biases nothing.
_NUDGE = 1e-4


def _optional(name: str) -> Any:
    return cached_property(lambda adapter: getattr(adapter.part, name, None))


class Adapter:
    """A part with all the optional members of `protocols`. Each is looked up once, on first use.

    Where the part lacks one, the member is None, a stand-in, or an error that names the part.
    """

    space, size, noise_sd = _optional("space"), _optional("size"), _optional("noise_sd")
    _linearize = _optional("linearize")

    def __init__(self, part: Any) -> None:
        self.part, self.name = part, type(part).__name__

    def offers(self, name: str) -> bool:
        return hasattr(self.part, name)

    def require(self, kind: str, *names: str) -> None:
        """Refuse a part that lacks what makes it a `kind`."""
        if missing := [name for name in names if not self.offers(name)]:
            raise InputError(f"{self.name} is not a {kind}: it has no `{missing[0]}`.")

    @cached_property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        return tuple(getattr(self.part, "hyperparameters", None) or ())

    @cached_property
    def correlations(self) -> list[Correlation]:
        return [each for each in self._typed("correlations", list) if isinstance(each, Correlation)]

    @cached_property
    def data_names(self) -> dict[str, Any]:
        return self._typed("data_names", dict)

    @cached_property
    def data_notes(self) -> DataNotes:
        return self._typed("data_notes", DataNotes)

    @cached_property
    def model_notes(self) -> ModelNotes:
        return ModelNotes.from_members({name: getattr(self.part, name, None) for name in MEMBERS})

    @cached_property
    def summaries(self) -> Any:
        return self._of_draw("summaries")

    @cached_property
    def doubts(self) -> Any:
        return self._of_draw("doubts")

    @cached_property
    def state(self) -> Any:
        """For maps, which need its name."""
        return self.any_state if self.model_notes.state_name else None

    @cached_property
    def any_state(self) -> Any:
        return self._of_draw("state")

    @cached_property
    def ties(self) -> Any:
        """Only a built-in model has any."""
        return method if _built_in(method := getattr(self.part, "ties", None)) else None

    def _of_draw(self, name: str) -> Any:
        """A model's method of `values` and `theta`, by those names: a user may have another.

        None also if a user's subclass or wrapper changes the model, but hands on our method.
        """
        method: Any = getattr(self.part, name, None)
        try:
            (signature := inspect.signature(method)).bind(None, None)
        except (TypeError, ValueError):
            return None
        stale = _built_in(method) and not _built_in(getattr(self.part, "evaluate", None))
        return None if stale or list(signature.parameters)[:2] != ["values", "theta"] else method

    def _typed[T](self, name: str, kind: type[T]) -> T:
        """An empty one unless the member is of this type: a user may have another by its name."""
        return found if isinstance(found := getattr(self.part, name, None), kind) else kind()

    @cached_property
    def standard_residuals(self) -> Any:
        return self._of_errors("standard_residuals")

    @cached_property
    def draw_errors(self) -> Any:
        return self._of_errors("draw_errors")

    def without(self, places: IntArray) -> Any:
        """A likelihood that lacks the data at these places. Only a built-in one can tell."""
        if not (_built_in(type(self.part)) and self.offers("without")):
            raise InputError(f"Data cannot be left out of the likelihood {self.name}.")
        return self.part.without(places)

    def _of_errors(self, name: str) -> Any:
        """None also if a user's subclass or wrapper changes the errors, but hands on ours."""
        method = getattr(self.part, name, None)
        others = (getattr(self.part, name, None) for name in ("evaluate", "linearize", "noise_sd"))
        return None if _built_in(method) and not all(map(_built_in, others)) else method

    @cached_property
    def mesh(self) -> Any:
        """That of the part's space, if it has one space and that is on a mesh."""
        return getattr(self.space, "mesh", None)

    @cached_property
    def domain(self) -> Any:
        """`mesh` or, for several unknowns, that of the first which has one."""
        spaces = self.space.values() if isinstance(self.space, Mapping) else [self.space]
        return next(filter(None, (getattr(space, "mesh", None) for space in spaces)), None)

    @property
    def data(self) -> Any:
        """Read anew each time, since a user may give a likelihood new data between runs."""
        return getattr(self.part, "data", None)

    def arrays(self, *names: str) -> dict[str, Array]:
        """Those of these members that are arrays, such as a model's "sensors"."""
        found = {name: getattr(self.part, name, None) for name in names}
        return {name: array for name, array in found.items() if isinstance(array, np.ndarray)}

    def linearize(self, point: Any, theta: Theta) -> Any:
        if self._linearize is None:
            raise NoDerivativeError(f"{self.name} has no derivative.")
        return self.part.linearize(point, theta)

    def linearize_with_slope(self, noise: Array, theta: Theta) -> Any:
        """A prior's `Linearization`, with a `slope` by differences if it has none of its own."""
        local = self.linearize(noise, theta)
        if self.owns_slope(local):
            return local
        slope = self.differenced(noise.copy(), dict(theta), local.value.values)
        return Linearization(local.value, local.jacobian, local.adjoint, slope)

    def owns_slope(self, local: Any) -> bool:
        """A user's subclass or wrapper may hand on a built-in slope, which ignores its changes."""
        slope = getattr(local, "slope", None)
        return slope is not None and (_built_in(type(self.part)) or not _built_in(slope))

    def differenced(self, noise: Array, theta: Theta, values: Any) -> Slope:
        """A `slope` by central differences inside the support, where the field has `values`."""

        def slope(parameter: Hyperparameter) -> Any:
            if parameter not in self.hyperparameters:
                return each(lambda part: np.zeros(part.shape), values)
            value, scale = value_of(parameter, theta), parameter.value(1.0) - parameter.value(-1.0)
            if parameter.lower >= 0 and value > 0:
                scale = min(scale, value)
            step = _NUDGE * max(scale, _NUDGE * abs(value))
            low = max(value - step, (value + parameter.lower) / 2)
            high = min(value + step, (value + parameter.upper) / 2)
            ends = [self.part.evaluate(noise, {**theta, parameter.name: x}) for x in (low, high)]
            return each(lambda a, b: (b - a) / (high - low), *(end.values for end in ends))

        return slope

    def smoothed(self, width: float) -> Adapter:
        """That of the smoothed prior, or this one if there are no steps to smooth."""
        return Adapter(self.part.smoothed(width)) if self.offers("smoothed") else self

    def coarsened(self) -> Any:
        if not self.offers("coarsened"):
            raise NoCoarseModelError(
                f"{self.name} has no coarser version: give the Posterior a coarse_model."
            )
        return self.part.coarsened()


class AdaptedAttribute:
    """An attribute NAME that holds a part, and keeps the part's `Adapter` in NAME_adapter."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = f"{name}_adapter"

    def __get__(self, instance: object, owner: type) -> Any:
        return self if instance is None else getattr(instance, self._name).part

    def __set__(self, instance: object, part: Any) -> None:
        setattr(instance, self._name, Adapter(part))


class FunctionModel:
    """A plain function of the whole field, as a model without a derivative."""

    space = None

    def __init__(self, predict: Callable[[Any], Any]) -> None:
        if not callable(predict):
            raise InputError(f"A model must be a function or have `evaluate`, unlike {predict!r}.")
        self._predict = predict

    def evaluate(self, values: Any, theta: Theta | None = None) -> Array:
        return np.array(self._predict(values), dtype=float, ndmin=1)

    def linearize(self, values: Any, theta: Theta | None = None) -> Linearization:
        raise without_derivative("model", self._predict, "adjoint")


def as_model(model: Any) -> Any:
    """A model as it is, and a plain function wrapped."""
    return model if Adapter(model).offers("evaluate") else FunctionModel(model)


def without_derivative(kind: str, function: Any, remedy: str) -> NoDerivativeError:
    name = getattr(function, "__name__", "function")
    return NoDerivativeError(f"The {kind} '{name}' has no derivative: give its {remedy}.")


def collect_hyperparameters(parts: Iterable[Any]) -> tuple[Hyperparameter, ...]:
    """The distinct hyperparameters among `parts`, and in those parts that have any."""
    found: dict[str, Hyperparameter] = {}
    for part in parts:
        for own in [part] if isinstance(part, Hyperparameter) else Adapter(part).hyperparameters:
            if found.setdefault(own.name, own) is not own:
                raise InputError(f"Two different hyperparameters are named {own.name}.")
    return tuple(found.values())


def _built_in(thing: Any) -> bool:
    return (getattr(thing, "__module__", None) or "").startswith("pdeinv.")

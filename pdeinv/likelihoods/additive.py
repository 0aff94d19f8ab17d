"""What likelihoods share whose data are a prediction plus an error."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np

from pdeinv.core.adapter import Adapter, as_model, collect_hyperparameters
from pdeinv.core.arrays import Array, IntArray, Theta, array_with_gaps, finite_array, unmasked
from pdeinv.core.data_notes import DataNotes
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Hyperparameter, Parameter, positive_parameter, value_of
from pdeinv.core.protocols import Misfit
from pdeinv.likelihoods.joint import Summable
from pdeinv.likelihoods.leaving_out import Leaving


class Additive(Summable, ABC):
    """The data with their gaps and names, and the size of their errors.

    Attributes:
        error_arguments: The constructor's arguments that describe the errors.
    """

    def __init__(self, model: Any, data: Any, sd: Any, scale: Parameter, names: Any) -> None:
        self.model = as_model(model)
        self.data = array_with_gaps("data", data, ndim=1)
        self._observed = ~np.isnan(self.data)
        self._count = int(self._observed.sum())
        if not self._count:
            raise InputError("data has no values.")
        adapter = Adapter(self.model)
        self._check_size(adapter.size)
        self.data_notes = DataNotes(self._columns(adapter.data_names if names is None else names))
        self._scales = [positive_parameter("scale", scale)]
        self.error_arguments: dict[str, Any] = {"scale": self._scales[0]}
        if isinstance(sd, Hyperparameter):
            self.error_arguments["sd"] = sd
            self._scales.append(positive_parameter("sd", sd))
            sd = 1.0
        self.hyperparameters = collect_hyperparameters(self._scales)
        if np.shape(sd) not in ((), self.data.shape):
            raise InputError(f"sd has {np.size(sd)} values, but data has {len(self.data)}.")
        self._sd = finite_array("sd", np.where(self._observed, unmasked(sd), 1.0))
        if (self._sd <= 0).any():
            raise InputError(f"sd must be positive, not {self._sd.min():g}.")
        self.error_arguments.setdefault("sd", self._sd.copy())

    def _check_size(self, predicted: int | None) -> None:
        if predicted not in (None, len(self.data)):
            raise InputError(
                f"The model predicts {predicted} values, but data has {len(self.data)}."
            )

    def _columns(self, names: Any) -> dict[str, list[str]]:
        columns = names if isinstance(names, Mapping) else {"name": names}
        if any(np.shape(column) != self.data.shape for column in columns.values()):
            raise InputError(f"names must have one entry for each of the {len(self.data)} data.")
        return {str(key): list(map(str, column)) for key, column in columns.items()}

    def _scale(self, theta: Theta | None) -> float:
        return math.prod([value_of(scale, theta) for scale in self._scales])

    def _excess(self, predicted: Array) -> Array:
        """The prediction minus the data, and zero where those are missing."""
        if predicted.shape != self.data.shape:
            self._check_size(predicted.size)
            raise InputError(f"The model must predict a flat array, not shape {predicted.shape}.")
        excess = predicted - self.data
        if self._count < len(excess):
            excess[~self._observed] = 0.0
        return excess

    def noise_sd(self, theta: Theta | None = None) -> Array:
        """The size of each datum's error, in the data's units, with any nuisance effects."""
        return self._sd * self._scale(theta)

    def evaluate(self, predicted: Array, theta: Theta | None = None) -> float:
        return self.linearize(predicted, theta).value

    def draw_errors(self, generator: np.random.Generator, theta: Theta | None = None) -> Array:
        """Random errors of all the data, in their units; NaN for those that are missing."""
        return np.where(self._observed, self._random_errors(generator, theta), np.nan)

    def without(self, places: IntArray) -> Self:
        """The same likelihood, with the data at these places, counted from 0, missing."""
        data, build = self.data.copy(), cast(Any, type(self))
        data[places] = np.nan
        fewer = build(self.model, data, **self.error_arguments)
        fewer.data_notes = replace(self.data_notes, effects=fewer.data_notes.effects)
        return fewer

    @abstractmethod
    def linearize(self, predicted: Array, theta: Theta | None = None) -> Misfit: ...

    @abstractmethod
    def _random_errors(self, generator: np.random.Generator, theta: Theta | None) -> Array: ...

    @abstractmethod
    def leaving_out(self, groups: IntArray) -> Leaving:
        """For data that are left out together if they have the same number in `groups`."""

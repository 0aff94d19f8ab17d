"""A plain Python function as Φ."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdeinv.core.adapter import as_model, without_derivative
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.protocols import Linearization, Misfit
from pdeinv.likelihoods.joint import Summable


class _WholeField:
    """The model whose prediction is the field itself."""

    def evaluate(self, values: Any, theta: Theta) -> Any:
        return values

    def linearize(self, values: Any, theta: Theta) -> Linearization:
        return Linearization(values, lambda change: change, lambda weights: weights)


class Function(Summable):
    """Φ = `misfit(x)`, a negative log-likelihood. NaN or infinity has a proposal rejected.

    Args:
        gradient: `gradient(x)` returns the derivative of Φ with respect to x.
        model: x is this model's prediction. Without one, x is the whole field in natural order,
            which under MPI every rank gathers.
    """

    def __init__(
        self,
        misfit: Callable[[Any], float],
        *,
        gradient: Callable[[Any], Any] | None = None,
        model: Any = None,
    ) -> None:
        self.model = _WholeField() if model is None else as_model(model)
        self._misfit, self._gradient = misfit, gradient

    def evaluate(self, predicted: Array, theta: Theta | None = None) -> float:
        return float(self._misfit(predicted))

    def linearize(self, predicted: Array, theta: Theta | None = None) -> Misfit:
        if self._gradient is None:
            raise without_derivative("misfit", self._misfit, "gradient")
        gradient = self._gradient(predicted)
        if not isinstance(gradient, dict):
            gradient = np.asarray(gradient, dtype=float)
        return Misfit(self.evaluate(predicted), gradient)

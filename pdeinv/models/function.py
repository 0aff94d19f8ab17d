"""A plain Python function as a model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdeinv.arrays import Array
from pdeinv.errors import InputError, NoDerivativeError
from pdeinv.protocols import Linearization, Theta


class Function:
    """Predicts data by `predict(u)`, where u is the whole field in natural order.

    Under MPI every rank gathers u and calls the function. It raises `pdeinv.SolveError`, or
    returns NaN, to have a proposal rejected. For several unknowns, u is a dict of arrays.

    Args:
        adjoint: `adjoint(u, w)` returns Jᵀw, the gradient of w·predict(u).
        jacobian: `jacobian(u, v)` returns Jv. It speeds up the MAP point and the Laplace
            approximation, which otherwise take differences of the gradient.
    """

    space = None

    def __init__(
        self,
        predict: Callable[[Any], Any],
        *,
        adjoint: Callable[[Any, Array], Any] | None = None,
        jacobian: Callable[[Any, Any], Any] | None = None,
    ) -> None:
        if not callable(predict):
            raise InputError(f"A model must be a function or have `evaluate`, unlike {predict!r}.")
        self._predict, self._adjoint, self._jacobian = predict, adjoint, jacobian

    def evaluate(self, values: Any, theta: Theta | None = None) -> Array:
        return np.array(self._predict(values), dtype=float, ndmin=1)

    def linearize(self, values: Any, theta: Theta | None = None) -> Linearization:
        adjoint, jacobian = self._adjoint, self._jacobian
        if adjoint is None:
            name = getattr(self._predict, "__name__", "function")
            raise NoDerivativeError(f"The model '{name}' has no derivative: give its adjoint.")
        return Linearization(
            self.evaluate(values),
            (lambda change: np.array(jacobian(values, change), float, ndmin=1))
            if jacobian
            else None,
            lambda weights: adjoint(values, weights),
        )


def as_model(model: Any) -> Any:
    """A model as it is, and a plain function wrapped."""
    return model if hasattr(model, "evaluate") else Function(model)

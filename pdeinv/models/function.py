"""A plain Python function as a model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdeinv.core.adapter import FunctionModel
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.protocols import Linearization


class Function(FunctionModel):
    """Predicts data by `predict(u)`, where u is the whole field in natural order.

    Under MPI every rank gathers u and calls the function. It raises `pdeinv.SolveError`, or
    returns NaN, to have a proposal rejected. For several unknowns, u is a dict of arrays.

    Args:
        adjoint: `adjoint(u, w)` returns Jᵀw, the gradient of w·predict(u).
        jacobian: `jacobian(u, v)` returns Jv. It speeds up the MAP point and the Laplace
            approximation, which otherwise take differences of the gradient.
    """

    def __init__(
        self,
        predict: Callable[[Any], Any],
        *,
        adjoint: Callable[[Any, Array], Any] | None = None,
        jacobian: Callable[[Any, Any], Any] | None = None,
    ) -> None:
        super().__init__(predict)
        self._adjoint, self._jacobian = adjoint, jacobian

    def linearize(self, values: Any, theta: Theta | None = None) -> Linearization:
        adjoint, jacobian = self._adjoint, self._jacobian
        if adjoint is None:
            return super().linearize(values, theta)
        return Linearization(
            self.evaluate(values),
            (lambda change: np.array(jacobian(values, change), float, ndmin=1))
            if jacobian
            else None,
            lambda weights: adjoint(values, weights),
        )

"""Models that are linear in the field: any operator, and values at points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, Theta, finite_array
from pdeinv.core.errors import InputError, NoDerivativeError, SolveError
from pdeinv.core.protocols import Linearization
from pdeinv.fem.mesh import as_space
from pdeinv.fem.points import as_points
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.space import Space


class LinearModel:
    """A model that is its own derivative. Several fields, one a column, are mapped alike."""

    space: Space | None
    size: int
    _apply: Callable[[Array], Array]
    _adjoint: Callable[[Array], Array]

    def evaluate(self, values: Array, theta: Theta | None = None) -> Array:
        return self._apply(values)

    def linearize(self, values: Array, theta: Theta | None = None) -> Linearization:
        return Linearization(self.evaluate(values), self._apply, self._adjoint)


class PointValues(LinearModel):
    """The field at `points`, as in regression.

    Args:
        space: The prior's `space`, or a mesh for its nodes.
        points: Coordinates, one row a point. For a space without a mesh, entries' numbers.
        log: Predict the natural logarithm of a positive field. Give the likelihood the logarithms
            of the measured values; an `sd` of 0.1 is then an error of about 10%.
        field_name: In a `likelihoods.Joint`, which unknown of a `priors.Joint` is measured.
    """

    def __init__(
        self, space: Any, points: Any, *, log: bool = False, field_name: str | None = None
    ) -> None:
        self.space, self.field_name, self.log = as_space(space), field_name, log
        if self.space.mesh is not None:
            points = as_points("points", points, self.space.mesh.coordinates.shape[1])
            self.sensors = points
        observe = self.space.point_map(points)
        self.size = len(points)
        self._apply, self._adjoint = observe.apply, observe.adjoint

    def evaluate(self, values: Array, theta: Theta | None = None) -> Array:
        return np.log(self._positive(values)) if self.log else self._apply(values)

    def linearize(self, values: Array, theta: Theta | None = None) -> Linearization:
        if not self.log:
            return super().linearize(values, theta)
        at = self._positive(values)
        return Linearization(
            np.log(at), lambda change: self._apply(change) / at, lambda w: self._adjoint(w / at)
        )

    def _positive(self, values: Array) -> Array:
        if not ((at := self._apply(values)) > 0).all():
            raise SolveError(f"log=True needs a positive field, but it is {at.min():g} at a point.")
        return at


class Linear(LinearModel):
    """Predicts K u, for the field u in natural order.

    Args:
        operator: K: an array, a `scipy.sparse` matrix, or a `scipy.sparse.linalg.LinearOperator`.
            The last needs `rmatvec` for gradients, and every rank applies it to the whole field.
        space: What K's columns stand for: a prior's `space`, or a mesh for its nodes. Each rank
            then keeps only its own columns of a matrix. By default, the prior's values as they
            are, gathered on every rank.
    """

    def __init__(self, operator: Any, space: Any = None) -> None:
        matrix = _as_operator(operator)
        self.size, self._inputs = matrix.shape
        self.space = own = None if space is None else as_space(space)
        if own is not None and own.size != self._inputs:
            raise InputError(
                f"operator has {self._inputs} columns, but there are {own.size} {own.location}."
            )
        self._matrix_free = hasattr(matrix, "matvec")
        if own is None:
            self._apply, self._adjoint = matrix.__matmul__, matrix.T.__matmul__
        elif self._matrix_free:
            self._apply = lambda values: matrix @ own.whole(values)
            self._adjoint = lambda weights: (matrix.T @ weights)[own.natural]
        else:
            columns = matrix[:, own.natural]
            self._apply = lambda values: sum_over(own.comm, np.ascontiguousarray(columns @ values))
            self._adjoint = columns.T.__matmul__
        self._has_adjoint = not self._matrix_free or _has_adjoint(matrix)

    def evaluate(self, values: Array, theta: Theta | None = None) -> Array:
        if self.space is None and np.shape(values)[:1] != (self._inputs,):
            raise InputError(
                f"operator has {self._inputs} columns, but the field has shape {np.shape(values)}."
            )
        predicted = self._apply(values)
        # A user's operator may write every result into one buffer.
        return np.array(predicted, dtype=float) if self._matrix_free else predicted

    def linearize(self, values: Array, theta: Theta | None = None) -> Linearization:
        if not self._has_adjoint:
            raise NoDerivativeError("The LinearOperator has no derivative: give its rmatvec.")
        return Linearization(
            self.evaluate(values), self.evaluate, lambda w: np.array(self._adjoint(w), dtype=float)
        )


def _as_operator(operator: Any) -> Any:
    if np.issubdtype(getattr(operator, "dtype", None) or float, np.complexfloating):
        raise InputError("operator must be real: stack its real and imaginary parts.")
    if hasattr(operator, "matvec"):
        from scipy.sparse.linalg import aslinearoperator

        return aslinearoperator(operator)
    if hasattr(operator, "tocsr") and operator.ndim == 2:
        from scipy import sparse

        matrix = sparse.csr_array(operator, dtype=float, copy=True)
        finite_array("operator", matrix.data)
        return matrix
    return finite_array("operator", operator, ndim=2)


def _has_adjoint(operator: Any) -> bool:
    try:
        operator.rmatvec(np.zeros(operator.shape[0]))
    except NotImplementedError:
        return False
    return True

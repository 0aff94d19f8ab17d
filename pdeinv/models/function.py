"""A plain Python function as a model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pdeinv.core.adapter import FunctionModel, collect_hyperparameters
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Hyperparameter, value_of
from pdeinv.core.protocols import Linearization, each
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import on_root
from pdeinv.parallel.space import Space

type Spaces = Space | Mapping[str, Space]


class Function(FunctionModel):
    """Predicts data by `predict(u)`, where u is the whole field in natural order.

    The function raises `pdeinv.SolveError`, or returns NaN, to have a proposal rejected. For
    several unknowns, u is a dict of arrays.

    Args:
        adjoint: `adjoint(u, w)` returns Jᵀw, the gradient of w·predict(u) with respect to u.
        jacobian: `jacobian(u, v)` returns Jv. It speeds up the MAP point and the Laplace
            approximation, which otherwise take differences of the gradient.
        hyperparameters: Unknown scalars to sample with the field. If they are given, all three
            functions get a dict of their values by name as a last argument: `predict(u, theta)`.
        space: Where the functions want the field, such as `prior.space` or `mesh.cells`; for
            several unknowns, a dict of these. By default, where the prior gives it.
        one_rank: Call the functions on the first rank of each chain only, and give the other
            ranks the result or the error. It needs `space`. By default every rank calls them.
    """

    space: Any
    _declared: tuple[Hyperparameter, ...] | None = None

    def __init__(
        self,
        predict: Callable[..., Any],
        *,
        adjoint: Callable[..., Any] | None = None,
        jacobian: Callable[..., Any] | None = None,
        hyperparameters: Sequence[Hyperparameter] | None = None,
        space: Spaces | None = None,
        one_rank: bool = False,
    ) -> None:
        super().__init__(predict)
        self._adjoint, self._jacobian, self._spaces = adjoint, jacobian, space
        # A subclass may have public members of these names, which must not change the calls.
        if hyperparameters is not None:
            self.hyperparameters = self._declared = declared(hyperparameters)
        if space is not None:
            self.space, comm = space, comm_of(space)
        elif one_rank:
            raise InputError("one_rank needs space=prior.space, to know the ranks of a chain.")
        self._comm = comm if one_rank else None

    def evaluate(self, values: Any, theta: Theta | None = None) -> Array:
        return self._call(self._predict, _as_data, theta, self._whole(values))

    def linearize(self, values: Any, theta: Theta | None = None) -> Linearization:
        if self._adjoint is None:
            return super().linearize(values, theta)
        theta, whole = dict(theta or {}), self._whole(values)

        def jacobian(change: Any) -> Array:
            return self._call(self._jacobian, _as_data, theta, whole, self._whole(change))

        def adjoint(weights: Array) -> Any:
            if self._spaces is None:
                return self._call(self._adjoint, lambda found: found, theta, whole, weights)
            found = self._call(self._adjoint, lambda g: _shaped(g, whole), theta, whole, weights)
            return each(lambda space, own: own[space.natural], self._spaces, found)

        return Linearization(
            self.evaluate(values, theta), jacobian if self._jacobian else None, adjoint
        )

    def _whole(self, values: Any) -> Any:
        """On the ranks that call the functions."""
        if self._spaces is None:
            return values
        return each(Space.whole if self._comm is None else Space.gather, self._spaces, values)

    def _call(
        self, function: Any, checked: Callable[[Any], Any], theta: Theta | None, *given: Any
    ) -> Any:
        if self._declared is not None:
            # Only these: a prediction is reused when any other hyperparameter moves.
            given += ({h.name: value_of(h, theta) for h in self._declared},)
        if self._comm is None:
            return checked(function(*given))
        return on_root(self._comm, lambda: checked(function(*given)))


def declared(hyperparameters: Any) -> tuple[Hyperparameter, ...]:
    """The argument `hyperparameters`, checked."""
    listed = hyperparameters if isinstance(hyperparameters, list | tuple) else [hyperparameters]
    for one in listed:
        if not isinstance(one, Hyperparameter):
            raise InputError(f"hyperparameters must list pdeinv.Hyperparameter, not {one!r}.")
    return collect_hyperparameters(listed)


def comm_of(space: Any) -> MPI.Intracomm:
    """The ranks that hold the argument `space`."""
    spaces = list(space.values()) if isinstance(space, Mapping) else [space]
    if not spaces or not all(isinstance(one, Space) for one in spaces):
        raise InputError(
            "space must be a Space, such as prior.space or mesh.cells, or a dict of them, "
            f"not {type(space).__name__}."
        )
    return spaces[0].comm


def _as_data(predicted: Any) -> Array:
    return np.array(predicted, dtype=float, ndmin=1)


def _shaped(gradient: Any, field: Any, name: str = "the field") -> Any:
    """An adjoint's result. Were it too long, picking a rank's rows would hide that."""
    if isinstance(field, Mapping):
        if not isinstance(gradient, Mapping) or not gradient.keys() >= field.keys():
            raise InputError(f"The adjoint must return a dict with the keys {[*field]}.")
        return {key: _shaped(gradient[key], own, f"'{key}'") for key, own in field.items()}
    if np.shape(gradient := np.array(gradient, dtype=float, ndmin=1)) != np.shape(field):
        raise InputError(
            f"The adjoint returns shape {gradient.shape}, but {name} has shape {np.shape(field)}."
        )
    return gradient

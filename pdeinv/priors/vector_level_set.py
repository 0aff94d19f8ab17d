"""Classes without an order, so that any two can meet and triple junctions form."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from pdeinv.arrays import Array, IntArray, finite_array
from pdeinv.errors import InputError
from pdeinv.hyperparameters import Hyperparameter, collect_hyperparameters, linearize_prior
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.space import Space
from pdeinv.priors.transforms import Piecewise
from pdeinv.protocols import Classes, Field, Linearization, Prior, Theta, smoothed


class Columns:
    """Independent priors on one space, as one field with a column for each."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self._priors, self.space = priors, priors[0].space
        self.noise = NoiseLayout.join([("", prior.noise) for prior in priors])
        self.hyperparameters = collect_hyperparameters(priors)

    def _split(self, noise: Array) -> list[tuple[Prior, Array]]:
        pieces = NoiseLayout.split(noise, [prior.noise for prior in self._priors])
        return list(zip(self._priors, pieces, strict=True))

    def _field(self, fields: Sequence[Field]) -> Field:
        parts = {
            f"{name}_{number}": part
            for number, field in enumerate(fields, start=1)
            for name, part in field.innermost.parts.items()
        }
        return Field(self.space, np.column_stack([field.values for field in fields]), parts=parts)

    def evaluate(self, noise: Array, theta: Theta) -> Field:
        return self._field([prior.evaluate(own, theta) for prior, own in self._split(noise)])

    def linearize(self, noise: Array, theta: Theta) -> Linearization:
        local = [linearize_prior(prior, own, theta) for prior, own in self._split(noise)]

        def jacobian(change: Array) -> Array:
            pairs = zip(local, self._split(change), strict=True)
            return np.column_stack([part.jacobian(own) for part, (_, own) in pairs])

        def adjoint(weights: Array) -> Array:
            pairs = zip(local, np.ascontiguousarray(weights.T), strict=True)
            return np.concatenate([part.adjoint(column) for part, column in pairs])

        def slope(parameter: Hyperparameter) -> Array:
            return np.column_stack([part.slope(parameter) for part in local])

        complete = all(part.jacobian for part in local)
        field = self._field([part.value for part in local])
        return Linearization(field, jacobian if complete else None, adjoint, slope)

    def smoothed(self, width: float) -> Columns:
        smooth = copy.copy(self)
        smooth._priors = [smoothed(prior, width) for prior in self._priors]
        return smooth


class VectorLevelSet(Piecewise):
    """u = values[r] where vᵣ is the largest of k latent fields.

    Args:
        latent: One prior, drawn independently for each class; or a list with a prior for each
            class, on one mesh; or a prior whose values have a column for each class.
        smoothing: Blends the values by the softmax of 2v / smoothing, so that the prior has a
            derivative. If all values are positive, their logarithms are blended.
    """

    def __init__(
        self,
        latent: Prior | Sequence[Prior],
        values: Sequence[float],
        *,
        smoothing: float | None = None,
        at: str = "cells",
    ) -> None:
        classes = Classes(finite_array("values", values, ndim=1))
        if not 2 <= len(values) < 128:
            raise InputError(f"A vector level set needs 2 to 127 values, not {len(values)}.")
        super().__init__(_with_columns(latent, len(values)), classes, smoothing, at)

    def _labels(self, values: Array) -> IntArray:
        return values.argmax(axis=1).astype(np.int8)

    def _shares(self, values: Array, smoothing: float) -> Array:
        shares = np.exp((values - values.max(axis=1, keepdims=True)) * (2 / smoothing))
        return shares / shares.sum(axis=1, keepdims=True)

    def _blend(self, values: Array, smoothing: float) -> Array:
        return self._shares(values, smoothing) @ self._heights

    def _blend_slope(self, values: Array, smoothing: float) -> Array:
        shares = self._shares(values, smoothing)
        return 2 / smoothing * shares * (self._heights - (shares @ self._heights)[:, None])


def _with_columns(latent: Prior | Sequence[Prior], count: int) -> Prior:
    priors = list(latent) if isinstance(latent, Sequence) else [latent]
    spaces = [getattr(prior, "space", None) for prior in priors]
    if not all(isinstance(space, Space) and space is spaces[0] for space in spaces):
        raise InputError("The latent fields of a vector level set need priors on the same space.")
    shapes = [p.evaluate(np.zeros(p.noise.local_size), {}).values.shape[1:] for p in priors]
    if shapes == [(count,)]:
        return priors[0]
    if shapes not in ([()], [()] * count):
        given = sum(int(np.prod(shape)) for shape in shapes)
        raise InputError(f"{count} values need as many latent fields, not {given}.")
    return Columns(priors * (count // len(priors)))

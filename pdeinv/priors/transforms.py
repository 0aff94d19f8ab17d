"""Priors that apply a function to another prior's values, point by point."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from pdeinv.arrays import Array, IntArray, finite_array, positive_number
from pdeinv.errors import InputError, NoDerivativeError, unknown_name
from pdeinv.fem.transfer import transfer
from pdeinv.hyperparameters import collect_hyperparameters, linearize_prior
from pdeinv.priors.common import typical_sd
from pdeinv.protocols import Classes, Field, Linearization, Prior, Theta, smoothed


class Transform(ABC):
    """u = f(v) for a latent field v. On a mesh, v is taken at the cells' centres or the nodes."""

    def __init__(self, latent: Prior, *, at: str = "cells") -> None:
        if at not in ("cells", "nodes"):
            raise unknown_name("place for a transform", at, ["cells", "nodes"])
        if not hasattr(getattr(latent, "space", None), "mesh"):
            raise InputError(f"{type(self).__name__} needs the prior of one field, not {latent!r}.")
        self.latent, self.noise = latent, latent.noise
        self.hyperparameters = collect_hyperparameters([latent])
        self.space = getattr(latent.space.mesh, at) if latent.space.mesh else latent.space
        self._transfer = transfer(latent.space, self.space)

    @abstractmethod
    def _field(self, values: Array, latent: Field) -> Field: ...

    @abstractmethod
    def _slope(self, values: Array, field: Field) -> Array: ...

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        latent = self.latent.evaluate(noise, theta or {})
        return self._field(self._transfer.apply(latent.values), latent)

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        inner = linearize_prior(self.latent, noise, theta or {})
        values = self._transfer.apply(inner.value.values)
        field = self._field(values, inner.value)
        slope = self._slope(values, field)
        merges = slope.ndim > field.values.ndim  # several latent columns give one value

        def carry(latent_change: Array) -> Array:
            terms = slope * self._transfer.apply(latent_change)
            return terms.sum(axis=1) if merges else terms

        def adjoint(weights: Array) -> Array:
            spread = weights[:, None] if merges else weights
            return inner.adjoint(self._transfer.adjoint(slope * spread))

        return Linearization(
            field,
            inner.jacobian and (lambda change: carry(inner.jacobian(change))),
            adjoint,
            lambda parameter: carry(inner.slope(parameter)),
        )

    def smoothed(self, width: float) -> Self:
        smooth = copy.copy(self)
        smooth.latent = smoothed(self.latent, width)
        return smooth


class Exp(Transform):
    """u = exp(v), a positive field such as a log-normal permeability."""

    def _field(self, values: Array, latent: Field) -> Field:
        return Field(self.space, np.exp(values), latent)

    def _slope(self, values: Array, field: Field) -> Array:
        return field.values


class Piecewise(Transform):
    """A field that takes one of a few values or, with a `smoothing`, a blend of them."""

    def __init__(self, latent: Prior, classes: Classes, smoothing: float | None, at: str) -> None:
        super().__init__(latent, at=at)
        self._classes = classes
        self._smoothing = None if smoothing is None else positive_number("smoothing", smoothing)
        self._logarithmic = bool((classes.values > 0).all())
        self._heights = np.log(classes.values) if self._logarithmic else classes.values

    @abstractmethod
    def _labels(self, values: Array) -> IntArray: ...

    @abstractmethod
    def _blend(self, values: Array, smoothing: float) -> Array:
        """A weighted mean of the heights."""

    @abstractmethod
    def _blend_slope(self, values: Array, smoothing: float) -> Array: ...

    def _field(self, values: Array, latent: Field) -> Field:
        labels = self._labels(values)
        if self._smoothing is None:
            result = self._classes.values.take(labels)
        else:
            blend = self._blend(values, self._smoothing)
            result = np.exp(blend) if self._logarithmic else blend
        return Field(self.space, result, latent, labels, self._classes)

    def _slope(self, values: Array, field: Field) -> Array:
        if self._smoothing is None:
            raise NoDerivativeError(
                f"{type(self).__name__} has no derivative unless it is given a smoothing."
            )
        slope = self._blend_slope(values, self._smoothing)
        return (slope.T * field.values.T).T if self._logarithmic else slope

    @cached_property
    def _latent_sd(self) -> float:
        return typical_sd(self.latent)

    def smoothed(self, width: float) -> Self:
        smoothing = max(width * self._latent_sd, self._smoothing or 0.0)
        smooth = super().smoothed(width)
        smooth._smoothing = smoothing
        return smooth


class LevelSet(Piecewise):
    """u = values[k] where levels[k − 1] < v ≤ levels[k].

    Args:
        smoothing: Spreads each step over about this much of v, by a tanh, so that the prior has
            a derivative. If all values are positive, their logarithms are blended.
    """

    def __init__(
        self,
        latent: Prior,
        levels: Sequence[float],
        values: Sequence[float],
        *,
        smoothing: float | None = None,
        at: str = "cells",
    ) -> None:
        self._levels = finite_array("levels", levels, ndim=1)
        classes = Classes(finite_array("values", values, ndim=1), self._levels)
        if not 2 <= len(values) == len(levels) + 1 < 128:
            raise InputError(
                f"A level set needs one more value than levels (2 to 127 values), "
                f"not {len(values)} values for {len(levels)} levels."
            )
        if (np.diff(self._levels) <= 0).any():
            raise InputError(f"levels must increase, unlike {self._levels.tolist()}.")
        super().__init__(latent, classes, smoothing, at)

    def _labels(self, values: Array) -> IntArray:
        labels = np.zeros(values.shape, dtype=np.int8)
        for level in self._levels:
            labels += values > level
        return labels

    def _steps(self, values: Array, smoothing: float) -> list[tuple[float, Any]]:
        """Half of each step's height, and its tanh."""
        pairs = zip(np.diff(self._heights), self._levels, strict=True)
        return [(rise / 2, np.tanh((values - level) / smoothing)) for rise, level in pairs]

    def _blend(self, values: Array, smoothing: float) -> Array:
        steps = self._steps(values, smoothing)
        return self._heights[0] + sum(half * (1 + step) for half, step in steps)

    def _blend_slope(self, values: Array, smoothing: float) -> Array:
        steps = self._steps(values, smoothing)
        return np.divide(sum(half * (1 - step**2) for half, step in steps), smoothing)

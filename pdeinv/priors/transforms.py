"""Priors that apply a function to another prior's values, point by point."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from pdeinv.arrays import Array, finite_array, positive_number
from pdeinv.errors import InputError, NoDerivativeError, unknown_name
from pdeinv.fem.transfer import transfer
from pdeinv.hyperparameters import collect_hyperparameters
from pdeinv.priors.common import typical_sd
from pdeinv.protocols import Classes, Field, Linearization, Prior, Theta, linearize, smoothed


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
        inner = linearize(self.latent, noise, theta or {})
        values = self._transfer.apply(inner.value.values)
        field = self._field(values, inner.value)
        slope = self._slope(values, field)
        return Linearization(
            field,
            inner.jacobian
            and (lambda change: slope * self._transfer.apply(inner.jacobian(change))),
            lambda weights: inner.adjoint(self._transfer.adjoint(slope * weights)),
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


class LevelSet(Transform):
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
        super().__init__(latent, at=at)
        self._levels = finite_array("levels", levels, ndim=1)
        self._values = finite_array("values", values, ndim=1)
        if not 2 <= len(self._values) == len(self._levels) + 1 < 128:
            raise InputError(
                f"A level set needs one more value than levels (2 to 127 values), "
                f"not {len(self._values)} values for {len(self._levels)} levels."
            )
        if (np.diff(self._levels) <= 0).any():
            raise InputError(f"levels must increase, unlike {self._levels.tolist()}.")
        self._smoothing = None if smoothing is None else positive_number("smoothing", smoothing)
        self._classes = Classes(self._values, self._levels)
        self._logarithmic = bool((self._values > 0).all())
        self._heights = np.log(self._values) if self._logarithmic else self._values

    def _steps(self, values: Array) -> list[tuple[float, Array]]:
        """Half of each step's height, and its tanh."""
        pairs = zip(np.diff(self._heights), self._levels, strict=True)
        return [(rise / 2, np.tanh((values - level) / self._smoothing)) for rise, level in pairs]

    def _field(self, values: Array, latent: Field) -> Field:
        labels = np.zeros(values.shape, dtype=np.int8)
        for level in self._levels:
            labels += values > level
        if self._smoothing is None:
            result = self._values.take(labels)
        else:
            blend = self._heights[0] + sum(half * (1 + step) for half, step in self._steps(values))
            result = np.exp(blend) if self._logarithmic else blend
        return Field(self.space, result, latent, labels, self._classes)

    def _slope(self, values: Array, field: Field) -> Array:
        if self._smoothing is None:
            raise NoDerivativeError("LevelSet has no derivative unless it is given a smoothing.")
        slope = sum(half * (1 - step**2) for half, step in self._steps(values)) / self._smoothing
        return slope * (field.values if self._logarithmic else 1.0)

    @cached_property
    def _latent_sd(self) -> float:
        return typical_sd(self.latent)

    def smoothed(self, width: float) -> Self:
        smoothing = max(width * self._latent_sd, self._smoothing or 0.0)
        smooth = super().smoothed(width)
        smooth._smoothing = smoothing
        return smooth

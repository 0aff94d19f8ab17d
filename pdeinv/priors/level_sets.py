"""Fields that take one of a few values, according to a latent field."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, IntArray, finite_array, positive_number
from pdeinv.core.errors import InputError, NoDerivativeError
from pdeinv.core.protocols import Classes, Field, Prior
from pdeinv.parallel.space import Space
from pdeinv.priors.common import typical_sd
from pdeinv.priors.composite import Columns
from pdeinv.priors.transforms import Transform


class Piecewise(Transform):
    """A field that takes one of a few values or, with a `smoothing`, a blend of them."""

    def __init__(self, latent: Prior, classes: Classes, smoothing: float | None, at: str) -> None:
        super().__init__(latent, at=at)
        self._classes = classes
        self._smoothing = None if smoothing is None else positive_number("smoothing", smoothing)
        self._positive = bool((classes.values > 0).all())
        self._heights = self._to_heights(classes.values)

    def _to_heights(self, values: Array) -> Array:
        """The classes' values on the scale on which they are blended."""
        return np.log(values) if self._positive else values

    def _from_heights(self, heights: Array) -> Array:
        return np.exp(heights) if self._positive else heights

    def _rate(self, values: Array) -> Array:
        """The derivative of `_from_heights`, where it gives these values."""
        return values if self._positive else np.ones_like(values)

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
            result = self._from_heights(self._blend(values, self._smoothing))
        return Field(self.space, result, latent, labels, self._classes)

    def _slope(self, values: Array, field: Field) -> Array:
        if self._smoothing is None:
            raise NoDerivativeError(
                f"{type(self).__name__} has no derivative unless it is given a smoothing."
            )
        return (self._blend_slope(values, self._smoothing).T * self._rate(field.values).T).T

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
        self._half_rises = np.diff(self._heights) / 2

    def _labels(self, values: Array) -> IntArray:
        labels = np.zeros(values.shape, dtype=np.int8)
        for level in self._levels.tolist():
            labels += values > level
        return labels

    def _steps(self, values: Array, smoothing: float) -> Array:
        """A tanh for each level, along the last axis. In memory the levels come first."""
        return np.tanh(np.subtract.outer(self._levels, values.T) / -smoothing).T

    def _total(self, steps: Array) -> Array:
        return np.add.reduce(self._half_rises * steps, axis=-1)

    def _blend(self, values: Array, smoothing: float) -> Array:
        return self._heights[0] + self._total(1 + self._steps(values, smoothing))

    def _blend_slope(self, values: Array, smoothing: float) -> Array:
        return self._total(1 - self._steps(values, smoothing) ** 2) / smoothing


class Inclusions(LevelSet):
    """A `LevelSet` of positive values, in which the class that holds v = 0 is the background.

    Only the smoothing differs. Flux runs along the surface of a resistive object and across that
    of a conductive one. So values below the background are blended as they are, and those above
    it as reciprocals. A blend of logarithms would make either object act larger than it is.
    """

    def _to_heights(self, values: Array) -> Array:
        if not self._positive:
            raise InputError(f"Inclusions need positive values, unlike {values.tolist()}.")
        self._background = values[self._levels.searchsorted(0.0)]
        ratios = values / self._background
        return np.where(ratios < 1, ratios - 1, 1 - 1 / ratios)

    def _from_heights(self, heights: Array) -> Array:
        return self._background * np.where(heights < 0, 1 + heights, 1 / (1 - heights))

    def _rate(self, values: Array) -> Array:
        return np.maximum(values, self._background) ** 2 / self._background


class VectorLevelSet(Piecewise):
    """u = values[r] where vᵣ is the largest of k latent fields. Any two classes can meet.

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
    spaces = [Adapter(prior).space for prior in priors]
    if not all(isinstance(space, Space) and space is spaces[0] for space in spaces):
        raise InputError("The latent fields of a vector level set need priors on the same space.")
    shapes = [p.evaluate(np.zeros(p.noise.local_size), {}).values.shape[1:] for p in priors]
    if shapes == [(count,)]:
        return priors[0]
    if shapes not in ([()], [()] * count):
        given = sum(int(np.prod(shape)) for shape in shapes)
        raise InputError(f"{count} values need as many latent fields, not {given}.")
    return Columns(*priors * (count // len(priors)))

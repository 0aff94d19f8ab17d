"""Objects in a background, smoothed so that a diffusion equation sees nearly their true size."""

from collections.abc import Sequence

import numpy as np

from pdeinv.arrays import Array
from pdeinv.errors import InputError
from pdeinv.priors.transforms import LevelSet
from pdeinv.protocols import Field, Prior


class Inclusions(LevelSet):
    """A `LevelSet` of positive values, in which the class that holds v = 0 is the background.

    Only the smoothing differs. Flux runs along the surface of a resistive object and across that
    of a conductive one. So values below the background are blended as they are, and those above
    it as reciprocals. A blend of logarithms would make either object act larger than it is.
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
        super().__init__(latent, levels, values, smoothing=smoothing, at=at)
        if not self._logarithmic:
            raise InputError(f"Inclusions need positive values, unlike {list(values)}.")
        self._background = self._classes.values[self._levels.searchsorted(0.0)]
        ratios = self._classes.values / self._background
        self._heights, self._logarithmic = np.where(ratios < 1, ratios - 1, 1 - 1 / ratios), False

    def _blend(self, values: Array, smoothing: float) -> Array:
        heights = super()._blend(values, smoothing)
        return self._background * np.where(heights < 0, 1 + heights, 1 / (1 - heights))

    def _slope(self, values: Array, field: Field) -> Array:
        stretch = np.maximum(field.values, self._background) ** 2 / self._background
        return super()._slope(values, field) * stretch

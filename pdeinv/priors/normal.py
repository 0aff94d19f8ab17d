"""A few unknown numbers, such as a model's scalar coefficients."""

from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, finite_array, positive_number, whole_number
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Theta
from pdeinv.core.protocols import Field, Linearization
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.space import Space
from pdeinv.priors.common import slope_from


class Normal:
    """u = mean + sigma·ξ: `size` independent numbers without a mesh.

    Unlike hyperparameters they are part of ξ, so gradients and preconditioners cover them.
    `mean` and `sigma` are numbers, or lists of `size` numbers. Beside a mesh, give its `comm`.
    """

    def __init__(
        self, size: int = 1, *, mean: Any = 0.0, sigma: Any = 1.0, comm: MPI.Intracomm | None = None
    ) -> None:
        self.space = Space.entries(comm or MPI.COMM_WORLD, whole_number("size", size))
        self.noise = NoiseLayout(self.space.comm, size)
        self._mean, self._sigma = self._owned("mean", mean), self._owned("sigma", sigma)
        positive_number("sigma", np.min(sigma))

    def _owned(self, name: str, value: Any) -> Array:
        values = finite_array(name, value)
        if values.shape not in ((), (self.space.size,)):
            raise InputError(f"{name} must have 1 or {self.space.size} values, not {values.size}.")
        return np.broadcast_to(values, self.space.size)[self.space.natural]

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        return Field(self.space, self._mean + self._sigma * noise)

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        field = self.evaluate(noise)
        return Linearization(field, self._sigma.__mul__, self._sigma.__mul__, slope_from(field))

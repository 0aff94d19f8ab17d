"""What several families of priors share."""

from typing import Any

import numpy as np

from pdeinv.arrays import Array, finite_array
from pdeinv.errors import InputError
from pdeinv.fem.integrals import sample_data
from pdeinv.hyperparameters import Hyperparameter, value_of
from pdeinv.parallel.failure import together
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.space import Space
from pdeinv.parallel.streams import RandomStream
from pdeinv.protocols import Prior, Theta


class Mean:
    """A prior's mean: a number, a hyperparameter, a function of coordinates of shape (dim, n),
    or a value for each entry in natural order.
    """

    def __init__(self, mean: Any, space: Space, name: str = "mean") -> None:
        self.hyperparameters = (mean,) if isinstance(mean, Hyperparameter) else ()
        self._values: Array | float = 0.0
        if callable(mean):
            if space.points is None:
                raise InputError(f"{name} cannot be a function: this prior has no coordinates.")
            with together(space.comm):
                self._values = sample_data(name, mean, space.points)
        elif not self.hyperparameters:
            values = finite_array(name, mean)
            if values.shape not in ((), (space.size,)):
                raise InputError(f"{name} must have 1 or {space.size} values, not {values.size}.")
            self._values = values[space.natural] if values.ndim else float(values)

    def at(self, theta: Theta | None) -> Array | float:
        return value_of(self.hyperparameters[0], theta) if self.hyperparameters else self._values


def typical_sd(prior: Prior, draws: int = 16) -> float:
    """A rough pointwise standard deviation, from fixed draws at the initial hyperparameters."""
    stream = RandomStream(seed=0)
    centre = prior.evaluate(np.zeros(prior.noise.local_size), {}).values
    sums = np.zeros(2)
    for _ in range(draws):
        deviation = prior.evaluate(stream.white_noise(prior.noise), {}).values - centre
        sums += np.sum(deviation**2), deviation.size
    squares, count = sum_over(prior.noise.comm, sums)
    return float(np.sqrt(squares / count))

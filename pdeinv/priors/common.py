"""What several families of priors share."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, Theta, finite_array, finite_number
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Hyperparameter, Parameter, value_of
from pdeinv.core.protocols import Field, Prior, Slope
from pdeinv.fem.integrals import sample_data
from pdeinv.parallel.failure import together
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.space import Space
from pdeinv.parallel.streams import RandomStream
from pdeinv.priors.padding import in_window


class Mean:
    """A prior's mean: a number, a hyperparameter, a function of coordinates of shape (dim, n),
    or a value for each entry in natural order.
    """

    def __init__(self, mean: Any, space: Space, name: str = "mean") -> None:
        self.hyperparameters = (mean,) if isinstance(mean, Hyperparameter) else ()
        self.use = mean, lambda: np.ones(space.local_size)  # for `slope_from`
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


def slope_from(field: Field, *uses: tuple[Any, Callable[[], Array]]) -> Slope:
    """A linearization's `slope`, from pairs of a parameter and the field's derivative in it."""

    def slope(parameter: Hyperparameter) -> Array:
        terms = [derivative() for used, derivative in uses if used is parameter]
        return sum(terms[1:], terms[0]) if terms else np.zeros(field.values.shape)

    return slope


def bounded_parameter(
    name: str, parameter: Parameter, lower: float, upper: float = math.inf
) -> Parameter:
    """A number in [lower, upper], or a hyperparameter whose distribution stays there."""
    allowed = f"at least {lower:g}" if upper == math.inf else f"between {lower:g} and {upper:g}"
    if not isinstance(parameter, Hyperparameter):
        if not lower <= finite_number(name, parameter) <= upper:
            raise InputError(f"{name} must be {allowed}, not {parameter:g}.")
        return float(parameter)
    if parameter.lower < lower - 1e-12 or parameter.upper > upper + 1e-12:
        raise InputError(
            f"{name} must be {allowed}, but the distribution of {parameter.name} "
            f"runs from {parameter.lower:g} to {parameter.upper:g}."
        )
    return parameter


def log_normalization(nu: float, dim: int) -> float:
    """The Matérn constant ln q(ν), with q = (4π)^(d/2) Γ(ν + d/2) / Γ(ν)."""
    return dim / 2 * math.log(4 * math.pi) + math.lgamma(nu + dim / 2) - math.lgamma(nu)


def log_normalization_slope(nu: float, dim: int) -> float:
    """The derivative of ln q(ν)."""
    from scipy.special import digamma  # a fixed ν does without its start-up time

    return float(digamma(nu + dim / 2) - digamma(nu))


def typical_sd(prior: Prior, draws: int = 16) -> float:
    """A rough pointwise standard deviation, from fixed draws at the initial hyperparameters."""
    stream, counted = RandomStream(seed=0), in_window(prior.space)
    centre = prior.evaluate(np.zeros(prior.noise.local_size), {}).values
    sums = np.zeros(2)
    for _ in range(draws):
        deviation = (prior.evaluate(stream.white_noise(prior.noise), {}).values - centre)[counted]
        sums += np.sum(deviation**2), deviation.size
    squares, count = sum_over(prior.noise.comm, sums)
    return float(np.sqrt(squares / count))

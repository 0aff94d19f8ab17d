"""Scalar hyperparameters θ, each a transform of one standard normal number."""

import math
from statistics import NormalDist
from typing import Any

from pdeinv.core.arrays import Theta, finite_number, positive_number
from pdeinv.core.errors import InputError
from pdeinv.core.quantiles import Quantiles, RandomVariable, normal_tail

_NORMAL = NormalDist()


class LogNormal:
    """The usual prior for a scale. Importing `scipy.stats` for it would double the start-up."""

    def __init__(self, median: float, sigma: float) -> None:
        self._median = positive_number("median", median)
        self._sigma = positive_number("sigma", sigma)

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def ppf(self, probability: float) -> float:
        return self._median * math.exp(self._sigma * _NORMAL.inv_cdf(probability))

    def isf(self, probability: float) -> float:
        return self._median**2 / self.ppf(probability)

    def cdf(self, value: float) -> float:
        return normal_tail(-math.log(value / self._median) / self._sigma) if value > 0 else 0.0

    def pdf(self, value: float) -> float:
        if value <= 0:
            return 0.0
        return _NORMAL.pdf(math.log(value / self._median) / self._sigma) / self._sigma / value

    def sf(self, value: float) -> float:
        return self.cdf(self._median**2 / value) if value > 0 else 1.0


class Hyperparameter:
    """An unknown scalar, to be given in place of a number in a prior, model or likelihood.

    The chain moves its normal score η, with θ = F⁻¹(Φ(η)) and F the distribution function.
    So bounded and discrete distributions need no special proposal, and there is no Jacobian.

    Args:
        name: Its name in the results.
        distribution: From `scipy.stats`, continuous or discrete: a frozen one such as
            `lognorm(0.7, scale=15)`, or a newer one such as `Normal(mu=1, sigma=2)`.
        initial: Where chains start. By default, at the median.
    """

    def __init__(self, name: str, distribution: Any, initial: float | None = None) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"A hyperparameter's name must be an identifier, not {name!r}.")
        if hasattr(distribution, "iccdf") and not isinstance(distribution, type):
            distribution = RandomVariable(distribution)
        methods = ("ppf", "isf", "cdf", "sf", "support")
        if not all(hasattr(distribution, method) for method in methods):
            raise InputError(
                f"The distribution of {name} must be a frozen scipy.stats distribution, "
                "such as stats.lognorm(0.7, scale=15)."
            )
        self.name, self.distribution = name, distribution
        self.discrete = hasattr(distribution, "pmf")
        try:
            self.lower, self.upper = map(float, distribution.support())
        except TypeError:
            raise InputError(f"The distribution of {name} lacks its parameters.") from None
        self._quantiles = Quantiles(distribution, self.lower, self.upper)
        if not math.isfinite(self.value(0.0)):
            raise InputError(f"The distribution of {name} has parameters out of range.")
        self.initial_score = 0.0 if initial is None else self.score(initial)
        self.initial = self.value(self.initial_score)

    def value(self, score: float) -> float:
        """θ at the normal score η."""
        return self._quantiles.value(score)

    def slope(self, score: float) -> float:
        """dθ/dη at the normal score η; zero for a discrete distribution."""
        return 0.0 if self.discrete else self._quantiles.slope(score)

    def score(self, value: float, share: float = 0.5) -> float:
        """The η of a θ. A discrete value has a range of them, with `share` of its mass below η."""
        value = finite_number(f"The initial value of {self.name}", value)
        mass = float(self.distribution.pmf(value)) if self.discrete else 0.0
        below = float(self.distribution.cdf(value)) - mass * (1 - share)
        above = float(self.distribution.sf(value)) + mass * (1 - share)
        if min(below, above) <= 0 or (self.discrete and mass == 0):
            raise InputError(
                f"The initial value of {self.name}, {value:g}, is not inside its distribution."
            )
        return _NORMAL.inv_cdf(below) if below < above else -_NORMAL.inv_cdf(above)

    def __repr__(self) -> str:
        return f"Hyperparameter({self.name!r})"


type Parameter = float | Hyperparameter


def value_of(parameter: Parameter, theta: Theta | None) -> float:
    """A parameter's current value; a hyperparameter absent from `theta` has its initial one."""
    if not isinstance(parameter, Hyperparameter):
        return parameter
    return theta.get(parameter.name, parameter.initial) if theta else parameter.initial


def positive_parameter(name: str, parameter: Parameter) -> Parameter:
    if not isinstance(parameter, Hyperparameter):
        return positive_number(name, parameter)
    if parameter.lower < -1e-12 * parameter.initial or (
        parameter.discrete and parameter.lower <= 0
    ):
        raise InputError(
            f"{name} must be positive, but the distribution of {parameter.name} "
            f"reaches {parameter.lower:g}."
        )
    return parameter

"""A parameter in a problem file: a number, or a table that gives its prior distribution."""

import math
from typing import Annotated, Any

from pdeinv.core.arrays import finite_number, positive_number
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.problem.section import Resolver, Section, checked_by, parse_one_of


def _stats() -> Any:
    from scipy import stats

    return stats


def _require_order(lower: float, upper: float) -> None:
    if not lower < upper:
        raise InputError(f"lower ({lower:g}) must be below upper ({upper:g}).")


class Distribution(Section):
    name: str | None = None
    initial: float | None = None

    def build(self) -> Any:
        raise NotImplementedError


class _LogNormal(Distribution):
    median: float
    sigma: float

    def build(self) -> Any:
        return LogNormal(self.median, self.sigma)


class _Normal(Distribution):
    mean: float
    sigma: float
    lower: float = -math.inf
    upper: float = math.inf

    def build(self) -> Any:
        mean, sigma = finite_number("mean", self.mean), positive_number("sigma", self.sigma)
        _require_order(self.lower, self.upper)
        ends = (self.lower - mean) / sigma, (self.upper - mean) / sigma
        return _stats().truncnorm(*ends, mean, sigma)


class _Uniform(Distribution):
    lower: float
    upper: float

    def build(self) -> Any:
        _require_order(finite_number("lower", self.lower), finite_number("upper", self.upper))
        return _stats().uniform(self.lower, self.upper - self.lower)


class _LogUniform(_Uniform):
    def build(self) -> Any:
        _require_order(positive_number("lower", self.lower), finite_number("upper", self.upper))
        return _stats().loguniform(self.lower, self.upper)


class _Gamma(Distribution):
    shape: float
    scale: float

    def build(self) -> Any:
        scale = positive_number("scale", self.scale)
        return _stats().gamma(positive_number("shape", self.shape), scale=scale)


class _Choice(Distribution):
    values: list[float]
    weights: list[float] | None = None

    def build(self) -> Any:
        weights = [positive_number("weights", w) for w in self.weights or [1.0] * len(self.values)]
        if not 2 <= len(set(self.values)) == len(self.values) == len(weights):
            raise InputError("values must be two or more different numbers, with a weight each.")
        return _stats().rv_discrete(values=(self.values, [w / sum(weights) for w in weights]))


_DISTRIBUTIONS = {
    "lognormal": _LogNormal,
    "normal": _Normal,
    "uniform": _Uniform,
    "loguniform": _LogUniform,
    "gamma": _Gamma,
    "choice": _Choice,
}


def parse_parameter(value: Any, resolve: Resolver) -> float | Distribution:
    if isinstance(value, dict):
        return parse_one_of(_DISTRIBUTIONS, value, resolve, key="distribution")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"Expected a number, or a table with a distribution, not {value!r}.")
    return float(value)


def _parse_values(value: Any, resolve: Resolver) -> Any:
    several = isinstance(value, list) or (isinstance(value, dict) and "distribution" not in value)
    return value if several else parse_parameter(value, resolve)


Parameter = Annotated[Any, checked_by(parse_parameter)]
# Also a list of numbers, or a table of them by name.
ParameterOrValues = Annotated[Any, checked_by(_parse_values)]

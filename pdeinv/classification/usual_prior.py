"""The paper's graph prior for classification."""

import math
from typing import Any

from pdeinv.core.arrays import finite_array
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.priors.graph import GraphLaplacian

_MOST_MODES = 100


class Uniform:
    """On (lower, upper). With `scipy.stats`, inverting it would take a third of a chain's time."""

    def __init__(self, lower: float, upper: float) -> None:
        self._lower, self._upper = lower, upper

    def support(self) -> tuple[float, float]:
        return self._lower, self._upper

    def ppf(self, probability: float) -> float:
        return self._lower + probability * (self._upper - self._lower)

    def isf(self, probability: float) -> float:
        return self.ppf(1 - probability)

    def cdf(self, value: float) -> float:
        return min(max((value - self._lower) / (self._upper - self._lower), 0.0), 1.0)

    def sf(self, value: float) -> float:
        return 1 - self.cdf(value)


class UniformCount(Uniform):
    """On 1, …, most."""

    def __init__(self, most: int) -> None:
        super().__init__(1, most)

    def ppf(self, probability: float) -> float:
        return max(math.ceil(probability * self._upper), 1)

    def cdf(self, value: float) -> float:
        return min(max(math.floor(value) / self._upper, 0.0), 1.0)

    def pmf(self, value: float) -> float:
        return (value % 1 == 0 and 1 <= value <= self._upper) / self._upper


def usual_prior(features: Any) -> GraphLaplacian:
    features = finite_array("features", features, ndim=2)
    most = min(_MOST_MODES, max(len(features) - 1, 1))
    # The most modes and a slow decay make it easiest for the start to fit the labels.
    return GraphLaplacian(
        features,
        alpha=Hyperparameter("alpha", Uniform(1, 100), initial=20),
        modes=Hyperparameter("modes", UniformCount(most), initial=most),
    )

"""Continuous hyperparameters as further entries of the noise.

Informative data tie θ to ξ, and a Gibbs move of θ at fixed ξ is then tiny. As part of the noise,
θ is covered by the preconditioner, and a trajectory moves both along the tie.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.core.protocols import Field, Linearization, each
from pdeinv.core.tangents import tangent
from pdeinv.parallel.noise import FIELD, NoiseLayout
from pdeinv.parallel.ranks import sum_over


class ScoresInNoise:
    """A prior whose noise is followed by the normal scores of the `absorbed` hyperparameters."""

    def __init__(self, inner: Adapter, absorbed: Sequence[Hyperparameter]) -> None:
        self._inner, self.absorbed, self.space = inner, absorbed, inner.space
        self.hyperparameters, own = inner.hyperparameters, inner.part.noise
        self.noise = NoiseLayout(own.comm, [*own.sizes, (FIELD, len(absorbed))])
        self._scores = self.noise.segments[-1]

    def owned(self, rows: Array) -> Array:
        return rows[self._scores.owned.start : self._scores.owned.stop]

    def extended(self, noise: Array, scores: Mapping[str, float]) -> Array:
        """ξ with the absorbed ones among these scores."""
        absorbed = np.array([scores[parameter.name] for parameter in self.absorbed])
        return np.concatenate([noise, self.owned(absorbed)])

    def theta(self, noise: Array) -> Theta:
        """The values of the absorbed hyperparameters."""
        pairs = zip(self.absorbed, self.split(noise)[1], strict=True)
        return {parameter.name: parameter.value(score) for parameter, score in pairs}

    @cached_property
    def directions(self) -> Array:
        units = self.owned(np.eye(len(self.absorbed))).T
        return np.pad(units, ((0, 0), (self._scores.local.start, 0)))

    def split(self, noise: Array) -> tuple[Array, Array]:
        """This rank's part of ξ, and all the scores."""
        scores = np.zeros(len(self.absorbed))
        self.owned(scores)[:] = noise[self._scores.local]
        return noise[: self._scores.local.start], sum_over(self.noise.comm, scores)

    def evaluate(self, noise: Array, theta: Theta) -> Field:
        return self._inner.part.evaluate(noise[: self._scores.local.start], theta)

    def linearize(self, noise: Array, theta: Theta) -> Linearization:
        own, scores = self.split(noise)
        inner = self._inner.linearize_with_slope(own, theta)
        rates = np.array([h.slope(score) for h, score in zip(self.absorbed, scores, strict=True)])
        slopes: list[Any] = []

        def value_slopes() -> list[Any]:
            # Taken last and only on demand, since differences displace a prior's factorisation.
            slopes.extend(map(inner.slope, self.absorbed[len(slopes) :]))
            return slopes

        def jacobian(change: Array) -> Any:
            of_noise, steps = self.split(change)
            return each(
                lambda first, *rest: first + np.tensordot(rates * steps, rest, 1),
                inner.jacobian(of_noise),
                *value_slopes(),
            )

        def adjoint(weights: Any) -> Array:
            of_noise = inner.adjoint(weights)
            of_scores = rates * [_dot(weights, slope) for slope in value_slopes()]
            return np.concatenate([of_noise, self.owned(sum_over(self.noise.comm, of_scores))])

        return Linearization(inner.value, inner.jacobian and jacobian, adjoint)

    def smoothed(self, width: float) -> ScoresInNoise:
        return ScoresInNoise(self._inner.smoothed(width), self.absorbed)

    def _tangent(self, noise: Array, theta: Theta) -> ScoresInNoise:
        return ScoresInNoise(tangent(self._inner, self.split(noise)[0], theta), self.absorbed)


def _dot(left: Any, right: Any) -> float:
    if isinstance(right, np.ndarray):
        return float(np.vdot(left, right))
    return sum(_dot(left[name], part) for name, part in right.items())

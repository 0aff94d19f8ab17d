"""A prior's continuous hyperparameters as further entries of the noise.

Informative data tie θ to ξ, and a Gibbs move of θ at fixed ξ is then tiny. As part of the noise,
θ is covered by the preconditioner, and a trajectory moves both along the tie.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdeinv.arrays import Array
from pdeinv.hyperparameters import Hyperparameter, collect_hyperparameters, linearize_prior
from pdeinv.parallel.noise import FIELD, NoiseLayout
from pdeinv.parallel.ranks import sum_over
from pdeinv.posterior import Evaluation, Posterior
from pdeinv.protocols import Field, Linearization, Prior, Theta, each, smoothed


def absorbable(posterior: Posterior) -> list[Hyperparameter]:
    elsewhere = collect_hyperparameters([posterior.model, posterior.likelihood])
    return [h for h in posterior.hyperparameters if not h.discrete and h not in elsewhere]


class Absorbed(Posterior):
    """The same distribution, with the normal scores of some hyperparameters appended to ξ."""

    prior: _ExtendedPrior

    def __init__(self, posterior: Posterior, absorbed: Sequence[Hyperparameter]) -> None:
        vars(self).update(vars(posterior))
        self.prior = _ExtendedPrior(posterior.prior, absorbed)
        self.noise = self.prior.noise
        self.hyperparameters = tuple(h for h in posterior.hyperparameters if h not in absorbed)

    def extended(self, noise: Array, scores: Mapping[str, float]) -> Array:
        """ξ with the absorbed ones among these scores."""
        absorbed = np.array([scores[parameter.name] for parameter in self.prior.absorbed])
        return np.concatenate([noise, self.prior.owned(absorbed)])

    def evaluate(self, noise: Array, theta: Theta, **options: Any) -> Evaluation:
        pairs = zip(self.prior.absorbed, self.prior.split(noise)[1], strict=True)
        return super().evaluate(
            noise, {**theta, **{h.name: h.value(s) for h, s in pairs}}, **options
        )


def score_directions(posterior: Posterior) -> Array:
    """The unit vector of each absorbed score, as rows."""
    if not isinstance(posterior, Absorbed):
        return np.zeros((0, posterior.noise.local_size))
    units = posterior.prior.owned(np.eye(len(posterior.prior.absorbed))).T
    return np.pad(units, ((0, 0), (posterior.noise.local_size - units.shape[1], 0)))


class _ExtendedPrior:
    def __init__(self, prior: Prior, absorbed: Sequence[Hyperparameter]) -> None:
        self._prior, self.absorbed, self.space = prior, absorbed, prior.space
        self.hyperparameters = collect_hyperparameters([prior])
        self.noise = NoiseLayout(prior.noise.comm, [*prior.noise.sizes, (FIELD, len(absorbed))])
        self._scores = self.noise.segments[-1]

    def owned(self, rows: Array) -> Array:
        return rows[self._scores.owned.start : self._scores.owned.stop]

    def split(self, noise: Array) -> tuple[Array, Array]:
        """This rank's part of ξ, and all the scores."""
        scores = np.zeros(len(self.absorbed))
        self.owned(scores)[:] = noise[self._scores.local]
        return noise[: self._scores.local.start], sum_over(self.noise.comm, scores)

    def evaluate(self, noise: Array, theta: Theta) -> Field:
        return self._prior.evaluate(noise[: self._scores.local.start], theta)

    def linearize(self, noise: Array, theta: Theta) -> Linearization:
        own, scores = self.split(noise)
        inner = linearize_prior(self._prior, own, theta)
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

    def smoothed(self, width: float) -> _ExtendedPrior:
        return _ExtendedPrior(smoothed(self._prior, width), self.absorbed)


def _dot(left: Any, right: Any) -> float:
    if isinstance(right, np.ndarray):
        return float(np.vdot(left, right))
    return sum(_dot(left[name], part) for name, part in right.items())

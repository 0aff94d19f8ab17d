"""A chain's state. It keeps what has been computed at it, so that nothing is solved twice."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pdeinv.arrays import Array
from pdeinv.hyperparameters import Hyperparameter
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.posterior import Evaluation, Posterior
from pdeinv.protocols import Theta
from pdeinv.samplers.preconditioner import Preconditioner


class Tuning(NamedTuple):
    """What warm-up has chosen for the step at hand.

    Attributes:
        block: The Gibbs block of the noise to move, or None for all of it.
    """

    block: str | None = None
    step_size: float = 0.0


_UNTUNED = Tuning()


@dataclass(frozen=True)
class Target:
    """The density exp(−potential(z, η)) with respect to white noise in z and in the scores η.

    Without a preconditioner, z is ξ and the potential is Ψ.
    """

    posterior: Posterior
    derivatives: bool
    preconditioner: Preconditioner | None = None

    def state(
        self,
        position: Array,
        scores: Mapping[str, float],
        theta: Theta | None = None,
        tuning: Tuning = _UNTUNED,
    ) -> State:
        if theta is None:
            theta = {h.name: h.value(scores[h.name]) for h in self.posterior.hyperparameters}
        noise, shift = position, None
        if (gaussian := self.preconditioner) is not None:
            shift = gaussian.centre + gaussian.stretch(position)
            noise = position + shift
        point = self.posterior.evaluate(noise, theta, derivatives=self.derivatives)
        return State(self, position, scores, point, shift, tuning)

    def state_at_noise(self, noise: Array, scores: Mapping[str, float]) -> State:
        gaussian = self.preconditioner
        return self.state(noise if gaussian is None else gaussian.position(noise), scores)


@dataclass(frozen=True, eq=False)
class State:
    """A point of a `Target`. Its potential and gradient are computed when they are first used.

    Attributes:
        position: This rank's part of z.
        scores: Each hyperparameter's normal score.
    """

    target: Target
    position: Array
    scores: Mapping[str, float]
    point: Evaluation
    _shift: Array | None  # ξ − z
    tuning: Tuning

    @property
    def layout(self) -> NoiseLayout:
        return self.target.posterior.noise

    @cached_property
    def offset(self) -> float:
        """The potential less Ψ: ½‖ξ‖² − ½‖z‖², in a form that stays finite with the dimension."""
        if self._shift is None:
            return 0.0
        return self.layout.dot(self._shift, self.position + self._shift / 2)

    @property
    def potential(self) -> float:
        return self.point.misfit + self.offset

    @cached_property
    def gradient(self) -> Array:
        gradient, gaussian = self.point.gradient, self.target.preconditioner
        if gaussian is None or self._shift is None:
            return gradient
        return gradient + self._shift + gaussian.stretch(gradient + self.point.noise)

    def moved(self, block: str | None, values: Array) -> State:
        """This state with new values in one Gibbs block of z, or in all of it for None."""
        index = self.layout.index(block)
        if isinstance(index, slice):
            position = values
        else:
            position = self.position.copy()
            position[index] = values
        return self.target.state(position, self.scores, self.point.theta, self.tuning)

    def tuned(self, tuning: Tuning) -> State:
        """This state, with all that is computed at it, under another tuning."""
        if tuning == self.tuning:
            return self
        state = copy.copy(self)
        object.__setattr__(state, "tuning", tuning)
        return state

    def with_score(self, hyperparameter: Hyperparameter, score: float) -> State:
        """This state with one hyperparameter moved, and z kept."""
        target, name = self.target, hyperparameter.name
        scores = {**self.scores, name: score}
        theta = {**self.point.theta, name: hyperparameter.value(score)}
        point = target.posterior.evaluate(
            self.point.noise, theta, derivatives=target.derivatives, previous=self.point
        )
        return State(target, self.position, scores, point, self._shift, self.tuning)

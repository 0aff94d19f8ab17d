"""A chain's state. It keeps what has been computed at it, so that nothing is solved twice."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import InputError, retried
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.inference.posterior import Evaluation, Posterior
from pdeinv.inference.preconditioner import Preconditioner
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.samplers.centring import Centred, Centring
from pdeinv.samplers.rescaling import Rescaling


class Tuning(NamedTuple):
    """What warm-up has chosen for the step at hand.

    Attributes:
        block: The Gibbs block of the noise to move, or None for all of it.
        width: Over how many latent standard deviations to smooth a level set for its gradient.
        most_steps: A limit on a trajectory's steps, while short ones serve warm-up better.
        uneven: Whether the step that the posterior allows varies widely from place to place.
    """

    block: str | None = None
    step_size: float = 0.0
    width: float = 0.0
    most_steps: int | None = None
    uneven: bool = False


class Spring(NamedTuple):
    """Adds (unit·ξ − anchor)² / (2 slack²) to a potential."""

    unit: Array
    anchor: float
    slack: float


_UNTUNED = Tuning()


@dataclass(frozen=True)
class Target:
    """The density exp(−potential(z, η)) with respect to white noise in z and in the scores η.

    The preconditioner, the rescaling and the centring, in that order, take z to ξ. Without them
    and without a spring, z is ξ and the potential is Ψ.
    """

    posterior: Posterior
    derivatives: bool
    preconditioner: Preconditioner | None = None
    rescaling: Rescaling | None = None
    centring: Centring | None = None
    spring: Spring | None = None

    def smoothed(self, width: float) -> Target:
        return replace(self, posterior=self.posterior.smoothed(width), derivatives=True)

    def state(
        self,
        position: Array,
        scores: Mapping[str, float],
        theta: Theta | None = None,
        tuning: Tuning = _UNTUNED,
    ) -> State:
        if theta is None:
            theta = self._theta(scores)
        noise, shift, rescaled, centred = position, None, None, None
        if (gaussian := self.preconditioner) is not None:
            shift = gaussian.centre + gaussian.stretch(position)
            if self.rescaling is not None:
                rescaled = self.rescaling.at(theta)
                shift += rescaled.centre + rescaled.stretch(position + shift)
            if self.centring is not None:
                centred = self.centring.apply(position + shift)
                shift += centred.shift
            noise = position + shift
        point = self.posterior.evaluate(noise, theta, derivatives=self.derivatives)
        return State(self, position, scores, point, shift, rescaled, centred, tuning)

    def state_at_noise(self, noise: Array, scores: Mapping[str, float]) -> State:
        if self.centring is not None:
            noise = self.centring.position(noise)
        if self.rescaling is not None:
            noise = self.rescaling.at(self._theta(scores)).position(noise)
        gaussian = self.preconditioner
        return self.state(noise if gaussian is None else gaussian.position(noise), scores)

    def _theta(self, scores: Mapping[str, float]) -> Theta:
        return {h.name: h.value(scores[h.name]) for h in self.posterior.hyperparameters}


@dataclass(frozen=True, eq=False)
class State:
    """A point of a `Target`. Its potential and gradient are computed when they are first used.

    Attributes:
        position: This rank's part of z.
        scores: Each hyperparameter's normal score.
        point: The posterior's `Evaluation` here, with the `noise` ξ, `theta`, `field` and `misfit`.
        tuning: The block to move, and the step size.
        layout: The `NoiseLayout` of `position`, for a block's `index` and a `dot` product.
        potential, gradient: Minus the log density relative to white noise, and its derivative in z.
    """

    target: Target
    position: Array
    scores: Mapping[str, float]
    point: Evaluation
    _shift: Array | None  # ξ − z
    _rescaled: Preconditioner | None
    _centred: Centred | None
    tuning: Tuning

    @property
    def layout(self) -> NoiseLayout:
        return self.target.posterior.noise

    @cached_property
    def offset(self) -> float:
        """The potential less Ψ: ½‖ξ‖² − ½‖z‖², in a form that stays finite with the dimension."""
        if self._shift is None:
            return 0.0
        offset = self.layout.dot(self._shift, self.position + self._shift / 2)
        if self._rescaled is not None:
            offset -= float(np.log(self._rescaled.scales).sum())
        if self._centred is not None:
            offset -= self._centred.log_jacobian
        if (spring := self.target.spring) is not None:
            offset += (self._extension(spring) / spring.slack) ** 2 / 2
        return offset

    def _extension(self, spring: Spring) -> float:
        return self.layout.dot(spring.unit, self.point.noise) - spring.anchor

    @property
    def potential(self) -> float:
        return self.point.misfit + self.offset

    @cached_property
    def gradient(self) -> Array:
        gradient, gaussian = self.point.gradient, self.target.preconditioner
        if gaussian is None or self._shift is None:
            return gradient
        if (spring := self.target.spring) is not None:
            gradient = gradient + self._extension(spring) / spring.slack**2 * spring.unit
        whole = gradient + self.point.noise  # of the potential with the prior's ½‖ξ‖²
        if self._centred is None and self._rescaled is None:
            return gradient + self._shift + gaussian.stretch(whole)
        if self._centred is not None and self.target.centring is not None:
            whole = self.target.centring.pull_back(self._centred, whole)
        if self._rescaled is not None:
            whole = whole + self._rescaled.stretch(whole)
        return whole + gaussian.stretch(whole) - self.position

    def under(self, target: Target) -> State:
        """The same position under a sharper or smoother version of the target."""
        return target.state(self.position, self.scores, self.point.theta, self.tuning)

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
        """This state with one hyperparameter moved, and ξ kept."""
        target, name = self.target, hyperparameter.name
        scores = {**self.scores, name: score}
        if target.rescaling is not None:
            return target.state_at_noise(self.point.noise, scores)
        theta = {**self.point.theta, name: hyperparameter.value(score)}
        point = target.posterior.evaluate(
            self.point.noise, theta, derivatives=target.derivatives, previous=self.point
        )
        return State(
            target, self.position, scores, point, self._shift, None, self._centred, self.tuning
        )


def require_same_misfit(state: State, stored: float) -> None:
    """Refuse to go on from a checkpoint whose state had another misfit."""
    if not math.isclose(
        misfit := retried(lambda: state.point.misfit), stored, rel_tol=1e-6, abs_tol=1e-4
    ):
        raise InputError(
            f"This is not the posterior that the run sampled: the misfit at the last draw was "
            f"{stored:.8g}, and is now {misfit:.8g}. The data or model differ."
        )

"""The random walks that the paper compares with. They move a series' coefficients ζ = Λ(ξ)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pdeinv.core.arrays import Array
from pdeinv.parallel.ranks import total
from pdeinv.priors import laws
from pdeinv.samplers import Kernel, Proposal, RandomStream, State


def _laplace_move(state: State, block: str | None, jump: Array) -> Proposal:
    """ζ + jump, for coefficients whose prior density is proportional to exp(−|ζ|/2)."""
    old = laws.besov(state.position, 1)[0]
    new = old + jump
    noise = -np.sign(new) * special.ndtri_exp(-np.abs(new) / 2 - math.log(2))
    prior_ratio = total(state.layout.comm, np.sum(np.abs(old) - np.abs(new)) / 2)
    return Proposal(state.moved(block, noise), prior_ratio)


@dataclass(frozen=True, kw_only=True)
class WhiteWalk(Kernel):
    """u + β·(white noise), for a Besov series with q = 1 and the weights ρ."""

    weights: Array

    def propose(
        self, stream: RandomStream, state: State, block: str | None, step_size: float
    ) -> Proposal:
        weights = state.layout.local(self.weights)
        jump = step_size * stream.white_noise(state.layout)
        return _laplace_move(state, block, jump / np.where(weights == 0, np.inf, weights))


class PriorWalk(Kernel):
    """u + β·(a draw from the prior), for a Besov series with q = 1."""

    def propose(
        self, stream: RandomStream, state: State, block: str | None, step_size: float
    ) -> Proposal:
        draw = laws.besov(stream.white_noise(state.layout), 1)[0]
        return _laplace_move(state, block, step_size * draw)


class ReflectedGaussianWalk(Kernel):
    """Vollmer's RSRWM for a uniform series: a Gaussian jump, reflected back into (−1, 1)."""

    largest_step: ClassVar[float] = 2.0

    def jump(self, normal: Array) -> Array:
        return normal

    def propose(
        self, stream: RandomStream, state: State, block: str | None, step_size: float
    ) -> Proposal:
        jump = step_size * self.jump(stream.white_noise(state.layout))
        reflected = 1 - np.abs((laws.uniform(state.position)[0] + jump + 1) % 4 - 2)
        return Proposal(state.moved(block, special.ndtri((1 + reflected) / 2)))


class ReflectedUniformWalk(ReflectedGaussianWalk):
    """Vollmer's RURWM: the same with a uniform jump."""

    def jump(self, normal: Array) -> Array:
        return laws.uniform(normal)[0]

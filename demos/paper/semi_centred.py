"""The semi-centred sampler of Dunlop, Iglesias and Stuart (2017), which the paper compares with.

Its variable is w ~ N(0, (τ² − Δ)^(−ν − d/2)), a multiple τ^(−ν) of the Matérn field. A move of τ
keeps w and so rescales the levels, where a non-centred move keeps the white noise.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

import pdeinv
from pdeinv import samplers
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.protocols import Prior
from pdeinv.parallel.ranks import total
from pdeinv.samplers import Proposal, RandomStream, State


class TauInNoise:
    """A prior with the normal score of τ as a last block of its noise, so that a kernel moves it.

    A run keeps τ as its trace "tau_probe".
    """

    def __init__(self, prior: Prior, tau: pdeinv.Hyperparameter) -> None:
        self._prior, self.tau, self.space = prior, tau, prior.space
        self._scalar = pdeinv.Space.entries(prior.noise.comm, 1)
        self.noise = pdeinv.NoiseLayout(prior.noise.comm, [*prior.noise.sizes, ("tau", 1)])
        self._last = math.nan, math.nan

    def score(self, noise: Array) -> float:
        return total(self.noise.comm, noise[self._prior.noise.local_size :].sum())

    def value(self, score: float) -> float:
        if score != self._last[0]:
            self._last = score, self.tau.value(score)
        return self._last[1]

    def evaluate(self, noise: Array, theta: Theta) -> pdeinv.Field:
        tau = self.value(self.score(noise))
        field = self._prior.evaluate(noise[: self._prior.noise.local_size], {self.tau.name: tau})
        part = pdeinv.Field(self._scalar, np.full(self._scalar.local_size, tau))
        return replace(field, parts={"tau": part})


@dataclass(frozen=True, kw_only=True)
class SemiCentred(samplers.PCN):
    """pCN for the field, then a move of τ that keeps w. The prior is a `TauInNoise`.

    Args:
        frequencies: |ω|² of each Karhunen–Loève mode.
        power: ν + d/2.
    """

    frequencies: Array
    power: float

    def propose(
        self, stream: RandomStream, state: State, block: str | None, step_size: float
    ) -> Proposal:
        moved = super().propose(stream, state, block, step_size).state
        if block != "tau":
            return Proposal(moved)
        prior, field = state.target.posterior.prior, state.layout.index("field")
        old, new = (prior.value(prior.score(end.position)) for end in (state, moved))
        squares = self.frequencies[state.layout.space.natural[field]]
        log_stretch = self.power / 2 * np.log((new**2 + squares) / (old**2 + squares))
        before = state.position[field]
        after = before * np.exp(log_stretch)
        prior_ratio = np.sum(log_stretch - (after**2 - before**2) / 2)
        return Proposal(moved.moved("field", after), total(state.layout.comm, prior_ratio))


def squared_frequencies(modes: int, dim: int) -> Array:
    """|ω|² on the unit cube, in the order of `priors.KarhunenLoeve`: by the largest wavenumber."""
    index = np.indices([modes] * dim).reshape(dim, -1)
    return math.pi**2 * (index**2).sum(axis=0)[np.argsort(index.max(axis=0), kind="stable")]

"""The whitened ∞-MALA kernel."""

import math
from dataclasses import dataclass
from typing import ClassVar

from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.metropolis import Proposal
from pdeinv.samplers.state import State


@dataclass(frozen=True, kw_only=True)
class MALA(Kernel):
    """ξ′ = √(1 − β²) ξ + β(ζ − ½√h DΨ), with the step size β = 4√h/(4 + h) in (0, 1]."""

    needs_gradient: ClassVar[bool] = True
    usual_acceptance: ClassVar[float] = 0.6

    title = "∞-MALA"

    def propose(
        self, stream: RandomStream, state: State, block: str | None, step_size: float
    ) -> Proposal:
        layout, index = state.layout, state.layout.index(block)
        kept = math.sqrt(1 - step_size**2)
        drift = step_size / (1 + kept)  # ½√h
        start, push = state.position[index], drift * state.gradient[index]
        forward = stream.white_noise(layout, block) - push
        proposed = state.moved(block, kept * start + step_size * forward)
        push_back = drift * proposed.gradient[index]
        backward = step_size * start - kept * forward
        there = layout.dot(push, push / 2 + forward)
        back = layout.dot(push_back, push_back / 2 + backward)
        return Proposal(proposed, there - back)

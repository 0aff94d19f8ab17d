"""The whitened preconditioned Crank–Nicolson kernel."""

import math
from dataclasses import dataclass

from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.metropolis import Proposal
from pdeinv.samplers.state import State


@dataclass(frozen=True, kw_only=True)
class PCN(Kernel):
    """ξ′ = √(1 − β²) ξ + βζ, with the step size β in (0, 1]. It needs no derivative.

    Args:
        delayed_acceptance: Screens each proposal with the model on a coarser mesh, and solves on
            the fine one only for those that pass. The chain still has the fine posterior.
    """

    delayed_acceptance: bool = False

    title = "pCN"

    def propose(
        self, stream: RandomStream, state: State, block: str | None, step_size: float
    ) -> Proposal:
        values = stream.white_noise(state.layout, block)
        values *= step_size
        values += math.sqrt(1 - step_size**2) * state.position[state.layout.index(block)]
        return Proposal(state.moved(block, values))

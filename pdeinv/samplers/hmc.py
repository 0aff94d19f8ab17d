"""The whitened ∞-HMC kernel."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from pdeinv.core.arrays import Array, whole_number
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.metropolis import Divergence, Proposal
from pdeinv.samplers.state import State

# A quarter turn makes a Gaussian's next draw independent; trajectories span half to all of this.
_LONGEST_ANGLE = 2.2
DIVERGED = 200.0


@dataclass(frozen=True, kw_only=True)
class HMC(Kernel):
    """Each leapfrog step kicks the velocity v by −(ε/2)DΨ, rotates (ξ, v) by the step size ε,
    and kicks again.

    Args:
        leapfrog_steps: The most steps in a trajectory; there are fewer if they would turn much
            further than a quarter circle. Each trajectory takes from half to all of them.
    """

    leapfrog_steps: int = 16

    needs_gradient: ClassVar[bool] = True
    largest_step: ClassVar[float] = math.pi / 2
    usual_acceptance: ClassVar[float] = 0.8
    usual_draws: ClassVar[int] = 1000
    usual_warmup: ClassVar[int] = 300

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("leapfrog_steps", self.leapfrog_steps)

    title = "∞-HMC"

    @property
    def cost(self) -> tuple[float, float]:
        return min(0.75 * self.leapfrog_steps, 3), 0.75 * self.leapfrog_steps

    def propose(
        self, stream: RandomStream, state: State, block: str | None, step_size: float
    ) -> Proposal:
        most = min(self.leapfrog_steps, math.ceil(_LONGEST_ANGLE / step_size))
        steps = int(stream.shared().integers((most + 1) // 2, most + 1))
        arrived = leapfrog(state, block, stream.white_noise(state.layout, block), step_size, steps)
        return Divergence(state) if arrived is None else Proposal(arrived.state, -arrived.work)


class Arrival(NamedTuple):
    """The end of a trajectory. `work` is the change in its energy, less that in its potential."""

    state: State
    velocity: Array
    work: float


def leapfrog(
    state: State,
    block: str | None,
    velocity: Array,
    step_size: float,
    steps: int,
    tolerance: float = DIVERGED,
) -> Arrival | None:
    """Kick, rotate and kick. None if the energy spans more than `tolerance` on the way."""
    layout, index = state.layout, state.layout.index(block)
    cos, sin = math.cos(step_size), math.sin(step_size)
    kick = -step_size / 2 * state.gradient[index]
    # Rotations keep ½‖ξ‖² + ½‖v‖², which is infinite in the limit; only kicks change it.
    work, lowest, highest = 0.0, state.potential, state.potential
    for _ in range(steps):
        position, first, kicked = state.position[index], kick, velocity + kick
        state = state.moved(block, cos * position + sin * kicked)
        turned = cos * kicked - sin * position
        kick = -step_size / 2 * state.gradient[index]
        work += layout.dot(first, velocity + first / 2) + layout.dot(kick, turned + kick / 2)
        velocity = turned + kick
        energy = state.potential + work
        lowest, highest = min(lowest, energy), max(highest, energy)
        if not highest - lowest < tolerance:  # the reverse trajectory would stop too
            return None
    return Arrival(state, velocity, work)

"""∞-HMC that follows a smoothed level set, and takes shorter steps where it must."""

import math
from dataclasses import dataclass
from typing import ClassVar

from pdeinv.core.arrays import Array
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.hmc import DIVERGED, HMC, Arrival, leapfrog
from pdeinv.samplers.metropolis import Divergence, Proposal, StepInfo, metropolis
from pdeinv.samplers.state import State

# By which a trajectory turns, on average. A Gaussian fitted at one point tends to be too narrow,
# and the lightly weighted average too wide.
_ANGLE, _ANGLE_AVERAGED = 2.1, 1.5
_ONE_STEP = 1.2  # only a near-Gaussian allows so long a step, and two would merely mirror a draw
_WIDTH_SPREAD = 2.5  # a trajectory's width is up to this factor from the tuned one
STEP_POWER = 0.6  # the step that a width allows grows as this power of it
_REFINEMENT, _MOST_STEPS = 3, 1500
_ROUGH = 12.0  # a span of the energy that, in a funnel, already calls for shorter steps
# The angle, the refinement and that span, where most of the posterior is far softer than the rest
_ANGLE_UNEVEN, _REFINEMENT_UNEVEN, _ROUGH_UNEVEN = 2.6, 2, 3.0
# A warm-up that saw only large amplitudes learns too narrow a Gaussian, and too short a trajectory.
_FEWEST_CENTRED = 12


@dataclass(frozen=True, kw_only=True)
class GuidedHMC(HMC):
    """The kernel that `Auto` chooses wherever there is a gradient to follow.

    A sharp level set has no gradient, so a trajectory follows that of a smoothed one, its guide.
    The sharp posterior then accepts or rejects the end, which makes the chain exact at any width.
    A trajectory that diverges is tried again with shorter steps. Discrete hyperparameters and
    unknown noise levels get moves that carry the field along.

    Args:
        preconditioner: "averaged" moves about the curvature averaged over the warm-up, and is the
            one for sharp level sets. "laplace" and "learned" need a smooth posterior.
        leapfrog_steps: The most steps in a trajectory of average length.
    """

    preconditioner: str = "averaged"
    leapfrog_steps: int = 128

    preconditioners: ClassVar[tuple[str, ...]] = ("laplace", "learned", "averaged")
    explores: ClassVar[bool] = True

    title = "∞-HMC (guided)"

    def step(self, stream: RandomStream, state: State) -> tuple[State, StepInfo]:
        width, size, steps = self._plan(stream, state)
        velocity = stream.white_noise(state.layout)
        refinement, rough = _REFINEMENT, _ROUGH if state.target.rescaling else DIVERGED
        if state.tuning.uneven:
            refinement, rough = _REFINEMENT_UNEVEN, _ROUGH_UNEVEN
        levels = 1 + max(int(math.log(_MOST_STEPS / steps, refinement)), 0)
        guide_probability, refined = 0.0, False

        def travel(origin: State, velocity: Array, level: int) -> Arrival | None:
            factor, tolerance = refinement**level, rough if level < levels - 1 else DIVERGED
            return leapfrog(origin, None, velocity, size / factor, steps * factor, tolerance)

        def propose() -> Proposal:
            nonlocal guide_probability, refined
            start = state.under(state.target.smoothed(width)) if width else state
            for level in range(levels):
                if arrived := travel(start, velocity, level):
                    break
            else:
                return Divergence(state)
            end, velocity_there, work = arrived
            if not (refined := level > 0):
                guide_probability = math.exp(min(start.potential - end.potential - work, 0.0))
            # The way back must need the same step, or the move could not be undone.
            if any(travel(end, -velocity_there, coarser) for coarser in range(level)):
                return Proposal(state, -math.inf)
            return Proposal(end.under(state.target) if width else end, -work)

        following, info = metropolis(stream, state, propose)
        # Warm-up must see that the tuned step failed, even if a shorter one did not.
        probability = 0.0 if refined else info.probability
        return following, info._replace(
            probability=probability, guide_probability=guide_probability
        )

    def _plan(self, stream: RandomStream, state: State) -> tuple[float, float, int]:
        """A trajectory's width, step size and number of steps. None depends on the position."""
        tuning = state.tuning
        spread, jitter, length = stream.shared().uniform([-1, 0.8, 0.5], [1, 1.2, 1.5])
        if self.preconditioner != "averaged":
            usual = (_ANGLE_UNEVEN if tuning.uneven else _ANGLE) / tuning.step_size
            if tuning.uneven and state.target.centring is not None:
                usual = max(usual, min(_FEWEST_CENTRED, 2 * usual))
            steps = max(round(min(self.leapfrog_steps, usual) * length), 1)
            single = tuning.step_size > _ONE_STEP and not tuning.uneven
            return 0.0, tuning.step_size, 1 if single else steps
        factor = _WIDTH_SPREAD**spread if tuning.width else 1.0
        size = tuning.step_size * factor**STEP_POWER
        usual = min(self.leapfrog_steps, tuning.most_steps or math.inf, _ANGLE_AVERAGED / size)
        steps = math.ceil(usual * length)
        return tuning.width * factor, min(size * jitter, self.largest_step), steps

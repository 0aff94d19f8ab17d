"""Exact Hamiltonian motion for labels that are the largest of several linear fields."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from pdeinv.core.arrays import Array, IntArray, Theta
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.metropolis import Proposal
from pdeinv.samplers.state import State

# A longer trajectory is rejected, and so would its reverse be. The step size adapts to this.
_MOST_WALLS = 50


@dataclass(frozen=True, kw_only=True)
class Bouncing(Kernel):
    """Rotates (ξ, v) as ∞-HMC does, and treats each change of a labelled point's class as a wall.

    It passes a wall if its speed across it pays for the jump in Φ, and is reflected otherwise
    (Pakman and Paninski, 2013 and 2014). pCN must instead shrink its steps to miss every wall.

    Args:
        design: For θ, the matrix B that gives the fields at the labelled points as B ξ, where
            ξ has a column for each class.
    """

    design: Callable[[Theta], Array] = field(repr=False)
    labels: IntArray = field(repr=False)
    gamma: float

    largest_step: ClassVar[float] = math.pi / 2
    usual_acceptance: ClassVar[float] = 0.9

    def propose(
        self, stream: RandomStream, state: State, block: str | None, step_size: float
    ) -> Proposal:
        space = state.layout.space
        angle = step_size * stream.shared().uniform(0.3, 1.0)
        start = space.gather(state.position + 1j * stream.white_noise(state.layout))
        end = None
        if start is not None:  # reflections magnify rounding errors, so one rank does them all
            end = self._travel(self.design(state.point.theta), start, angle)
        end = space.comm.bcast(end) if space.comm.size > 1 else end
        if end is None:
            return Proposal(state, -math.inf)
        return Proposal(state.moved(block, end[0][space.natural]), end[1] / self.gamma)

    def _travel(self, design: Array, start: Array, angle: float) -> tuple[Array, int] | None:
        """The last position, and the change in the number of wrong labels. `start` is ξ + iv."""
        points, modes = design.shape
        noise = start.reshape(modes, -1).T
        # The noise and the fields that it makes move alike, so one array holds both.
        phase = np.ascontiguousarray(
            np.hstack([noise, noise.real @ design.T + 1j * (noise.imag @ design.T)])
        )
        fields, every = phase[:, modes:], np.arange(points)
        leader, added = fields.real.argmax(axis=0), 0
        for _ in range(_MOST_WALLS):
            lead = fields[leader, every] - fields
            closing = lead.imag / np.maximum(lead.real, 1e-200)  # −1/tan of the angle to each wall
            rival, point = divmod(int(closing.argmin()), points)
            to_wall = math.atan2(1.0, -closing[rival, point])
            phase *= cmath.exp(-1j * min(to_wall, angle))
            if (angle := angle - to_wall) <= 0:
                return phase.real[:, :modes].T.ravel(), added

            holder, label, row = int(leader[point]), int(self.labels[point]), design[point]
            length = math.sqrt(2 * (row @ row))  # of the wall's normal
            speed = (fields[rival, point] - fields[holder, point]).imag / length
            jump = (holder == label) - (rival == label)
            left = speed**2 - 2 * jump / self.gamma
            if left > 0:
                leader[point], added = rival, added + jump
            change = ((math.sqrt(left) if left > 0 else -speed) - speed) / length
            kick = change * np.concatenate([row, design @ row])
            phase.imag[rival] += kick
            phase.imag[holder] -= kick
        return None

"""The warm-up for a model with hyperparameters of its own, whose curvature varies widely."""

from dataclasses import replace

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.inference.laplace import NEGLIGIBLE, SCORE_SCALE, hessian_root
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.noise import FIELD
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.centring import Centring, centred_laplace
from pdeinv.samplers.curvature import principal_directions
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.state import State, Tuning
from pdeinv.samplers.warmup import LaplaceWarmup

# The centring undoes half of an amplitude's effect along a direction with this curvature, taken at
# the prior's median. It is low, since such directions are stiff where the amplitude is large.
_HALF, _MOST_DIRECTIONS = 0.3, 30
_FIRST_TRY = 0.65  # is accepted this often; the step suits the soft parts, and is refined elsewhere


class UnevenWarmup(LaplaceWarmup):
    """Has trajectories refined early, and centres a score that scales the field, as sigma does."""

    def __init__(self, posterior: Posterior, kernel: Kernel, stream: RandomStream) -> None:
        super().__init__(posterior, kernel, stream, hierarchical=True)
        self.step_sizes[FIELD].target = kernel.target_acceptance or _FIRST_TRY

    def tunings(self, step: int) -> dict[str, Tuning]:
        return {name: each._replace(uneven=True) for name, each in super().tunings(step).items()}

    def _refit(self, step: int, state: State) -> State:
        point, layout, units = state.point, self._posterior.noise, self._units
        root = hessian_root(point, self._stream)
        rates, centring = self._rates(root, point.noise), None
        if rates.any():
            # A field of large amplitude is stiff in places of its own, which would slow all others.
            scores = sum_over(layout.comm, units @ point.noise)
            milder = point.noise - np.where(rates * scores > 0, scores, 0.0) @ units
            point = self._posterior.evaluate(milder, point.theta, derivatives=True)
            root = hessian_root(point, self._stream)
            centring = self._centring(root, rates, milder)
        gaussian = centred_laplace(point, centring, root, NEGLIGIBLE)
        for unit in units:
            gaussian = gaussian.including(unit, SCORE_SCALE)
        return self._precondition(step, state, gaussian, replace(state.target, centring=centring))

    def _rates(self, root: Array, noise: Array) -> Array:
        """For a score that changes the data just as a scaling of ξ does, the ratio; or else 0."""
        comm, units = self._posterior.comm, self._units
        scaling = sum_over(comm, root @ (noise * (1 - units.sum(axis=0))))
        of_scores = sum_over(comm, units @ root.T)
        overlaps, size = of_scores @ scaling, scaling @ scaling
        if len(root) < 3 or not size:  # in so few directions, any score may match
            return np.zeros(len(units))
        return (overlaps**2 > 0.999 * size * (of_scores**2).sum(axis=1)) * overlaps / size

    def _centring(self, root: Array, rates: Array, noise: Array) -> Centring | None:
        layout, units = self._posterior.noise, self._units
        scores = sum_over(layout.comm, units @ noise)
        at_median = root * (1 - units.sum(axis=0)) * np.exp(-rates @ scores)
        values, informed = principal_directions(layout, at_median, _HALF / 3)
        values, informed = values[:_MOST_DIRECTIONS], informed[:_MOST_DIRECTIONS]
        if not len(informed):
            return None
        axes = np.array([np.eye(len(informed))] * len(units))
        shares = np.outer(-rates, values / (values + _HALF))
        return Centring(layout, np.vstack([informed, units]), scores, shares, axes)

"""The warm-up for a smooth posterior that narrows as an unknown noise level falls."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from pdeinv.core.arrays import Array
from pdeinv.core.errors import SolveError
from pdeinv.inference.laplace import NEGLIGIBLE, SCORE_SCALE, hessian_root
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.centring import CentringFit, centred_laplace
from pdeinv.samplers.curvature import PROBES, curvature_probes
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.metropolis import Proposal
from pdeinv.samplers.rescaling import Rescaling, noise_levels
from pdeinv.samplers.state import State
from pdeinv.samplers.warmup import LaplaceWarmup, next_score, scalar_step_size

# The noise level may fall this far below that of a fit, and the maps must hold there too.
_NECK = 100.0


class FunnelWarmup(LaplaceWarmup):
    """Also fits a rescaling for the noise levels, and a centring for absorbed hyperparameters."""

    def __init__(self, posterior: Posterior, kernel: Kernel, stream: RandomStream) -> None:
        super().__init__(posterior, kernel, stream, hierarchical=True)
        for level in noise_levels(posterior):
            self.moves[f"{level.name} with field"] = partial(self._with_field, level.name)
        # A centring that holds in the neck is too strong where the data say little.
        for parameter, unit in zip(posterior.absorbed, self._units, strict=True):
            self.moves[parameter.name] = partial(self._at_fixed_noise, unit)
        self.step_sizes |= {name: scalar_step_size() for name in self.moves}

    def _with_field(self, name: str, state: State, size: float) -> Proposal:
        """A noise level's move at fixed z, so that the rescaling carries ξ along."""
        score = next_score(self._stream, state.scores[name], size)
        return Proposal(state.target.state(state.position, {**state.scores, name: score}))

    def _at_fixed_noise(self, unit: Array, state: State, size: float) -> Proposal:
        """An absorbed score's move at fixed ξ, where the misfit alone decides."""
        score = state.layout.dot(unit, noise := state.point.noise)
        noise = noise + (next_score(self._stream, score, size) - score) * unit
        proposed = state.target.state_at_noise(noise, state.scores)
        return Proposal(proposed, proposed.offset - state.offset)

    def _reshape(self, step: int, state: State) -> State:
        if self._centring_fit is not None:
            with suppress(SolveError):  # the other states will do
                probes = curvature_probes(state.point, self._stream, PROBES)
                self._centring_fit.add(state.point.noise, _NECK * probes)
        return super()._reshape(step, state)

    def _refit(self, step: int, state: State) -> State:
        layout, point, target = self._posterior.noise, state.point, state.target
        centring = self._centring_fit.fitted() if self._centring_fit else None
        self._centring_fit, cut = None, NEGLIGIBLE / _NECK**2
        if centring is not None:  # where it is the identity, and the prior is white in y too
            noise = centring.position(point.noise)
            noise += (centring.middles - sum_over(layout.comm, self._units @ noise)) @ self._units
            point = self._posterior.evaluate(noise, point.theta, derivatives=True)
        rows = hessian_root(point, self._stream, cut)
        refits = self._renewals[:-2]
        if len(self._units) and len(refits) > 1 and step == refits[-2]:
            self._centring_fit = CentringFit.about(layout, _NECK * rows, self._units)
        gaussian = centred_laplace(point, centring, rows, cut)
        rescaling = Rescaling.fitted(gaussian, point)
        for unit in self._units:
            gaussian = gaussian.including(unit, SCORE_SCALE)
        target = replace(target, centring=centring, rescaling=rescaling)
        return self._precondition(step, state, gaussian, target)

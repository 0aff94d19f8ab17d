"""The warm-up for a smooth posterior whose shape changes with its hyperparameters."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdeinv.errors import SolveError
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.snapshot import Snapshot
from pdeinv.parallel.streams import RandomStream
from pdeinv.posterior import Evaluation, Posterior
from pdeinv.samplers.absorption import score_directions
from pdeinv.samplers.centring import Centring, CentringFit
from pdeinv.samplers.curvature import PROBES, curvature_probes, principal_directions
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.laplace import MAX_RANK, NEGLIGIBLE, SCORE_SCALE, spectrum
from pdeinv.samplers.preconditioner import Preconditioner
from pdeinv.samplers.rescaling import Rescaling, noise_levels
from pdeinv.samplers.state import State
from pdeinv.samplers.warmup import LaplaceWarmup, scalar_step_size

# The noise level may fall this far below that of a fit, and the maps must hold there too.
_NECK = 10.0


class HierarchicalWarmup(LaplaceWarmup):
    """Also fits a centring for the absorbed hyperparameters, and a rescaling for noise levels."""

    def __init__(self, posterior: Posterior, kernel: Kernel, stream: RandomStream) -> None:
        super().__init__(posterior, kernel, stream, hierarchical=True)
        self._units = score_directions(posterior)
        self._centring_fit: CentringFit | None = None
        self.rescaled = {f"{h.name} with field": h for h in noise_levels(posterior)}
        self.step_sizes |= {name: scalar_step_size() for name in self.rescaled}
        self._reach = _NECK if self.rescaled else 1.0

    def _reshape(self, step: int, state: State) -> State:
        if self._centring_fit is not None:
            with suppress(SolveError):  # the other states will do
                probes = curvature_probes(state.point, self._stream, PROBES)
                self._centring_fit.add(state.point.noise, self._reach * probes)
        return super()._reshape(step, state)

    def _refit(self, step: int, state: State) -> State:
        layout, point, target = self._posterior.noise, state.point, state.target
        centring = self._centring_fit.fitted() if self._centring_fit else None
        self._centring_fit, cut = None, NEGLIGIBLE / self._reach**2
        if centring is not None:  # where it is the identity, and the prior is white in y too
            noise = centring.position(point.noise)
            noise += (centring.middles - sum_over(layout.comm, self._units @ noise)) @ self._units
            point = self._posterior.evaluate(noise, point.theta, derivatives=True)
        directions, scales = spectrum(point, self._stream, MAX_RANK, cut)
        rows = directions * np.sqrt(scales[:, None] ** -2 - 1)
        if len(self._units) and [step] == self._renewals[:-2][-2:-1]:  # the last refit but one
            self._centring_fit = CentringFit.about(layout, self._reach * rows, self._units)
        gaussian = self._laplace(point, centring, rows, cut)
        rescaling = Rescaling.fitted(gaussian, point) if self.rescaled else None
        for unit in self._units:
            gaussian = gaussian.including(unit, SCORE_SCALE)
        target = replace(target, centring=centring, rescaling=rescaling)
        return self._precondition(step, state, gaussian, target)

    def _laplace(
        self, point: Evaluation, centring: Centring | None, rows: np.ndarray, cut: float
    ) -> Preconditioner:
        """The Gaussian with the gradient at a state and the Hessian RᵀR, once both are centred."""
        layout, position, gradient = self._posterior.noise, point.noise, point.gradient
        if centring is not None:
            position, rows = centring.carry(position, np.vstack([gradient, rows]))
            gradient, rows = rows[0], rows[1:]
        values, directions = principal_directions(layout, rows, cut)
        gaussian = Preconditioner(layout, position, directions, (1 + values) ** -0.5)
        centre = (values * gaussian.project(position) - gaussian.project(gradient)) / (1 + values)
        return replace(gaussian, centre=centre @ directions)

    def save(self, snapshot: Snapshot) -> None:
        super().save(snapshot)
        if self._centring_fit is not None:
            self._centring_fit.save(snapshot)

    def restore(self, snapshot: Snapshot, gaussian: Preconditioner | None) -> None:
        super().restore(snapshot, gaussian)
        self._centring_fit = CentringFit.restore(snapshot, self._posterior.noise)

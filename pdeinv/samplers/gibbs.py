"""The non-centred sampler within Gibbs: a move for each block of noise and each hyperparameter."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

from pdeinv.errors import InputError
from pdeinv.hyperparameters import Hyperparameter
from pdeinv.parallel.snapshot import Snapshot
from pdeinv.parallel.streams import RandomStream
from pdeinv.posterior import Posterior
from pdeinv.samplers.absorption import Absorbed, absorbable
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.map_point import differentiable
from pdeinv.samplers.metropolis import Proposal, StepInfo, metropolis
from pdeinv.samplers.preconditioner import Preconditioner
from pdeinv.samplers.starts import starting_noise
from pdeinv.samplers.state import State
from pdeinv.samplers.warmup import LaplaceWarmup, Warmup


def check_kernel(posterior: Posterior, kernel: Kernel) -> None:
    """Refuse, by name, a kernel that needs what the posterior lacks."""
    if kernel.needs_gradient and posterior.missing_derivative is not None:
        raise InputError(
            f"{type(kernel).__name__} needs a gradient. {posterior.missing_derivative}"
        )
    if kernel.preconditioner != "none":
        differentiable(posterior)
    if kernel.delayed_acceptance:
        _ = posterior.coarse


class GibbsSampler:
    """One chain. Call `start` or `restore`, and then `advance` for each step."""

    state: State

    def __init__(
        self, posterior: Posterior, kernel: Kernel, warmup: int, seed: int, chain: int
    ) -> None:
        self._given, self._kernel, self._chain = posterior, kernel, chain
        self._stream, self.steps = RandomStream(seed, chain), 0
        if kernel.preconditioner == "none":
            self.warmup = Warmup(posterior, kernel, self._stream)
        else:
            hierarchical = bool(posterior.hyperparameters)
            if kernel.needs_gradient and (absorbed := absorbable(posterior)):
                posterior = Absorbed(posterior, absorbed)
            self.warmup = LaplaceWarmup(posterior, kernel, self._stream, hierarchical)
        self._posterior, self.warmup.steps = posterior, range(1, warmup + 1)

    def start(self, start: Any) -> None:
        noise = starting_noise(self._given, start, self._stream, self._chain)
        if isinstance(self._posterior, Absorbed):
            noise = self._posterior.extended(noise)
        scores = {h.name: h.initial_score for h in self._posterior.hyperparameters}
        self.state = self.warmup.begin(self.warmup.target().state(noise, scores))

    def advance(self) -> dict[str, StepInfo]:
        """Move each block in turn, and adapt if this is still warm-up."""
        self.steps += 1
        self._stream.seek(self.steps)
        infos = {}
        for name, tuning in self.warmup.tunings(self.steps).items():
            self.state, infos[name] = self._kernel.step(self._stream, self.state.tuned(tuning))
        for parameter in self._posterior.hyperparameters:
            propose = partial(self._propose_score, parameter)
            self.state, infos[parameter.name] = metropolis(
                self._stream, self.state, propose, self._kernel.delayed_acceptance
            )
        if self.steps in self.warmup.steps:
            self.state = self.warmup.learn(self.steps, self.state, infos)
        return infos

    def _propose_score(self, parameter: Hyperparameter) -> Proposal:
        """pCN on the normal score, which leaves the hyperparameter's prior invariant."""
        size, score = (
            self.warmup.step_sizes[parameter.name].value,
            self.state.scores[parameter.name],
        )
        score = math.sqrt(1 - size**2) * score + size * self._stream.shared().standard_normal()
        return Proposal(self.state.with_score(parameter, score))

    @property
    def rank(self) -> int:
        """The number of directions that the preconditioner scales."""
        gaussian = self.state.target.preconditioner
        return 0 if gaussian is None else len(gaussian.scales)

    def save(self, snapshot: Snapshot) -> None:
        snapshot.put("sampler.position", self.state.position, self._posterior.noise.space)
        snapshot.notes |= {
            "steps": self.steps,
            "scores": dict(self.state.scores),
            "theta": dict(self.state.point.theta),
            "misfit": self.state.point.misfit,
        }
        self.warmup.save(snapshot)
        if self.state.target.preconditioner is not None:
            self.state.target.preconditioner.save(snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        notes, layout, target = snapshot.notes, self._posterior.noise, self.warmup.target()
        self.steps = notes["steps"]
        if "preconditioner" in notes:
            target = replace(target, preconditioner=Preconditioner.restore(snapshot, layout))
        self.warmup.restore(snapshot, target)
        self.state = target.state(snapshot.get("sampler.position", layout.space), notes["scores"])
        misfit = self.state.point.misfit
        if not math.isclose(misfit, notes["misfit"], rel_tol=1e-6, abs_tol=1e-4):
            raise InputError(
                f"This is not the posterior that the run sampled: the misfit at the last draw was "
                f"{notes['misfit']:.8g}, and is now {misfit:.8g}. The data or model differ."
            )

"""The non-centred sampler within Gibbs: a move for each block of noise and each hyperparameter."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from pdeinv.errors import InputError, SolveError
from pdeinv.hyperparameters import Hyperparameter
from pdeinv.parallel.noise import FIELD
from pdeinv.parallel.snapshot import Snapshot
from pdeinv.parallel.streams import RandomStream
from pdeinv.posterior import Posterior
from pdeinv.samplers.absorption import Absorbed, absorbable
from pdeinv.samplers.kernel import Kernel, Proposal
from pdeinv.samplers.laplace import NEGLIGIBLE, fit_curvature
from pdeinv.samplers.learning import Window
from pdeinv.samplers.map_point import differentiable
from pdeinv.samplers.metropolis import Info, metropolis
from pdeinv.samplers.preconditioner import Preconditioner
from pdeinv.samplers.starts import starting_noise
from pdeinv.samplers.state import State, Target
from pdeinv.samplers.step_size import StepSize

# The warm-up ends with a stretch that only settles the step sizes. The preconditioner is renewed
# after these shares of what comes before it.
_RENEWALS = (0.125, 0.3, 0.55, 1.0)
_SHORTEST_WINDOW = 10
_SCALAR_ACCEPTANCE = 0.4
_SCREENED_FACTOR = 0.6  # a rejection is cheap, so bolder steps pay


def check_kernel(posterior: Posterior, kernel: Kernel) -> None:
    """Refuse, by name, a kernel that needs what the posterior lacks."""
    if kernel.needs_gradient and posterior.missing_derivative is not None:
        raise InputError(
            f"{type(kernel).__name__} needs a gradient. {posterior.missing_derivative}"
        )
    if kernel.preconditioner != "none":
        differentiable(posterior)
    if getattr(kernel, "delayed_acceptance", False):
        _ = posterior.coarse


def noise_blocks(posterior: Posterior, kernel: Kernel) -> dict[str, str | None]:
    """The noise's Gibbs blocks by name. A preconditioner couples them, so they move as one."""
    if kernel.preconditioner != "none":
        return {FIELD: None}
    return {block: block for block in posterior.noise.blocks}


class GibbsSampler:
    """One chain. Call `start` or `restore`, and then `advance` for each step."""

    state: State

    def __init__(
        self, posterior: Posterior, kernel: Kernel, warmup: int, seed: int, chain: int
    ) -> None:
        self._given, self._kernel, self._warmup, self._chain = posterior, kernel, warmup, chain
        preconditioned = kernel.preconditioner != "none"
        if preconditioned and kernel.needs_gradient and (absorbed := absorbable(posterior)):
            posterior = Absorbed(posterior, absorbed)
        self._posterior = posterior
        self._stream = RandomStream(seed, chain)
        self._blocks = noise_blocks(posterior, kernel)
        self._screen = bool(getattr(kernel, "delayed_acceptance", False))
        self._window: Window | None = None
        self.steps = 0

        exact = preconditioned and posterior.missing_derivative is None
        self._learns = exact and kernel.preconditioner == "learned"
        self._target = Target(posterior, kernel.needs_gradient or self._learns)
        # The curvature changes as hyperparameters or interfaces move, so it is then taken again.
        refits = preconditioned and (bool(self._given.hyperparameters) or not exact)
        settling = max(warmup / 5, min(80, warmup / 2))
        self._average_after = warmup - 0.85 * settling
        ends = [round(share * (warmup - settling)) for share in _RENEWALS]
        self._renewals = [end for end in ends if end >= _SHORTEST_WINDOW]
        self._refits = self._renewals[: -2 if self._learns else None] if refits else []

        factor = _SCREENED_FACTOR if self._screen else 1.0
        rate = kernel.target_acceptance or factor * kernel.usual_acceptance
        size = StepSize(
            kernel.step_size or 0.2, rate, kernel.largest_step, kernel.step_size is None
        )
        self.step_sizes = {name: replace(size) for name in self._blocks} | {
            h.name: StepSize(0.3, factor * _SCALAR_ACCEPTANCE, 1.0)
            for h in posterior.hyperparameters
        }

    def start(self, start: Any) -> None:
        noise = starting_noise(self._given, start, self._stream, self._chain)
        if isinstance(self._posterior, Absorbed):
            noise = self._posterior.extended(noise)
        scores = {h.name: h.initial_score for h in self._posterior.hyperparameters}
        self.state = self._target.state(noise, scores)
        if self._kernel.preconditioner != "none":
            self._refit()

    def advance(self) -> dict[str, Info]:
        """Move each block in turn, and adapt if this is still warm-up."""
        self.steps += 1
        self._stream.seek(self.steps)
        infos = {}
        for name, block in self._blocks.items():
            size = self.step_sizes[name].value
            infos[name] = self._move(
                partial(self._kernel.propose, self._stream, self.state, block, size)
            )
        for parameter in self._posterior.hyperparameters:
            infos[parameter.name] = self._move(partial(self._propose_score, parameter))
        if self.steps <= self._warmup:
            self._adapt(infos)
        return infos

    def _move(self, propose: Any) -> Info:
        self.state, info = metropolis(self._stream, self.state, propose, self._screen)
        return info

    def _propose_score(self, parameter: Hyperparameter) -> Proposal:
        """pCN on the normal score, which leaves the hyperparameter's prior invariant."""
        size, score = self.step_sizes[parameter.name].value, self.state.scores[parameter.name]
        score = math.sqrt(1 - size**2) * score + size * self._stream.shared().standard_normal()
        return Proposal(self.state.with_score(parameter, score))

    def _adapt(self, infos: dict[str, Info]) -> None:
        for name, info in infos.items():
            self.step_sizes[name].update(info.probability, self.steps > self._average_after)
        if self._window is not None:
            self._window.add(self.state)
        if self.steps in self._refits:
            with suppress(SolveError):  # the present preconditioner is still valid
                self._refit()
        elif self.steps in self._renewals and self._window is not None:
            self._precondition(self._window.fitted())
        if self.steps == self._warmup:
            for size in self.step_sizes.values():
                size.settle()

    def _refit(self) -> None:
        point = self.state.point
        # Across sharp interfaces steps stay short, and weakly informed directions do not matter.
        cut = NEGLIGIBLE if self._posterior.missing_derivative is None else 0.5
        self._precondition(
            fit_curvature(self._posterior, point.noise, point.theta, self._stream, cut)
        )

    def _precondition(self, gaussian: Preconditioner) -> None:
        target = replace(self._target, preconditioner=gaussian)
        state = target.state_at_noise(self.state.point.noise, self.state.scores)
        _ = state.potential
        self._target, self.state = target, state
        learning = self._learns and self.steps < max(self._renewals, default=0)
        self._window = Window.empty(gaussian) if learning else None
        for size in self.step_sizes.values():
            size.restart()

    @property
    def rank(self) -> int:
        """The number of directions that the preconditioner scales."""
        gaussian = self._target.preconditioner
        return 0 if gaussian is None else len(gaussian.scales)

    def save(self, snapshot: Snapshot) -> None:
        snapshot.put("sampler.position", self.state.position, self._posterior.noise.space)
        snapshot.notes |= {
            "steps": self.steps,
            "scores": dict(self.state.scores),
            "theta": dict(self.state.point.theta),
            "misfit": self.state.point.misfit,
            "step_sizes": {name: asdict(size) for name, size in self.step_sizes.items()},
        }
        for part in (self._target.preconditioner, self._window):
            if part is not None:
                part.save(snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        notes, layout = snapshot.notes, self._posterior.noise
        self.steps = notes["steps"]
        self.step_sizes = {name: StepSize(**size) for name, size in notes["step_sizes"].items()}
        if "preconditioner" in notes:
            gaussian = Preconditioner.restore(snapshot, layout)
            self._target = replace(self._target, preconditioner=gaussian)
            self._window = Window.restore(snapshot, gaussian) if "window" in notes else None
        position = snapshot.get("sampler.position", layout.space)
        self.state = self._target.state(position, notes["scores"])
        misfit = self.state.point.misfit
        if not math.isclose(misfit, notes["misfit"], rel_tol=1e-6, abs_tol=1e-4):
            raise InputError(
                f"This is not the posterior that the run sampled: the misfit at the last draw was "
                f"{notes['misfit']:.8g}, and is now {misfit:.8g}. The data or model differ."
            )

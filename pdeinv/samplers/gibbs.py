"""The non-centred sampler within Gibbs: a move for each block of noise and each hyperparameter."""

from dataclasses import replace
from functools import partial
from typing import Any

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.errors import InputError, retried
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.inference.map_point import differentiable
from pdeinv.inference.posterior import Posterior
from pdeinv.inference.preconditioner import Preconditioner
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.averaging import AveragingWarmup
from pdeinv.samplers.centring import Centring
from pdeinv.samplers.funnel import FunnelWarmup
from pdeinv.samplers.jumps import Jumps
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.metropolis import Proposal, StepInfo, metropolis
from pdeinv.samplers.rescaling import Rescaling, noise_levels
from pdeinv.samplers.starts import Origin, initial_origin, starting_point
from pdeinv.samplers.state import State, require_same_misfit
from pdeinv.samplers.uneven import UnevenWarmup
from pdeinv.samplers.warmup import LaplaceWarmup, Warmup, next_score

_JUMP_FITS = (0.2, 0.6)  # the shares of a warm-up after which the jumps are fitted again
_FIRST_JUMPS = 40
_CHEAP_MOVES = 4  # together they are about an independent draw, and cost less than a leapfrog step


def check_kernel(posterior: Posterior, kernel: Kernel) -> None:
    """Refuse, by name, a kernel that needs what the posterior lacks."""
    guided = kernel.preconditioner == "averaged"
    if kernel.needs_gradient and not guided and posterior.missing_derivative is not None:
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
        discrete = any(h.discrete for h in posterior.hyperparameters)
        self._jumps = Jumps(posterior) if kernel.explores and discrete else None
        preconditioned, hierarchical = kernel.preconditioner != "none", posterior.hyperparameters
        if preconditioned and kernel.needs_gradient:
            posterior = posterior.with_scores_in_noise()
        cheap = kernel.explores and not noise_levels(posterior)
        self._cheap = posterior.continuous_only_in(posterior.likelihood_adapter) if cheap else []
        self.warmup: Warmup
        if kernel.preconditioner == "averaged":
            self.warmup = AveragingWarmup(posterior, kernel, self._stream)
        elif kernel.explores and noise_levels(posterior):
            self.warmup = FunnelWarmup(posterior, kernel, self._stream)
        elif kernel.explores and posterior.sloped:
            self.warmup = UnevenWarmup(posterior, kernel, self._stream)
        elif preconditioned:
            self.warmup = LaplaceWarmup(posterior, kernel, self._stream, bool(hierarchical))
        else:
            self.warmup = Warmup(posterior, kernel, self._stream)
        self._posterior, self.warmup.steps = posterior, range(1, warmup + 1)

    def start(self, start: Any, origin: Origin | None = None) -> None:
        """Find the first state. By default the hyperparameters have their initial values."""
        origin = origin or initial_origin(self._given)
        noise, scores = starting_point(self._given, start, self._stream, self._chain, origin)
        if self._posterior.absorbed:
            noise = self._posterior.prior.extended(noise, scores)
        scores = {h.name: scores[h.name] for h in self._posterior.hyperparameters}
        self.state = self.warmup.target(1).state(noise, scores)
        self._begin_warmup()

    def warm_up_again(self, steps: int, cautious: bool) -> None:
        """Tune anew over the next `steps`; if `cautious`, towards shorter steps than before."""
        self._stream.seek(self.steps, aside=True)
        self.warmup.repeat(range(self.steps + 1, self.steps + steps + 1), cautious)
        self._begin_warmup()

    def _begin_warmup(self) -> None:
        if self._jumps is not None:  # so that the preconditioner is fitted at likely values
            self._jumps.fit(self._stream, self.state)
            for _ in range(_FIRST_JUMPS):
                self.state = self._jumps.step(self._stream, self.state)[0]
        self.state = retried(lambda: self.warmup.begin(self.state))

    def advance(self) -> dict[str, StepInfo]:
        """Move each block in turn, and adapt if this is still warm-up."""
        self.steps += 1
        self._stream.seek(self.steps)
        infos = {}
        for name, tuning in self.warmup.tunings(self.steps).items():
            self.state, infos[name] = self._kernel.step(self._stream, self.state.tuned(tuning))
        for parameter in self._posterior.hyperparameters:
            propose = partial(self._propose_score, parameter)
            screen, solves = self._kernel.delayed_acceptance, parameter not in self._cheap
            for _ in range(1 if solves else _CHEAP_MOVES):
                self.state, infos[parameter.name] = metropolis(
                    self._stream, self.state, propose, screen, solves
                )
        for name, move in self.warmup.moves.items():
            propose = partial(move, self.state, self.warmup.step_sizes[name].value)
            self.state, infos[name] = metropolis(self._stream, self.state, propose)
        if self._jumps is not None:
            self.state, jump = self._jumps.step(self._stream, self.state)
            name = self._jumps.parameters[0].name
            infos[name] = infos[name]._replace(failure=infos[name].failure or jump.failure)
        if self.steps in (tuning_steps := self.warmup.steps):
            fits = (tuning_steps[int(share * len(tuning_steps))] for share in _JUMP_FITS)
            if self._jumps is not None and self.steps in fits:
                self._jumps.fit(self._stream, self.state)
            self.state = self.warmup.learn(self.steps, self.state, infos)
        return infos

    def _propose_score(self, parameter: Hyperparameter) -> Proposal:
        """At fixed ξ, where the misfit alone decides."""
        state, size = self.state, self.warmup.step_sizes[parameter.name].value
        score = next_score(self._stream, state.scores[parameter.name], size)
        proposed = state.with_score(parameter, score)
        return Proposal(proposed, proposed.offset - state.offset if state.target.rescaling else 0.0)

    @property
    def rank(self) -> int:
        """The number of directions that the preconditioner scales."""
        gaussian = self.state.target.preconditioner
        return 0 if gaussian is None else len(gaussian.scales)

    def save(self, stored: ArrayStore) -> None:
        stored.put("sampler.position", self.state.position, self._posterior.noise.space)
        stored.notes |= {
            "steps": self.steps,
            "scores": dict(self.state.scores),
            "theta": dict(self.state.point.theta),
            "misfit": self.state.point.misfit,
        }
        target = self.state.target
        maps: Any = target.preconditioner, target.rescaling, target.centring
        for part in filter(None, (self.warmup, *maps, self._jumps)):
            part.save(stored)

    def restore(self, stored: ArrayStore) -> None:
        notes, layout = stored.notes, self._posterior.noise
        self.steps = notes["steps"]
        gaussian = Preconditioner.restore(stored, layout) if "preconditioner" in notes else None
        centring = Centring.restore(stored, layout) if "centring" in notes else None
        rescaling = Rescaling.restore(stored, self._posterior) if "rescaling" in notes else None
        self.warmup.restore(stored, gaussian)
        if self._jumps is not None:
            self._jumps.restore(stored)
        target = self.warmup.target(self.steps + 1)
        target = replace(target, preconditioner=gaussian, rescaling=rescaling, centring=centring)
        self.state = target.state(
            stored.scattered("sampler.position", layout.space), notes["scores"]
        )
        require_same_misfit(self.state, notes["misfit"])

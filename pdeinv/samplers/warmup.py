"""Warm-up: the first steps of a chain, which tune its step sizes and its preconditioner."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.errors import SolveError, retried
from pdeinv.inference.laplace import NEGLIGIBLE, fit_curvature
from pdeinv.inference.posterior import Posterior
from pdeinv.inference.preconditioner import Preconditioner
from pdeinv.parallel.noise import FIELD
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.centring import CentringFit
from pdeinv.samplers.kernel import Kernel
from pdeinv.samplers.learning import CovarianceFit
from pdeinv.samplers.metropolis import Proposal, StepInfo
from pdeinv.samplers.state import State, Target, Tuning

# The warm-up ends with a stretch that only settles the step sizes. The preconditioner is renewed
# after these shares of what comes before it.
_RENEWALS = (0.125, 0.3, 0.55, 1.0)
_SHORTEST_WINDOW = 10
_SMALLEST_STEP = 1e-8
_SCALAR_ACCEPTANCE = 0.4
_SCREENED_FACTOR = 0.6  # a rejection is cheap, so bolder steps pay

type Move = Callable[[State, float], Proposal]


@dataclass
class StepSize:
    """Robbins–Monro updates of the logarithm, ending in its average over the last stretch."""

    value: float
    target: float
    largest: float
    adapts: bool = True
    updates: int = 0
    log_sum: float = 0.0
    averaged: int = 0

    def update(self, probability: float, average: bool) -> None:
        self.updates += self.adapts
        # Rounded, so that rounding errors, which differ with the ranks, do not feed back.
        excess = round(16 * probability) / 16 - self.target
        self.scale(math.exp(2 * excess / (self.updates + 1) ** 0.6), average)

    def scale(self, factor: float, average: bool) -> None:
        if not self.adapts:
            return
        self.value = min(max(self.value * factor, _SMALLEST_STEP), self.largest)
        if average:
            self.log_sum += math.log(self.value)
            self.averaged += 1

    def restart(self) -> None:
        """Adapt quickly again, as the target has changed."""
        self.updates = min(self.updates, 25)

    def settle(self) -> None:
        if self.averaged:
            self.value = min(math.exp(self.log_sum / self.averaged), self.largest)


def noise_blocks(posterior: Posterior, kernel: Kernel) -> dict[str, str | None]:
    """The noise's Gibbs blocks by name. A preconditioner couples them, so they move as one."""
    if kernel.preconditioner != "none":
        return {FIELD: None}
    return {block: block for block in posterior.noise.blocks}


def next_score(stream: RandomStream, score: float, size: float) -> float:
    """pCN on a normal score, which leaves the hyperparameter's prior invariant."""
    return math.sqrt(1 - size**2) * score + size * stream.shared().standard_normal()


def scalar_step_size(boldness: float = 1.0) -> StepSize:
    return StepSize(0.3, boldness * _SCALAR_ACCEPTANCE, 1.0)


class Warmup:
    """Holds what a chain has tuned. This one adapts each Gibbs block's step size, and no more.

    Args:
        posterior: The one that the chain moves in, with any hyperparameters absorbed.

    Attributes:
        steps: The numbers of the steps that tune, counted from 1.
        moves: Further moves of a hyperparameter by name, each of which takes a step size.
    """

    def __init__(self, posterior: Posterior, kernel: Kernel, stream: RandomStream) -> None:
        self._posterior, self._kernel, self._stream = posterior, kernel, stream
        self._blocks = noise_blocks(posterior, kernel)
        self.steps = range(0)
        self.moves: dict[str, Move] = {}
        self._units = posterior.score_directions
        self._centring_fit: CentringFit | None = None
        factor = _SCREENED_FACTOR if kernel.delayed_acceptance else 1.0
        rate = kernel.target_acceptance or factor * kernel.usual_acceptance
        size = StepSize(
            kernel.step_size or 0.2, rate, kernel.largest_step, kernel.step_size is None
        )
        self.step_sizes = {name: replace(size) for name in self._blocks} | {
            h.name: scalar_step_size(factor) for h in posterior.hyperparameters
        }

    @property
    def _settling(self) -> float:
        return max(len(self.steps) / 5, min(80, len(self.steps) / 2))

    def target(self, step: int) -> Target:
        """The density that a step samples, before any change of variables."""
        return Target(self._posterior, self._kernel.needs_gradient)

    def repeat(self, steps: range, cautious: bool) -> None:
        """Tune anew over these steps; if `cautious`, towards half as many rejections."""
        self.steps = steps
        for name, size in self.step_sizes.items():
            rate = (1 + size.target) / 2 if cautious and name in self._blocks else size.target
            self.step_sizes[name] = StepSize(size.value, rate, size.largest, size.adapts)

    def begin(self, state: State) -> State:
        """Prepare for the first of `steps`."""
        return state

    def tunings(self, step: int) -> dict[str, Tuning]:
        """How a step is to move each block of the noise."""
        sizes = self.step_sizes
        return {name: Tuning(block, sizes[name].value) for name, block in self._blocks.items()}

    def learn(self, step: int, state: State, infos: dict[str, StepInfo]) -> State:
        """Adapt to one of `steps`. Returns the state to go on from."""
        late = step - self.steps.start + 1 > len(self.steps) - 0.85 * self._settling
        for name, info in infos.items():
            self.step_sizes[name].update(info.probability, late)
        state = self._reshape(step, state)
        if step == self.steps[-1]:
            for size in self.step_sizes.values():
                size.settle()
        return state

    def _reshape(self, step: int, state: State) -> State:
        return state

    def save(self, stored: ArrayStore) -> None:
        stored.notes["step_sizes"] = {n: asdict(size) for n, size in self.step_sizes.items()}
        stored.notes["tuning_steps"] = [self.steps.start, self.steps.stop]
        if self._centring_fit is not None:
            self._centring_fit.save(stored)

    def restore(self, stored: ArrayStore, gaussian: Preconditioner | None) -> None:
        sizes = stored.notes["step_sizes"]
        self.step_sizes = {name: StepSize(**size) for name, size in sizes.items()}
        self.steps = range(*stored.notes.get("tuning_steps", (1, self.steps.stop)))
        self._centring_fit = CentringFit.restore(stored, self._posterior.noise)


class LaplaceWarmup(Warmup):
    """Also fits a preconditioner to the curvature at one point, and may correct it from draws.

    Args:
        hierarchical: Whether there are hyperparameters, absorbed or not.
    """

    def __init__(
        self, posterior: Posterior, kernel: Kernel, stream: RandomStream, hierarchical: bool
    ) -> None:
        super().__init__(posterior, kernel, stream)
        self._smooth = posterior.missing_derivative is None
        self._learns = self._smooth and kernel.preconditioner == "learned"
        # The curvature changes as hyperparameters or interfaces move, so it is then taken again.
        self._refits = hierarchical or not self._smooth
        self._covariance_fit: CovarianceFit | None = None

    @property
    def _renewals(self) -> list[int]:
        ends = [round(share * (len(self.steps) - self._settling)) for share in _RENEWALS]
        return [self.steps.start - 1 + end for end in ends if end >= _SHORTEST_WINDOW]

    def target(self, step: int) -> Target:
        return Target(self._posterior, self._kernel.needs_gradient or self._learns)

    def begin(self, state: State) -> State:
        return self._refit(self.steps.start - 1, state)

    def _reshape(self, step: int, state: State) -> State:
        if self._covariance_fit is not None:
            self._covariance_fit.add(state)
        renewals = self._renewals
        if self._refits and step in renewals[: -2 if self._learns else None]:
            with suppress(SolveError):  # the present preconditioner is still valid
                return self._refit(step, state)
        elif step in renewals and self._covariance_fit is not None:
            return self._precondition(step, state, self._covariance_fit.fitted())
        return state

    def _refit(self, step: int, state: State) -> State:
        # Across sharp interfaces steps stay short, and weakly informed directions do not matter.
        cut, point = NEGLIGIBLE if self._smooth else 0.5, state.point
        gaussian = fit_curvature(self._posterior, point.noise, point.theta, self._stream, cut)
        return self._precondition(step, state, gaussian)

    def _precondition(
        self, step: int, state: State, gaussian: Preconditioner, target: Target | None = None
    ) -> State:
        target = replace(target or state.target, preconditioner=gaussian)
        state = target.state_at_noise(state.point.noise, state.scores)
        retried(lambda: state.potential)
        learning = self._learns and step < max(self._renewals, default=0)
        self._covariance_fit = CovarianceFit.empty(gaussian) if learning else None
        for size in self.step_sizes.values():
            size.restart()
        return state

    def save(self, stored: ArrayStore) -> None:
        super().save(stored)
        if self._covariance_fit is not None:
            self._covariance_fit.save(stored)

    def restore(self, stored: ArrayStore, gaussian: Preconditioner | None) -> None:
        super().restore(stored, gaussian)
        if "window" in stored.notes and gaussian is not None:
            self._covariance_fit = CovarianceFit.restore(stored, gaussian)

"""What the kernels share: their settings, and the form of a proposal."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from pdeinv.arrays import finite_number, positive_number
from pdeinv.errors import InputError, unknown_name

if TYPE_CHECKING:
    from pdeinv.parallel.streams import RandomStream
    from pdeinv.samplers.state import State

PRECONDITIONERS = ("none", "laplace", "learned")


class Proposal(NamedTuple):
    """It is accepted with probability min(1, exp(potential − new potential + log_ratio)).

    `log_ratio` is zero for a move that is reversible with respect to white noise.
    """

    state: State
    log_ratio: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Kernel(ABC):
    """A Metropolis–Hastings move of the white noise. A new kernel implements `propose`.

    Args:
        step_size: Fixes the step size. By default it adapts during warm-up.
        target_acceptance: The acceptance rate that the step size adapts to.
        preconditioner: "laplace" moves about a low-rank Gaussian fitted to the curvature;
            "learned" also corrects that from the warm-up's draws.
    """

    step_size: float | None = None
    target_acceptance: float | None = None
    preconditioner: str = "none"

    needs_gradient: ClassVar[bool] = False
    largest_step: ClassVar[float] = 1.0
    usual_acceptance: ClassVar[float] = 0.25

    def __post_init__(self) -> None:
        step, rate = self.step_size, self.target_acceptance
        if step is not None and positive_number("step_size", step) > self.largest_step:
            raise InputError(f"step_size must be at most {self.largest_step:.3g}, not {step}.")
        if rate is not None and not 0 < finite_number("target_acceptance", rate) < 1:
            raise InputError(f"target_acceptance must lie between 0 and 1, not {rate}.")
        if self.preconditioner not in PRECONDITIONERS:
            raise unknown_name("preconditioner", self.preconditioner, PRECONDITIONERS)

    @abstractmethod
    def propose(
        self, stream: RandomStream, state: State, block: str | None, step_size: float
    ) -> Proposal:
        """A move of one Gibbs block of `state.position`, made with `state.moved`."""

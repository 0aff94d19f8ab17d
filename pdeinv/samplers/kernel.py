"""What the kernels share: their settings, and the step that tests a proposal."""

from dataclasses import dataclass
from typing import ClassVar

from pdeinv.core.arrays import finite_number, positive_number
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.metropolis import Proposal, StepInfo, metropolis
from pdeinv.samplers.state import State


@dataclass(frozen=True, kw_only=True)
class Kernel:
    """A move of the white noise that keeps the posterior. A new kernel implements `propose`, or
    `step` if it is more than one proposal and its Metropolis test.

    Args:
        step_size: Fixes the step size. By default it adapts during warm-up.
        target_acceptance: The acceptance rate that the step size adapts to.
        preconditioner: "laplace" moves about a low-rank Gaussian fitted to the curvature;
            "learned" also corrects that from the warm-up's draws.
    """

    step_size: float | None = None
    target_acceptance: float | None = None
    preconditioner: str = "none"

    preconditioners: ClassVar[tuple[str, ...]] = ("none", "laplace", "learned")
    needs_gradient: ClassVar[bool] = False
    largest_step: ClassVar[float] = 1.0
    usual_acceptance: ClassVar[float] = 0.25
    usual_draws: ClassVar[int] = 20_000
    usual_warmup: ClassVar[int] = 5000  # if the number of draws is left open
    # Whether it follows smoothed level sets, jumps between discrete values and spreads its starts
    explores: ClassVar[bool] = False
    delayed_acceptance = False  # a kernel that offers it makes this a setting

    def __post_init__(self) -> None:
        step, rate = self.step_size, self.target_acceptance
        if type(self).propose is Kernel.propose and type(self).step is Kernel.step:
            raise TypeError(f"{type(self).__name__} must implement propose or step.")
        if step is not None and positive_number("step_size", step) > self.largest_step:
            raise InputError(f"step_size must be at most {self.largest_step:.3g}, not {step}.")
        if rate is not None and not 0 < finite_number("target_acceptance", rate) < 1:
            raise InputError(f"target_acceptance must lie between 0 and 1, not {rate}.")
        if self.preconditioner not in self.preconditioners:
            raise unknown_name("preconditioner", self.preconditioner, self.preconditioners)

    @property
    def title(self) -> str:
        """The kernel's name in results."""
        return type(self).__name__

    @property
    def cost(self) -> tuple[float, float]:
        """The least and the most evaluations of the model that a step takes on average."""
        return (0.3, 1.0) if self.delayed_acceptance else (1.0, 1.0)

    def step(self, stream: RandomStream, state: State) -> tuple[State, StepInfo]:
        """Move the chain once. By default, test what `propose` offers.

        Args:
            stream: The source of all random numbers.
            state: Where the chain is. `state.tuning` has the block to move and the step size.

        Returns:
            The next state, which is `state` itself after a rejection, and what happened.
        """
        block, size = state.tuning.block, state.tuning.step_size
        return metropolis(
            stream, state, lambda: self.propose(stream, state, block, size), self.delayed_acceptance
        )

    def propose(
        self, stream: RandomStream, state: State, block: str | None, step_size: float
    ) -> Proposal:
        """A move of one Gibbs block of `state.position`, made with `state.moved`."""
        raise NotImplementedError

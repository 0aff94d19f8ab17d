"""The one acceptance step, plain or delayed, that every move goes through."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

from pdeinv.core.errors import SolveError
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.state import State


class Proposal(NamedTuple):
    """It is accepted with probability min(1, exp(potential − new potential + log_ratio)).

    `log_ratio` is zero for a move that is reversible with respect to white noise.
    """

    state: State
    log_ratio: float = 0.0


class Divergence(Proposal):
    """The proposal of a trajectory that lost track of its energy. It is rejected, and counted."""

    def __new__(cls, state: State) -> Self:
        return super().__new__(cls, state, -math.inf)


class StepInfo(NamedTuple):
    """What became of a step.

    Attributes:
        accepted: Whether the chain moved.
        probability: An unbiased estimate of the acceptance rate, to which the step size adapts.
        failure: The message of a solve that failed.
        diverged: Whether a trajectory lost track of its energy.
        guide_probability: `probability` under the smoothed posterior that guided the step.
    """

    accepted: bool
    probability: float
    failure: str | None = None
    diverged: bool = False
    guide_probability: float = 0.0


def metropolis(
    stream: RandomStream,
    state: State,
    propose: Callable[[], Proposal],
    screen: bool = False,
    solves: bool = True,
) -> tuple[State, StepInfo]:
    """Accept or reject `propose()`. A failed solve, or a ratio that is NaN, rejects it.

    With `screen`, a proposal must first pass the coarse model (Christen and Fox, 2005).
    Unless it `solves` the model anew, its gradient can wait.
    """
    screen_draw, draw = stream.shared().random(2)
    try:
        proposed, log_ratio = proposal = propose()
        if isinstance(proposal, Divergence):
            return state, StepInfo(False, 0.0, diverged=True)
        correction = 0.0
        if screen:
            there = _capped(state.potential - _screened(proposed, state) + log_ratio)
            if screen_draw >= math.exp(there):
                return state, StepInfo(False, 0.0)
            correction = (
                _capped(proposed.potential - _screened(state, proposed) - log_ratio) - there
            )
        change = state.potential - proposed.potential + log_ratio + correction
        probability = math.exp(_capped(change))
        if draw >= probability:
            return state, StepInfo(False, probability)
        if solves and state.target.derivatives:
            _ = proposed.gradient  # a state where this fails could never be left
    except SolveError as error:
        return state, StepInfo(False, 0.0, str(error))
    return proposed, StepInfo(True, probability)


def _capped(log_ratio: float) -> float:
    if math.isnan(log_ratio):
        raise SolveError("The acceptance ratio is not a number.")
    return min(0.0, log_ratio)


def _screened(state: State, anchor: State) -> float:
    """The potential by the coarse model, corrected by that model's error at `anchor`."""
    error = anchor.point.predicted - anchor.point.coarse_predicted
    likelihood = state.target.posterior.likelihood
    return (
        likelihood.evaluate(state.point.coarse_predicted + error, state.point.theta) + state.offset
    )

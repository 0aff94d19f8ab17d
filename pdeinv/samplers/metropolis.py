"""The one acceptance step, plain or delayed, that every move goes through."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pdeinv.errors import SolveError
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.kernel import Proposal
from pdeinv.samplers.state import State


class Info(NamedTuple):
    """What became of a proposal. `probability` is an unbiased estimate of its acceptance."""

    accepted: bool
    probability: float
    failure: str | None = None


def metropolis(
    stream: RandomStream, state: State, propose: Callable[[], Proposal], screen: bool = False
) -> tuple[State, Info]:
    """Accept or reject `propose()`. A failed solve, or a ratio that is NaN, rejects it.

    With `screen`, a proposal must first pass the coarse model (Christen and Fox, 2005).
    """
    screen_draw, draw = stream.shared().random(2)
    try:
        proposed, log_ratio = propose()
        correction = 0.0
        if screen:
            there = _capped(state.potential - _screened(proposed, state) + log_ratio)
            if screen_draw >= math.exp(there):
                return state, Info(False, 0.0)
            correction = (
                _capped(proposed.potential - _screened(state, proposed) - log_ratio) - there
            )
        change = state.potential - proposed.potential + log_ratio + correction
        probability = math.exp(_capped(change))
        if draw >= probability:
            return state, Info(False, probability)
        if state.target.derivatives:
            _ = proposed.gradient  # a state where this fails could never be left
    except SolveError as error:
        return state, Info(False, 0.0, str(error))
    return proposed, Info(True, probability)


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

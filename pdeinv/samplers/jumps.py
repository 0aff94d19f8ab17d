"""Moves of discrete hyperparameters that carry the noise along, so that the data still fit.

At fixed noise, another value gives another field, which informative data refuse. A jump instead
keeps the noise's place relative to the Laplace approximation for each value (Green, 2003).
"""

import itertools
import math
from contextlib import suppress
from statistics import NormalDist

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.errors import SolveError
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.inference.laplace import MAX_RANK, affordable_rank, fit_curvature
from pdeinv.inference.map_point import minimize
from pdeinv.inference.posterior import Posterior
from pdeinv.inference.preconditioner import Preconditioner
from pdeinv.parallel.streams import RandomStream
from pdeinv.samplers.metropolis import Proposal, StepInfo, metropolis
from pdeinv.samplers.state import State

_MOST_VALUES, _MOST_COMBINATIONS = 8, 16
_TOLERANCE, _ITERATIONS, _CUT = 1e-3, 30, 0.05


class Jumps:
    """A Gaussian for each of some combinations of values. Others are left to the plain move.

    Args:
        posterior: With no hyperparameter absorbed.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        self.parameters = [h for h in posterior.hyperparameters if h.discrete]
        self._gaussians: dict[tuple[float, ...], Preconditioner] = {}

    def _values(self, state: State) -> tuple[float, ...]:
        return tuple(state.point.theta[h.name] for h in self.parameters)

    def fit(self, stream: RandomStream, state: State) -> None:
        """Choose the combinations about this state's, and fit each at its other hyperparameters."""
        posterior, here = self._posterior, self._values(state)
        choices = list(map(_candidates, self.parameters, here))
        if math.prod(map(len, choices)) <= _MOST_COMBINATIONS:
            combinations = list(itertools.product(*choices))
        else:
            changed = ((*here[:k], v, *here[k + 1 :]) for k, own in enumerate(choices) for v in own)
            combinations = list(dict.fromkeys(changed))
        rank = min(MAX_RANK, max(affordable_rank(posterior.noise) // len(combinations), 1))
        start, self._gaussians = state.point.noise[: posterior.noise.local_size], {}
        for values in combinations:
            names = (h.name for h in self.parameters)
            theta = {**state.point.theta, **dict(zip(names, values, strict=True))}
            with suppress(SolveError):
                peak = minimize(posterior, start, theta, 0.0, _TOLERANCE, _ITERATIONS)[0]
                self._gaussians[values] = fit_curvature(posterior, peak, theta, stream, _CUT, rank)

    def step(self, stream: RandomStream, state: State) -> tuple[State, StepInfo]:
        """Try one of the other combinations, each with the same chance."""
        here = self._values(state)
        others = [values for values in self._gaussians if values != here]
        if here not in self._gaussians or not others:
            return state, StepInfo(False, 0.0)
        there = others[stream.shared().integers(len(others))]
        return metropolis(stream, state, lambda: self._propose(stream, state, here, there))

    def _propose(
        self, stream: RandomStream, state: State, here: tuple[float, ...], there: tuple[float, ...]
    ) -> Proposal:
        layout, old, new = self._posterior.noise, self._gaussians[here], self._gaussians[there]
        noise, absorbed = np.split(state.point.noise, [layout.local_size])
        place = old.position(noise)
        moved = new.centre + place + new.stretch(place)
        log_ratio = layout.dot(noise - moved, noise + moved) / 2
        log_ratio += np.log(new.scales).sum() - np.log(old.scales).sum()
        scores, shares = dict(state.scores), stream.shared().uniform(1e-9, 1 - 1e-9, len(here))
        for parameter, before, after, share in zip(
            self.parameters, here, there, shares, strict=True
        ):
            mass = parameter.distribution.pmf
            log_ratio += math.log(mass(after) / mass(before))
            scores[parameter.name] = parameter.score(after, share)
        proposed = state.target.state_at_noise(np.concatenate([moved, absorbed]), scores)
        if self._values(proposed) != there:  # rounding, at the very edge of a value's scores
            return Proposal(state, -math.inf)
        # The potentials are relative to white noise in z, and this ratio is in ξ.
        return Proposal(proposed, log_ratio + proposed.offset - state.offset)

    def save(self, stored: ArrayStore) -> None:
        stored.notes["jumps"] = list(self._gaussians)
        for number, gaussian in enumerate(self._gaussians.values()):
            gaussian.save(stored, f"jump{number}")

    def restore(self, stored: ArrayStore) -> None:
        self._gaussians = {
            tuple(values): Preconditioner.restore(stored, self._posterior.noise, f"jump{number}")
            for number, values in enumerate(stored.notes["jumps"])
        }


def _candidates(parameter: Hyperparameter, present: float) -> list[float]:
    """All values but the very unlikely; of many, the present one's neighbours and a few afar."""
    values = sorted({present, *map(parameter.value, np.linspace(-4.5, 4.5, 361))})
    if len(values) <= _MOST_VALUES:
        return values
    index = values.index(present)
    afar = (parameter.value(NormalDist().inv_cdf(share)) for share in (0.1, 0.5, 0.9))
    return sorted({*values[max(index - 2, 0) : index + 3], *afar})

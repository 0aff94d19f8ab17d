"""A first look: independent draws from the Laplace approximation, in place of a chain."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import InputError, NoDerivativeError, SolveError, retried
from pdeinv.core.laplace_record import LOG_RATIOS, NOTES
from pdeinv.inference.linearized import Conditional
from pdeinv.inference.map_point import differentiable
from pdeinv.inference.nested_laplace import NestedLaplace, with_model_scores
from pdeinv.inference.posterior import Evaluation, Posterior
from pdeinv.inference.sketch import flat
from pdeinv.parallel.noise import FIELD
from pdeinv.parallel.streams import DISTANT_STARTS, RandomStream
from pdeinv.samplers.metropolis import StepInfo
from pdeinv.samplers.starts import Origin, initial_origin, starting_point
from pdeinv.samplers.state import Target, require_same_misfit

# New hyperparameters cost an action of the prior for each direction, so draws share them.
_DIRECTIONS_A_DRAW, _MOST_SHARING = 16, 25
_STRATA = 40  # so many sets of hyperparameters cover each one's range evenly


@dataclass(frozen=True)
class Laplace:
    """Draws from a Gaussian about the best fit, which take seconds and are only approximate.

    Hyperparameters are uncertain too. The run has no warm-up, and never counts as converged;
    `run.approximation` says how far it is from the posterior. The model needs a derivative.
    """

    title: ClassVar[str] = "the Laplace approximation (approximate), as independent draws"
    usual_draws: ClassVar[int] = 1000  # of all chains together

    def check(self, posterior: Posterior) -> None:
        """Raise an `InputError` if this posterior has no such approximation."""
        try:
            with_model_scores(differentiable(posterior))
        except NoDerivativeError as error:
            raise InputError(
                f"The Laplace approximation needs a gradient. {error} Or use the sampler 'auto'."
            ) from None


class SharedFit:
    """Made on first use, for all the chains on these ranks. It does not depend on the seed."""

    def __init__(self, posterior: Posterior, start: Any) -> None:
        self.posterior, self._start, self.solves = posterior, start, Counter[str]()

    @cached_property
    def fit(self) -> NestedLaplace:
        """Its solves are kept apart, so that a run counts them once however often it is made."""
        posterior, before = self.posterior, self.posterior.solves.copy()
        origin = initial_origin(posterior)
        if isinstance(self._start, str):  # zero noise, or else the first prior draw that is solved
            origin = origin._replace(draw=np.zeros(posterior.noise.local_size))
        start = "prior" if isinstance(self._start, str) else self._start
        noise = starting_point(posterior, start, RandomStream(0), 0, origin)[0]
        try:
            fit = retried(lambda: NestedLaplace(posterior, noise))
        except SolveError as error:
            raise InputError(f"The Laplace approximation cannot be fitted. {error}") from None
        self.solves = posterior.solves - before
        posterior.solves -= self.solves
        return fit

    def notes(self) -> dict[str, Any]:
        """Those of a `LaplaceRecord`."""
        fit, components = self.fit, self.fit.components
        peak = components[0].linearized.point
        own = with_model_scores(self.posterior).evaluate(peak.noise, peak.theta).field
        same = np.allclose(flat(own.values), flat(peak.field.values), atol=0)
        return {
            "rank": components[0].linearized.rank,
            "rank_cut": any(each.linearized.sketch.cut for each in components),
            "peak_found": all(each.converged for each in components),
            "values_cut": fit.values_cut,
            "smoothed": not all(self.posterior.comm.allgather(same)),
            "peak_residual": _residual(peak),
            "fit_solves": self.solves.total(),
        }


def _residual(point: Evaluation) -> float | None:
    likelihood = point.posterior.likelihood_adapter
    if likelihood.standard_residuals is None or likelihood.data is None:
        return None
    whitened = likelihood.standard_residuals(point.predicted, point.theta).whitened
    return math.sqrt(whitened @ whitened / max(np.isfinite(likelihood.data).sum(), 1))


class LaplaceSampler:
    """One chain's draws, with the members of `GibbsSampler`. Each takes one forward solve."""

    def __init__(self, shared: SharedFit, seed: int, chain: int, chains: int) -> None:
        self._shared, self._seed, self._chain, self._chains = shared, seed, chain, chains
        self._target = Target(with_model_scores(shared.posterior), derivatives=False)
        self._stream, self.steps = RandomStream(seed, chain), 0
        self._log_ratios = array("d")
        self._given: dict[int, tuple[Theta, Conditional, float]] = {}

    @property
    def rank(self) -> int:
        return self._notes["rank"]

    def start(self, start: Any, origin: Origin | None = None) -> None:
        """At the best fit, which is no draw."""
        point = self._shared.fit.components[0].linearized.point
        self._notes, self.state = self._shared.notes(), self._state(point.noise, point.theta)
        if self._chain == 0:
            self._shared.posterior.solves += self._shared.solves

    def _state(self, noise: Array, theta: Theta) -> Any:
        return self._target.state(noise, {}, theta)

    def advance(self) -> dict[str, StepInfo]:
        """A draw whose solve fails is counted, and the one before it takes its place."""
        sharing = min(self.rank // _DIRECTIONS_A_DRAW + 1, _MOST_SHARING)
        number = self.steps // sharing * self._chains + self._chain
        self.steps += 1
        self._stream.seek(self.steps)
        layout = self._target.posterior.noise
        try:
            if number not in self._given:
                self._given = {number: self._shared.fit.given(self._shares(number))}
            theta, gaussian, log_ratio = self._given[number]
            noise, log_density = gaussian.draw(self._stream.white_noise(layout))
            state = self._state(noise, theta)
            log_ratio -= state.point.misfit + layout.dot(noise, noise) / 2 + log_density
        except SolveError as error:
            self._log_ratios.append(-math.inf)
            return {FIELD: StepInfo(False, 0.0, str(error))}
        self.state = state
        self._log_ratios.append(log_ratio)
        return {FIELD: StepInfo(True, 1.0)}

    def _shares(self, number: int) -> Array:
        """A point of a Latin hypercube that the chains share out."""
        stream, (cube, place) = RandomStream(self._seed, DISTANT_STARTS), divmod(number, _STRATA)
        stream.seek(cube)
        orders, within = stream.shared().random((2, _STRATA, self._shared.fit.dimension))
        return (orders.argsort(axis=0) + within)[place] / _STRATA

    def save(self, stored: ArrayStore) -> None:
        stored.put("sampler.position", self.state.position, self._target.posterior.noise.space)
        stored.put(LOG_RATIOS, self._log_ratios)
        stored.notes |= {
            "steps": self.steps,
            "theta": dict(self.state.point.theta),
            "misfit": self.state.point.misfit,
            "step_sizes": {FIELD: {"value": 1.0}},
            NOTES: self._notes,
        }

    def restore(self, stored: ArrayStore) -> None:
        """The fit is not stored. It is made again, and the same, if there are draws to come."""
        notes, layout = stored.notes, self._target.posterior.noise
        self.steps, self._notes = notes["steps"], notes[NOTES]
        self._log_ratios = array("d", stored.shared(LOG_RATIOS, layout.comm))
        self.state = self._state(stored.scattered("sampler.position", layout.space), notes["theta"])
        require_same_misfit(self.state, notes["misfit"])

"""The Laplace approximation with uncertain hyperparameters.

The joint mode of the noise and the scores is a poor place for it: a larger sigma always lets less
noise fit the data. So the hyperparameters of the prior and the likelihood follow their marginal,
with the noise integrated out, and the noise is Gaussian given them. The model's own are part of the
noise. Each combination of discrete values has a fit of its own, weighted by its evidence.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import InputError, SolveError
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.inference.linearized import Conditional, Linearized
from pdeinv.inference.map_point import descend, differentiable
from pdeinv.inference.posterior import Evaluation, Posterior
from pdeinv.inference.quasi_newton import height, refine
from pdeinv.inference.score_marginal import ScoreMarginal, find_peak

_ROUNDS, _ITERATIONS, _ROUGH_ITERATIONS, _TOLERANCE = 10, 60, 6, 0.02
_SETTLED = 0.5  # in nats: the scores' peak lies within a standard deviation of the point
_FARTHEST_SCORE, _LONGEST_MOVE = 30.0, 2.0
_BEARABLE = 10.0  # nats of misfit that a move may cost, and one more for each direction
# Of a level set's steps, in latent standard deviations. At a sharper step the curvature holds the
# field only on the best fit's interfaces, and draws grow false bodies everywhere else.
_WIDTH = 0.5
MOST_FITS, _IMPROBABLE = 16, 7.0  # for discrete values; in nats below the best


class Component(NamedTuple):
    """The approximation at `fixed` values of the discrete hyperparameters.

    Attributes:
        scores: The peak of the `marginal`.
        log_prior: ln of the prior's probability of those values.
    """

    fixed: Theta
    linearized: Linearized
    scores: Array
    marginal: ScoreMarginal
    log_prior: float
    converged: bool

    @property
    def log_weight(self) -> float:
        return self.marginal.log_mass + self.log_prior


def with_model_scores(posterior: Posterior) -> Posterior:
    """With the model's continuous hyperparameters in the noise. It refuses what has no fit."""
    own = [h for h in posterior.model_adapter.hyperparameters if not h.discrete]
    if shared := [h for h in own if h in posterior.likelihood_adapter.hyperparameters]:
        raise InputError(
            f"The Laplace approximation cannot infer {shared[0].name}, since both the model and "
            "the likelihood use it. Use the sampler 'auto'."
        )
    return posterior.with_scores_in_noise(own)


class NestedLaplace:
    """Fitted when it is made, from a start that the model can solve.

    Attributes:
        components: The most probable first.
        values_cut: Whether probable discrete values were left untried.
    """

    def __init__(self, posterior: Posterior, start: Array) -> None:
        smooth = posterior.smoothed(_WIDTH) if posterior.has_level_set else posterior
        self._posterior = with_model_scores(differentiable(smooth))
        left, of_prior = self._posterior.hyperparameters, posterior.prior_adapter.hyperparameters
        self._discrete = [h for h in left if h.discrete]
        self._free = sorted((h for h in left if not h.discrete), key=lambda h: h not in of_prior)
        self._of_prior = np.array([h in of_prior for h in self._free], dtype=bool)
        if self._posterior.absorbed:
            initial = {h.name: h.initial_score for h in posterior.hyperparameters}
            start = self._posterior.prior.extended(start, initial)
        # Too low a noise level would bend the field, and make the first search a long one.
        scores = np.array([h.initial_score or float(h not in of_prior) for h in self._free])
        theta = posterior.complete(None) | self._theta(scores)
        if posterior.has_level_set:
            wide = self._posterior.smoothed(2 * _WIDTH).evaluate(start, theta, derivatives=True)
            start = descend(wide, 0.0, 10 * _TOLERANCE, _ROUGH_ITERATIONS)[0].noise
        fits, self.values_cut = self._search(start, scores)
        fits.sort(key=lambda fit: -fit.log_weight)
        self.components = [f for f in fits if f.log_weight >= fits[0].log_weight - 2 * _IMPROBABLE]
        weights = np.exp([fit.log_weight - fits[0].log_weight for fit in self.components])
        self._weights = weights / weights.sum()

    @property
    def dimension(self) -> int:
        """How many uniform numbers `given` takes."""
        return 1 + len(self._free)

    def given(self, shares: Array) -> tuple[Theta, Conditional, float]:
        """Hyperparameters, the noise's Gaussian there, and ln of their prior over their density."""
        number = int(self._weights.cumsum()[:-1].searchsorted(shares[0]))
        fit = self.components[number]
        scores, log_density = fit.marginal.draw(shares[1:])
        theta = {**fit.fixed, **self._theta(scores)}
        log_prior = fit.log_prior - float(scores @ scores) / 2
        log_density += math.log(self._weights[number])
        return theta, fit.linearized.conditional(theta), log_prior - log_density

    def _theta(self, scores: Array) -> dict[str, float]:
        return {h.name: h.value(score) for h, score in zip(self._free, scores, strict=True)}

    def _energy(self, linearized: Linearized, scores: Array) -> float:
        with suppress(SolveError, np.linalg.LinAlgError, OverflowError):
            if np.abs(scores).max(initial=0) < _FARTHEST_SCORE:
                energy = linearized.energy(self._theta(scores)) + float(scores @ scores) / 2
                return energy if math.isfinite(energy) else math.inf
        return math.inf

    def _fit(self, fixed: Theta, noise: Array, scores: Array) -> Component:
        """Seek the mode of the noise, and then the scores' peak for the model linearised there."""
        point = self._posterior.evaluate(noise, {**fixed, **self._theta(scores)}, derivatives=True)
        # Where the scores are still to move, the first mode need not be found precisely.
        limit = _ROUGH_ITERATIONS if self._free else _ITERATIONS
        point, _, converged = descend(point, 0.0, _TOLERANCE, limit)
        for left in reversed(range(_ROUNDS)):
            linearized = Linearized(point)
            energy: Callable[[Array], float] = partial(self._energy, linearized)
            if not math.isfinite(before := energy(scores)):
                raise SolveError("The curvature at the best fit is not finite.")
            converged = converged or linearized.promised() < 10 * _TOLERANCE
            peak = find_peak(energy, scores)
            if (settled := converged and before - peak.energy < _SETTLED) or not left:
                break
            scores, gaussian, point = self._towards(linearized, scores, peak.scores)
            point, converged = refine(point, gaussian.covariance, _TOLERANCE)
            if not converged:
                point, _, converged = descend(point, 0.0, _TOLERANCE, _ROUGH_ITERATIONS)
        masses = (h.distribution.pmf(fixed[h.name]) for h in self._discrete)
        marginal, found = ScoreMarginal(energy, peak), bool(settled and peak.found)
        return Component(
            fixed, linearized, peak.scores, marginal, sum(map(math.log, masses)), found
        )

    def _towards(
        self, linearized: Linearized, scores: Array, goal: Array
    ) -> tuple[Array, Conditional, Evaluation]:
        """The next round's start. The prior's scores move only as far as the fit survives it."""
        old, at = linearized.point, partial(self._posterior.evaluate, derivatives=True)
        longest = np.abs(goal - scores)[self._of_prior].max(initial=_LONGEST_MOVE)
        for share in (1, 0.5, 0.25, 0.1, 0):
            part = share * _LONGEST_MOVE / longest
            moved = scores + np.where(self._of_prior, part, 1) * (goal - scores)
            theta = {**old.theta, **self._theta(moved)}
            gaussian = linearized.conditional(theta)
            point = min(at(gaussian.centre, theta), at(old.noise, theta), key=height)
            bearable = self._posterior.likelihood.evaluate(old.predicted, theta) + linearized.rank
            if height(point) < math.inf and point.data_misfit < bearable + _BEARABLE:
                break
        return moved, gaussian, point

    def _search(self, noise: Array, scores: Array) -> tuple[list[Component], bool]:
        """Fit all discrete values or, if they are many, spread out from the most probable."""
        ladders = {h.name: values_of(h) for h in self._discrete}
        few = math.prod(map(len, ladders.values())) <= MOST_FITS
        first = {h.name: h.initial for h in self._discrete}
        fits, tried = [self._fit(first, noise, scores)], [first]
        while True:
            ranked = sorted(fits, key=lambda fit: -fit.log_weight)
            good = [f for f in ranked if few or f.log_weight > ranked[0].log_weight - _IMPROBABLE]
            new = [(f, n) for f in good for n in _neighbours(f.fixed, ladders) if n not in tried]
            if not new or len(tried) == MOST_FITS:
                return fits, bool(new)
            near, fixed = new[0]
            tried.append(fixed)
            with suppress(SolveError):  # as a sampler would reject these values
                fits.append(self._fit(fixed, near.linearized.point.noise, near.scores))


def values_of(parameter: Hyperparameter) -> list[float]:
    """Those of a discrete one, in order, but for the far tails of its prior."""
    return sorted({parameter.initial, *map(parameter.value, np.linspace(-4, 4, 321))})


def _neighbours(fixed: Theta, ladders: dict[str, list[float]]) -> Iterator[dict[str, float]]:
    for name, ladder in ladders.items():
        place = ladder.index(fixed[name])
        yield from ({**fixed, name: value} for value in ladder[max(place - 1, 0) : place + 2])

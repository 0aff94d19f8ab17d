"""The distribution of a group's data without them, from weighted draws or from a refit's."""

import math
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.likelihoods.leaving_out import LeftOut
from pdeinv.results.data import RunData
from pdeinv.results.importance import HEAVY_TAIL, smoothed_weights
from pdeinv.results.kept import KeptDraws

PSIS, REFIT, UNRELIABLE, UNCONVERGED = "psis", "refit", "unreliable", "unconverged"
DOUBTED = UNRELIABLE, UNCONVERGED
INTERVAL = 0.05, 0.95
_FEWEST_DRAWS = 25  # effective ones; and the tail that PSIS fits is a fifth of the draws
_MOST_UNREACHED = 0.1  # as much as lies outside a 90% interval


class HeldOut(NamedTuple):
    """What the other data say of one group.

    Attributes:
        method: `PSIS`, or `UNRELIABLE` where that fails; `REFIT`, or `UNCONVERGED`.
        log_density, log_density_error: Of the group's data, and its Monte Carlo error.
        pareto_k: Of the importance weights.
        mean, sd, low, high: For each datum, with its noise. The last two end its 90% interval.
    """

    method: str
    log_density: float
    log_density_error: float
    pareto_k: float
    mean: Array
    sd: Array
    low: Array
    high: Array

    @property
    def density_known(self) -> bool:
        return not math.isinf(self.log_density_error)


def left_out(run: RunData, groups: IntArray, kept: KeptDraws) -> LeftOut:
    """What each of these draws says of the run's data, with a row for each draw."""
    assert run.errors is not None
    return run.errors.left_out(groups, kept.predicted, list(map(kept.theta_at, range(len(kept)))))


def within(every: LeftOut, places: IntArray) -> LeftOut:
    return LeftOut(*(part[:, places] for part in every))


def _efficiency(values: Array, chains: int) -> float:
    """The share of their number that the draws are worth."""
    from arviz_stats.base import array_stats

    if len(values) < 8 * chains or not np.ptp(values) > 0:
        return 1.0
    return min(float(array_stats.ess(values.reshape(chains, -1))) / len(values), 1.0)


def log_ratios(run: RunData) -> Array:
    """For each kept draw, ln of the posterior's density over that of its own distribution."""
    if run.laplace_record is None:
        return np.zeros(len(run.kept))
    return run.laplace_record.log_ratios[run.kept.chain, run.kept.draw]


def by_weights(own: LeftOut, chains: int, ratios: Array) -> HeldOut:
    """From a run's own draws and their `log_ratios`, by Pareto-smoothed importance sampling.

    Without the ratios, all the weight would go to the draws of an approximation that miss the
    data by its own fault.
    """
    from scipy.special import logsumexp, softmax

    logs = own.log_density.sum(axis=1)
    efficiency, count = _efficiency(logs, chains), len(logs)
    weights, shape = smoothed_weights(ratios - logs, efficiency)
    if math.isnan(shape):  # too few draws, or a tail of equal weights, which is bounded
        shape = math.inf if count < _FEWEST_DRAWS or not np.ptp(ratios - logs) <= 1 else 0.0
    worth, before = efficiency / (weights @ weights), softmax(ratios)
    reliable = worth >= _FEWEST_DRAWS and shape <= min(1 - 1 / math.log10(count), HEAVY_TAIL)
    with np.errstate(divide="ignore"):
        density = float(logsumexp(np.log(weights) + logs))
    method, error = UNRELIABLE, math.nan
    if reliable and (unreached := _unreached(own.whitened, before, efficiency)) <= _MOST_UNREACHED:
        method, error = PSIS, math.sqrt(((weights - before) ** 2).sum() / efficiency + unreached**2)
    return HeldOut(method, density, error, shape, *_mixture(own, weights))


def _unreached(whitened: Array, weights: Array, efficiency: float) -> float:
    """The share of the posterior without a group that lies beyond the draws, were it normal.

    The log density comes out too high by about as much. Pareto's k does not show it, since draws
    that happen to miss the tail have a small k too. Along each principal direction, residuals of
    mean m and variance h have the mean m/(1 − h) and the variance h/(1 − h) without the group.
    """
    from scipy.special import ndtr, ndtri

    mean = weights @ whitened
    _, sd, axes = np.linalg.svd((whitened - mean) * np.sqrt(weights)[:, None], full_matrices=False)
    if sd[0] >= 1:
        return 1.0
    sd, axes = sd[sd > 1e-6], axes[sd > 1e-6]
    scores, narrowing = (whitened - mean) @ axes.T / sd, np.sqrt(1 - sd**2)
    # Draws of a few distinct values end soon, but so does their posterior.
    usual = -ndtri(1 / (efficiency * len(weights)))
    ends = np.maximum([scores.max(axis=0), -scores.min(axis=0)], usual)
    shifts = np.outer([1, -1], axes @ mean * sd / narrowing)
    return float((ndtr(shifts - ends * narrowing) - ndtr(-ends)).sum())


def by_refit(own: LeftOut, chains: int, whole: LeftOut, whole_chains: int) -> HeldOut:
    """From draws of the posterior without the group, and of the `whole` one.

    The density is the ratio of the two posteriors' evidence. A plain mean over the first draws
    would rest on the few that happen to hit precise data, so both sets are bridged (Bennett, 1976).
    Its error is infinite if not even one draw could belong to both.
    """
    from scipy.optimize import brentq
    from scipy.special import expit, logsumexp

    first, second = (each.log_density.sum(axis=1) for each in (own, whole))
    both = np.concatenate([first, second]) + math.log(len(second) / len(first))

    def imbalance(density: float) -> float:
        apart = both - density
        return float(
            logsumexp(-np.logaddexp(0, -apart[: len(first)]))
            - logsumexp(-np.logaddexp(0, apart[len(first) :]))
        )

    density = brentq(imbalance, both.min() - 50, both.max() + 50, maxiter=2000)
    overlap = float((expit(both - density) * expit(density - both)).sum())
    efficiency = min(_efficiency(first, chains), _efficiency(second, whole_chains))
    variance = 1 / overlap - 1 / len(first) - 1 / len(second) if overlap >= 1 else math.inf
    error, weights = math.sqrt(max(variance, 0) / efficiency), np.full(len(first), 1 / len(first))
    return HeldOut(REFIT, density, error, math.nan, *_mixture(own, weights))


def _mixture(own: LeftOut, weights: Array) -> tuple[Array, Array, Array, Array]:
    """Each datum's mean, standard deviation and interval. A Student-t counts with its scale."""
    from scipy.optimize.elementwise import find_root
    from scipy.special import ndtr, stdtr, stdtrit

    mean = weights @ own.mean
    sd = np.sqrt(weights @ ((own.mean - mean) ** 2 + own.sd**2))
    centres, scales, normal = (own.mean - mean) / sd, own.sd / sd, np.isinf(own.dof).all()

    def excess(at: Array, datum: Any, share: Array) -> Array:
        scores = (at - centres[:, datum]) / scales[:, datum]
        below = ndtr(scores) if normal else stdtr(own.dof[:, datum], scores)
        return np.tensordot(weights, below, 1) - share

    # Cantelli's inequality bounds a quantile of normal errors; heavy tails need the widest draw.
    widest = (np.abs(centres) + scales * stdtrit(own.dof.min(), 0.99)).max(axis=0)
    reach = np.full(len(mean), 5.0) if normal else widest
    data, shares = np.broadcast_arrays(np.arange(len(mean)), np.array(INTERVAL)[:, None])
    ends = find_root(excess, (-reach, reach), args=(data, shares), tolerances={"xatol": 1e-3}).x
    return mean, sd, mean + sd * ends[0], mean + sd * ends[1]

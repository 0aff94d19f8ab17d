"""Where a chain starts."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, SolveError
from pdeinv.inference.map_point import minimize
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.streams import DISTANT_STARTS, RandomStream

STARTS = {
    "prior": "a draw from the prior",
    "zero": "zero noise",
    "map": "the MAP point",
    "fitted_draw": "a prior draw moved to fit the data",
}
_ATTEMPTS = 20
_TOLERANCE, _ITERATIONS = 1e-2, 40
_OVERDISPERSION = 1.3


class Origin(NamedTuple):
    """What a chain's start is sought from.

    Attributes:
        draw: A draw of the noise, or None for the chain's own.
        scores: Each hyperparameter's normal score.
    """

    draw: Array | None
    scores: dict[str, float]


def initial_origin(posterior: Posterior) -> Origin:
    return Origin(None, {h.name: h.initial_score for h in posterior.hyperparameters})


def distant_origin(posterior: Posterior, seed: int, chain: int, chains: int) -> Origin:
    """One of `chains` origins that lie far apart.

    Chains come in pairs with opposite noise, so a posterior with two mirror images for modes has
    a chain in each. They share out each hyperparameter's prior, but the first chain keeps an
    `initial` value that is not the median.
    """
    stream = RandomStream(seed, DISTANT_STARTS)
    generator, scores = stream.shared(), {}
    for parameter in posterior.hyperparameters:
        share = (generator.permutation(chains)[chain] + 0.5) / chains
        given = parameter.initial_score if chain == 0 else 0.0
        scores[parameter.name] = given or _OVERDISPERSION * NormalDist().inv_cdf(share)
    stream.seek(1 + chain // 2)
    return Origin((-1) ** chain * stream.white_noise(posterior.noise), scores)


def starting_point(
    posterior: Posterior, start: Any, stream: RandomStream, chain: int, origin: Origin
) -> tuple[Array, dict[str, float]]:
    """This rank's part of the first ξ, and the scores. `start` is in `STARTS`, or all of ξ."""
    layout, given = posterior.noise, not isinstance(start, str)
    fixed = (given or start == "zero") and origin.draw is None
    for attempt in range(1 if fixed else _ATTEMPTS):
        nearness, scores = 0.8**attempt, {}
        for h in posterior.hyperparameters:
            scores[h.name] = h.initial_score + nearness * (origin.scores[h.name] - h.initial_score)
        if given:
            noise = layout.local(start)
        elif start != "zero" and origin.draw is not None and not attempt:
            noise = origin.draw
        elif start == "zero" or (start == "map" and chain == attempt == 0):
            noise = np.zeros(layout.local_size)
        else:  # the other chains seek the MAP point from elsewhere, so as to find other modes
            noise = stream.white_noise(layout) * nearness
        try:
            if not given and start in ("map", "fitted_draw"):
                noise, scores = _fitted(posterior, noise, scores, start == "fitted_draw")
            theta = {h.name: h.value(scores[h.name]) for h in posterior.hyperparameters}
            _ = posterior.evaluate(noise, theta).misfit
        except SolveError as error:
            failure = error
        else:
            return noise, scores
    raise InputError(f"The chain cannot start. {failure}")


def _fitted(
    posterior: Posterior, noise: Array, scores: dict[str, float], anchored: bool
) -> tuple[Array, dict[str, float]]:
    """The model's hyperparameters move too, lest the field bend to make up for them.

    For the same reason, the noise then starts from the upper part of its prior.
    """
    if moved := posterior.sloped:
        levels = posterior.continuous_only_in(posterior.likelihood_adapter)
        scores = scores | {h.name: max(scores[h.name], 1.0) for h in levels if not h.initial_score}
    theta = {h.name: h.value(scores[h.name]) for h in posterior.hyperparameters}
    if moved:
        posterior = posterior.with_scores_in_noise(moved)
        noise = posterior.prior.extended(noise, scores)
    anchor = noise if anchored else 0.0
    noise = minimize(posterior, noise, theta, anchor, _TOLERANCE, _ITERATIONS)[0]
    if not moved:
        return noise, scores
    noise, fitted = posterior.prior.split(noise)
    return noise, scores | {h.name: float(score) for h, score in zip(moved, fitted, strict=True)}

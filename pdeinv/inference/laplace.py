"""A Gaussian fitted to the posterior's curvature, in the few directions that the data inform."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, Theta, whole_number
from pdeinv.core.protocols import Field
from pdeinv.inference.krylov import Curved, Subspace
from pdeinv.inference.map_point import MapPoint, differentiable, find_map
from pdeinv.inference.posterior import Evaluation, Posterior
from pdeinv.inference.preconditioner import Preconditioner
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.streams import RandomStream

MAX_RANK = 400
NEGLIGIBLE = 0.02  # an eigenvalue that narrows the prior's standard deviation by 1%
_SMALL_SPACE = 128
SCORE_SCALE = 0.5
_MOST_STORED = 100_000_000  # values in the directions


@dataclass(frozen=True, eq=False)
class LaplaceApproximation:
    """ξ ~ N(MAP point, (I + H)⁻¹), with H the misfit's Gauss–Newton Hessian cut to low rank."""

    map_point: MapPoint
    _posterior: Posterior
    _gaussian: Preconditioner

    @property
    def eigenvalues(self) -> Array:
        """Of H, largest first. Above 1, the data say more than the prior in that direction."""
        return self._gaussian.scales**-2 - 1

    def draw(self, seed: int) -> Field:
        position = RandomStream(seed).white_noise(self._posterior.noise)
        noise = self._gaussian.centre + position + self._gaussian.stretch(position)
        return self._posterior.prior.evaluate(noise, self.map_point.theta)


def laplace_approximation(
    posterior: Posterior, *, start: Any = None, theta: Theta | None = None, max_rank: int = MAX_RANK
) -> LaplaceApproximation:
    """Fit at the MAP point (see `find_map`), keeping the eigenvalues above 0.02."""
    peak = find_map(posterior, start=start, theta=theta)
    noise = posterior.noise.local(peak.white_noise)
    point = differentiable(posterior).evaluate(noise, peak.theta, derivatives=True)
    directions, scales = spectrum(point, RandomStream(0), whole_number("max_rank", max_rank))
    gaussian = Preconditioner(posterior.noise, noise, directions, scales)
    return LaplaceApproximation(peak, posterior, gaussian)


def affordable_rank(layout: NoiseLayout) -> int:
    """How many vectors the size of the noise a chain may keep."""
    return max(_MOST_STORED * layout.comm.size // layout.size, 10)


def spectrum(
    point: Curved, stream: RandomStream, max_rank: int, cut: float = NEGLIGIBLE
) -> tuple[Array, Array]:
    """H's eigenvectors with λ above `cut` as rows, and (1 + λ)^(−1/2) for each."""
    layout = point.posterior.noise
    space = Subspace(point, min(max_rank, affordable_rank(layout)))
    complete = layout.size <= min(_SMALL_SPACE, max_rank)
    while not space.full:
        if complete:
            space.add(space.split(stream.white_noise(layout))[1])
            continue
        # What H makes of white noise, outside the subspace, measures the eigenvalues left over.
        rest = space.split(point.hessian(space.split(stream.white_noise(layout))[1]))[1]
        if space.norm(rest) < 10 * cut:
            break
        while not space.full and space.norm(rest) > cut / 2:
            rest = space.add(rest)
    values, vectors = space.eigen()
    kept = (values > cut) | complete
    return vectors[:, kept].T @ space.basis, (1 + values[kept].clip(min=0)) ** -0.5


def hessian_root(point: Evaluation, stream: RandomStream, cut: float = NEGLIGIBLE) -> Array:
    """R, where RᵀR is H without its eigenvalues below `cut`."""
    directions, scales = spectrum(point, stream, MAX_RANK, cut)
    return directions * np.sqrt(scales[:, None] ** -2 - 1)


def fit_curvature(
    posterior: Posterior,
    noise: Array,
    theta: Theta,
    stream: RandomStream,
    cut: float,
    max_rank: int = MAX_RANK,
) -> Preconditioner:
    """The Gaussian with the posterior's gradient and Gauss–Newton Hessian at any point."""
    point = differentiable(posterior).evaluate(noise, theta, derivatives=True)
    gaussian = Preconditioner(posterior.noise, noise, *spectrum(point, stream, max_rank, cut))
    gradient = point.gradient + noise
    gaussian = replace(gaussian, centre=noise - gradient - gaussian.stretch(gradient, 2))
    for direction in posterior.score_directions:
        # ξ can make up for a score to first order, so the Hessian misses how curved their tie is.
        gaussian = gaussian.including(direction, SCORE_SCALE)
    return gaussian

"""The most probable white noise, by Gauss–Newton with Levenberg–Marquardt damping."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, Theta, positive_number, whole_number
from pdeinv.core.errors import SolveError, retried
from pdeinv.core.protocols import Field
from pdeinv.inference.krylov import Subspace
from pdeinv.inference.posterior import Evaluation, Posterior
from pdeinv.parallel.backend import PETSc

# In standard deviations of the latent field. A wide step lets the data pull in an interface from
# afar; a narrow one approaches the level set itself.
SMOOTHINGS = (1.0, 0.5, 0.25, 0.125, 0.06)
_STAGE_ITERATIONS, _STAGE_TOLERANCE = 8, 0.3
_KRYLOV_VECTORS = 80


@dataclass(frozen=True, eq=False)
class MapPoint:
    """The minimiser of Ψ(ξ) + ½‖ξ‖². For a Gaussian latent field it is that field's MAP point.

    Attributes:
        field: T(ξ); `field.latent` is the field before a transform.
        misfit: Ψ there.
        converged: For a sharp level set, this is said of its last smoothed version.
    """

    white_noise: PETSc.Vec
    theta: Theta
    field: Field
    predicted: Array
    misfit: float
    iterations: int
    converged: bool


def find_map(
    posterior: Posterior,
    *,
    start: Any = None,
    theta: Theta | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 100,
) -> MapPoint:
    """Find the MAP point at fixed hyperparameters, by default their initial values.

    Level sets are approached through ever sharper smoothed versions.

    Args:
        start: White noise to start from, as a Vec or a whole array. By default, zero.
        tolerance: Stop once a Newton step promises to lower the objective by less than this.
    """
    layout, theta = posterior.noise, posterior.complete(theta)
    noise = np.zeros(layout.local_size) if start is None else layout.local(start)
    limits = positive_number("tolerance", tolerance), whole_number("max_iterations", max_iterations)
    noise, iterations, converged = minimize(posterior, noise, theta, 0.0, *limits)
    point = posterior.evaluate(noise, theta)
    return MapPoint(
        layout.vec(noise), theta, point.field, point.predicted, point.misfit, iterations, converged
    )


def differentiable(posterior: Posterior) -> Posterior:
    """The posterior itself if it has a gradient, or else its sharpest smoothed version."""
    if posterior.missing_derivative is None:
        return posterior
    smooth = posterior.smoothed(SMOOTHINGS[-1])
    if smooth.missing_derivative is not None:
        raise smooth.missing_derivative
    return smooth


def minimize(
    posterior: Posterior,
    noise: Array,
    theta: Theta,
    anchor: Array | float,
    tolerance: float,
    max_iterations: int,
) -> tuple[Array, int, bool]:
    """Minimise Ψ(ξ) + ½‖ξ − anchor‖². Returns ξ, the iterations, and whether they converged."""
    stages = [(differentiable(posterior), tolerance, max_iterations)]
    if posterior.has_level_set:
        stage_limits = _STAGE_TOLERANCE, _STAGE_ITERATIONS
        stages[:0] = [(posterior.smoothed(width), *stage_limits) for width in SMOOTHINGS[:-1]]
    iterations, converged = 0, False
    for stage, stage_tolerance, limit in stages:
        point = stage.evaluate(noise, theta, derivatives=True)
        point, count, converged = descend(point, anchor, stage_tolerance, limit)
        noise, iterations = point.noise, iterations + count
    return noise, iterations, converged


def descend(
    point: Evaluation, anchor: Array | float, tolerance: float, max_iterations: int
) -> tuple[Evaluation, int, bool]:
    """One stage of `minimize`, from a point that has its derivatives."""
    iterations, damping, converged = 0, None, False
    with np.errstate(all="ignore"):
        while iterations < max_iterations:
            iterations += 1
            point, damping, converged = _iterate(point, anchor, damping, tolerance)
            if converged or damping is None:
                break
    return point, iterations, converged


def objective_at(point: Evaluation, anchor: Array | float) -> float:
    deviation = point.noise - anchor
    return point.misfit + point.posterior.noise.dot(deviation, deviation) / 2


def _iterate(
    point: Evaluation, anchor: Array | float, damping: float | None, tolerance: float
) -> tuple[Evaluation, float | None, bool]:
    """One step: the new point, the next damping (None if stuck), and whether it has converged."""
    objective, space = objective_at(point, anchor), Subspace(point, _KRYLOV_VECTORS)
    rest = retried(lambda: point.gradient) + point.noise - anchor
    length = space.norm(rest)
    if length**2 / 2 < 1e-3 * tolerance:
        return point, damping, True
    if damping is None:
        damping = length / 10  # the first step is no longer than ten standard deviations
    while True:
        rest = space.add(rest)
        values, vectors = space.eigen()
        curvature, slope = 1 + np.abs(values), length * vectors[0]
        residual = space.norm(rest) * abs(vectors[-1] @ (slope / (curvature + damping)))
        if space.full or residual < 0.03 * length:
            break
    promised = slope @ (slope / curvature) / 2
    if promised < tolerance and damping < 1:
        return point, damping, True

    # The subspace serves every damping, so a step that fails costs only a forward solve.
    for _ in range(12):
        step = -slope / (curvature + damping)
        predicted = -step @ (slope + curvature * step / 2)
        noise = point.noise + (vectors @ step) @ space.basis
        trial = point.posterior.evaluate(noise, point.theta, derivatives=True)
        with suppress(SolveError):
            gain = (objective - objective_at(trial, anchor)) / predicted
            if gain > 0.05:
                return trial, damping * (0.2 if gain > 0.7 else 1 if gain > 0.3 else 2), False
        damping = max(4 * damping, 0.5)
    return point, None, promised < 100 * tolerance  # the solver's own error hides any gain

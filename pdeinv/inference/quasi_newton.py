"""The MAP point from nearby, by L-BFGS with a Hessian that was found earlier as its first guess."""

import math
from collections.abc import Callable
from contextlib import suppress

from pdeinv.core.arrays import Array
from pdeinv.core.errors import SolveError, retried
from pdeinv.inference.map_point import objective_at
from pdeinv.inference.posterior import Evaluation

_ITERATIONS, _HALVINGS = 60, 5


def height(point: Evaluation) -> float:
    """Ψ(ξ) + ½‖ξ‖², which is infinite where the solve fails."""
    with suppress(SolveError):
        return objective_at(point, 0.0)
    return math.inf


def _slope(point: Evaluation) -> Array:
    return retried(lambda: point.gradient) + point.noise


def refine(
    point: Evaluation, covariance: Callable[[Array], Array], tolerance: float
) -> tuple[Evaluation, bool]:
    """The lowest point found, and whether it has converged. A step costs about one gradient."""
    posterior, dot = point.posterior, point.posterior.noise.dot
    pairs: list[tuple[Array, Array]] = []  # a step and the gradient's change, with a product of 1
    gradient = _slope(point)
    for _ in range(_ITERATIONS):
        step, shares = -gradient, []
        for moved, change in reversed(pairs):
            shares.append(dot(moved, step))
            step = step - shares[-1] * change
        step = covariance(step)
        for moved, change in pairs:
            step = step + (shares.pop() - dot(change, step)) * moved
        if -dot(step, gradient) / 2 < tolerance:
            return point, True
        for _ in range(_HALVINGS):
            trial = posterior.evaluate(point.noise + step, point.theta, derivatives=True)
            if height(trial) < height(point) + 1e-3 * dot(step, gradient):
                break
            step = step / 3
        else:
            break
        point, before, gradient = trial, gradient, _slope(trial)
        change = gradient - before
        if (bend := dot(step, change)) > 0:
            pairs.append((step / math.sqrt(bend), change / math.sqrt(bend)))
    return point, False

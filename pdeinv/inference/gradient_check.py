"""A Taylor test that tells whether a posterior's derivatives are right."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import SolveError
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.streams import RandomStream

_STEPS = 0.1 / 4.0 ** np.arange(9)
_RESOLVED = 1e-7  # a smaller relative change in the misfit leaves too few digits for the test


@dataclass(frozen=True)
class GradientCheck:
    """The outcome of `check_gradient`. It is true if the derivatives are right.

    Attributes:
        remainders: |Ψ(ξ + hv) − Ψ(ξ) − h DΨ·v| for each of the `steps` h.
        order: Their rate of decay: 2 for a right gradient, 1 for a wrong one.
        gradient_error: The least relative gap between DΨ·v and a central difference.
        jacobian_error: The same for the Jacobian action, where there is one.
    """

    steps: Array
    remainders: Array
    order: float
    gradient_error: float
    jacobian_error: float | None

    @property
    def passed(self) -> bool:
        return self.gradient_error < 1e-5 and (self.jacobian_error or 0.0) < 1e-5

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        jacobian = "" if self.jacobian_error is None else f", Jacobian {self.jacobian_error:.0e}"
        return (
            f"The derivatives are {'right' if self else 'WRONG'}: Taylor order {self.order:.2f}; "
            f"relative error of the gradient {self.gradient_error:.0e}{jacobian}."
        )


def check_gradient(
    posterior: Posterior, *, seed: int = 0, theta: Theta | None = None
) -> GradientCheck:
    """Compare the derivatives with differences, at a prior draw and in a random direction."""
    stream, theta = RandomStream(seed), posterior.complete(theta)
    noise, direction = stream.white_noise(posterior.noise), stream.white_noise(posterior.noise)
    centre = posterior.evaluate(noise, theta, derivatives=True)
    slope = posterior.noise.dot(centre.gradient, direction)
    tangent = centre.jacobian(direction) if centre.has_jacobian else None

    steps, remainders, gradient_errors, jacobian_errors = [], [], [], []
    swamped, tangible = None, isinstance(centre.predicted, np.ndarray)
    for step in _STEPS:
        ahead, behind = (posterior.evaluate(noise + h * direction, theta) for h in (step, -step))
        with suppress(SolveError):
            rises = [point.misfit - centre.misfit for point in (ahead, behind)]
            if swamped is None:
                change = max(*map(abs, rises), abs(step * slope))
                swamped = tangible and change < _RESOLVED * abs(centre.misfit)
            if swamped:  # by data far from any prediction, so the misfit's tangent stands in
                weights = posterior.likelihood_adapter.linearize(centre.predicted, theta).gradient
                rises = [np.vdot(weights, p.predicted - centre.predicted) for p in (ahead, behind)]
            gradient_errors.append(_gap((rises[0] - rises[1]) / (2 * step), slope))
            steps.append(step)
            remainders.append(abs(rises[0] - step * slope))
            if isinstance(tangent, np.ndarray):
                difference = (ahead.predicted - behind.predicted) / (2 * step)
                jacobian_errors.append(_gap(difference, tangent))
    if len(steps) < 5:
        raise SolveError("The model fails too close to the point where the gradient is checked.")
    # The longest steps see higher terms, and the shortest rounding.
    with np.errstate(divide="ignore", invalid="ignore"):
        order = np.median((np.diff(np.log(remainders)) / np.diff(np.log(steps)))[2:7])
    return GradientCheck(
        np.array(steps),
        np.array(remainders),
        float(order),
        min(gradient_errors),
        min(jacobian_errors, default=None),
    )


def _gap(left: Array | float, right: Array | float) -> float:
    scale = max(np.abs(left).max(), np.abs(right).max(), np.finfo(float).tiny)
    return float(np.abs(left - right).max() / scale)

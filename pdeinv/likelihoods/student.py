"""Independent errors with heavy tails, for data with outliers."""

import math
from typing import Any

import numpy as np

from pdeinv.core.adapter import collect_hyperparameters
from pdeinv.core.arrays import Array, IntArray, Theta
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Parameter, positive_parameter, value_of
from pdeinv.core.protocols import Misfit, Residuals
from pdeinv.likelihoods.additive import Additive
from pdeinv.likelihoods.leaving_out import Leaving, LeftOut

USUAL_DOF = 4.0


class StudentT(Additive):
    """Each error is sd times a Student-t number, so a datum that lies far off loses its weight.

    Φ = Σ ½(dof + 1) ln(1 + z²/dof) for z = (model(u) − data)/sd, plus the terms that depend on
    any hyperparameters.

    Args:
        model, data, scale, names: As for `Gaussian`.
        sd: The size of an ordinary error, in the data's units: one number, one for each datum, or
            a hyperparameter. It is the distribution's scale, which outliers do not widen.
        dof: The degrees of freedom, a number or a hyperparameter. Fewer allow more outliers, and
            many give Gaussian errors.
    """

    def __init__(
        self,
        model: Any,
        data: Any,
        *,
        sd: Any,
        dof: Parameter = USUAL_DOF,
        scale: Parameter = 1.0,
        names: Any = None,
    ) -> None:
        if sd is None:
            raise InputError("Student-t errors need sd.")
        super().__init__(model, data, sd, scale, names)
        self._dof = self.error_arguments["dof"] = positive_parameter("dof", dof)
        self.hyperparameters = collect_hyperparameters([*self._scales, dof])
        self.data_notes.robust = True

    def linearize(self, predicted: Array, theta: Theta | None = None) -> Misfit:
        excess, dof, sd = self._excess(predicted), value_of(self._dof, theta), self.noise_sd(theta)
        ratios = (excess / sd) ** 2 / dof
        value = (dof + 1) / 2 * float(np.log1p(ratios).sum())
        if self.hyperparameters:
            value += self._count * (_log_width(dof) + math.log(self._scale(theta)))
        # The curvature of reweighted least squares: the true one is negative at an outlier.
        weights = self._observed * (1 + 1 / dof) / (sd**2 * (1 + ratios))
        return Misfit(value, weights * excess, lambda change: weights * change)

    def standard_residuals(self, predicted: Array, theta: Theta | None = None) -> Residuals:
        """For each datum minus `predicted`, the standard normal number that is as unlikely."""
        from scipy.special import ndtri, stdtr

        errors = -self._excess(predicted) / self.noise_sd(theta)
        tails = stdtr(value_of(self._dof, theta), -np.abs(errors)).clip(min=1e-300)
        scores = -np.sign(errors) * ndtri(tails)
        return Residuals(scores, scores, np.zeros(0))

    def leaving_out(self, groups: IntArray) -> Leaving:
        def at(predicted: Array, theta: Theta) -> LeftOut:
            dof, sd = value_of(self._dof, theta), self.noise_sd(theta)
            tail = (dof + 1) / 2 * np.log1p((self._excess(predicted) / sd) ** 2 / dof)
            log_density = -tail - np.log(math.sqrt(2 * math.pi) * sd) - _log_width(dof)
            parts = log_density, predicted, sd, dof, 0.0
            return LeftOut(*(np.where(self._observed, part, np.nan) for part in parts))

        return at

    def _random_errors(self, generator: np.random.Generator, theta: Theta | None) -> Array:
        dof = value_of(self._dof, theta)
        return self.noise_sd(theta) * generator.standard_t(dof, len(self.data))


def _log_width(dof: float) -> float:
    """The logarithm of the density's normalising constant, over that of a normal one."""
    return math.lgamma(dof / 2) - math.lgamma((dof + 1) / 2) + math.log(dof / 2) / 2

"""Additive Gaussian noise."""

import math
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter, as_model, collect_hyperparameters
from pdeinv.core.arrays import Array, Theta, array_with_gaps, finite_array
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Hyperparameter, Parameter, positive_parameter, value_of
from pdeinv.core.protocols import Misfit

_WIDEST_NUISANCE = 1e6


class Gaussian:
    """Φ = ½ rᵀΓ⁻¹r for the residual r = model(u) − data. NaN marks a missing datum.

    Args:
        model: A model, or a plain function of the field.
        sd: The noise's standard deviation: one number, one for each datum, or a hyperparameter.
        covariance: Γ as a full matrix, instead of `sd`.
        nuisance: Effects that the model leaves out, such as an instrument's drift. Each column N
            is what one standard deviation of one effect adds to the data. They are integrated
            out, which adds NNᵀ to Γ; that matrix is never formed.
        scale: A factor on all standard deviations. As a hyperparameter it learns the noise level,
            and Φ gains the term n·ln(scale).
    """

    def __init__(
        self,
        model: Any,
        data: Any,
        *,
        sd: Any = None,
        covariance: Any = None,
        nuisance: Any = None,
        scale: Parameter = 1.0,
    ) -> None:
        self.model = as_model(model)
        self.data = array_with_gaps("data", data, ndim=1)
        self._observed = ~np.isnan(self.data)
        self._count = int(self._observed.sum())
        if not self._count:
            raise InputError("data has no values.")
        self._check_size(Adapter(self.model).size)
        if (sd is None) == (covariance is None):
            raise InputError("Give the noise as either sd or covariance.")
        self._scales = [positive_parameter("scale", scale)]
        if isinstance(sd, Hyperparameter):
            if nuisance is not None:
                raise InputError("With nuisance, sd must be known: infer scale instead.")
            self._scales.append(positive_parameter("sd", sd))
            sd = 1.0
        self.hyperparameters = collect_hyperparameters(self._scales)
        # Γ⁻¹ or its diagonal, with zeros for the missing data
        self._sd, self._precision = (
            self._diagonal(sd) if covariance is None else self._full(covariance)
        )
        self._discount = None if nuisance is None else self._low_rank(nuisance)

    def _check_size(self, predicted: int | None) -> None:
        if predicted not in (None, len(self.data)):
            raise InputError(
                f"The model predicts {predicted} values, but data has {len(self.data)}."
            )

    def _diagonal(self, sd: Any) -> tuple[Array, Array]:
        if np.shape(sd) not in ((), self.data.shape):
            raise InputError(f"sd has {np.size(sd)} values, but data has {len(self.data)}.")
        sd = finite_array("sd", np.where(self._observed, sd, 1.0))
        if (sd <= 0).any():
            raise InputError(f"sd must be positive, not {sd.min():g}.")
        return sd, self._observed / sd**2

    def _full(self, covariance: Any) -> tuple[Array, Array]:
        size, kept = len(self.data), np.ix_(self._observed, self._observed)
        if np.shape(covariance) != (size, size):
            raise InputError(f"covariance must be {size} by {size}, not {np.shape(covariance)}.")
        matrix = finite_array("covariance", np.asarray(covariance)[kept])
        if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
            raise InputError("covariance must be symmetric.")
        try:
            whitening = np.linalg.inv(np.linalg.cholesky(matrix))
        except np.linalg.LinAlgError:
            raise InputError("covariance must be positive definite.") from None
        sd, precision = np.ones(size), np.zeros((size, size))
        sd[self._observed], precision[kept] = np.sqrt(np.diag(matrix)), whitening.T @ whitening
        return sd, precision

    def _low_rank(self, nuisance: Any) -> Array:
        """W, on the observed data, such that (Γ + NNᵀ)⁻¹ = Γ⁻¹ − WᵀW (Woodbury's identity)."""
        if np.ndim(nuisance) not in (1, 2) or len(nuisance) != len(self.data):
            raise InputError(
                f"nuisance must have a row for each of the {len(self.data)} data and a column "
                f"for each effect, not the shape {np.shape(nuisance)}."
            )
        effects = np.reshape(nuisance, (len(self.data), -1))
        effects = finite_array("nuisance", np.where(self._observed[:, None], effects, 0.0))
        effects = effects[:, effects.any(axis=0)]
        self._sd = np.sqrt(self._sd**2 + (effects**2).sum(axis=1))
        precision = self._precision
        weighted = precision @ effects if precision.ndim == 2 else precision[:, None] * effects
        strengths, directions = np.linalg.eigh(effects.T @ weighted)
        if strengths.max(initial=0.0) > _WIDEST_NUISANCE**2:
            raise InputError(
                f"nuisance is over {_WIDEST_NUISANCE:g} times the noise, too much for rounding."
            )
        return (directions / np.sqrt(1 + strengths.clip(min=0))).T @ weighted[self._observed].T

    def _weighted(self, residual: Array) -> Array:
        precision = self._precision
        weighted = precision @ residual if precision.ndim == 2 else precision * residual
        if self._discount is not None:
            weighted[self._observed] -= (self._discount @ residual[self._observed]) @ self._discount
        return weighted

    def _scale(self, theta: Theta | None) -> float:
        return math.prod([value_of(scale, theta) for scale in self._scales])

    def noise_sd(self, theta: Theta | None = None) -> Array:
        """The standard deviation of each datum's noise, with any nuisance effects."""
        return self._sd * self._scale(theta)

    def evaluate(self, predicted: Array, theta: Theta | None = None) -> float:
        return self.linearize(predicted, theta).value

    def linearize(self, predicted: Array, theta: Theta | None = None) -> Misfit:
        if predicted.shape != self.data.shape:
            self._check_size(predicted.size)
            raise InputError(f"The model must predict a flat array, not shape {predicted.shape}.")
        scale = self._scale(theta)

        def curvature(change: Array) -> Array:
            return self._weighted(change) / scale**2

        residual = predicted - self.data
        if self._count < len(residual):
            residual[~self._observed] = 0.0
        gradient = curvature(residual)
        normalization = self._count * math.log(scale) if self.hyperparameters else 0.0
        return Misfit(0.5 * float(residual @ gradient) + normalization, gradient, curvature)

"""Additive Gaussian noise."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray, Theta, finite_array
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Hyperparameter, Parameter
from pdeinv.core.protocols import Misfit, Residuals
from pdeinv.likelihoods.additive import Additive
from pdeinv.likelihoods.leaving_out import Leaving, NormalGroups, by_size
from pdeinv.likelihoods.nuisance import Nuisance


class Gaussian(Additive):
    """Φ = ½ rᵀΓ⁻¹r for the residual r = model(u) − data. NaN or a mask marks a missing datum.

    Args:
        model: A model, or a plain function of the field.
        data: The measured values, in the order and the units of the model's predictions.
        sd: The noise's standard deviation: one number, one for each datum, or a hyperparameter.
        covariance: Γ as a full matrix, instead of `sd`.
        nuisance: Effects that the model leaves out, such as an instrument's drift. Each column N
            is what one standard deviation of one effect adds to the data. They are integrated
            out, which adds NNᵀ to Γ; that matrix is never formed. A dict of columns, or of
            groups of them, gives them names.
        scale: A factor on all standard deviations. As a hyperparameter it learns the noise level,
            and Φ gains the term n·ln(scale).
        names: What warnings call the data: a name for each, or a dict of such columns, as in
            `{"well": ..., "day": ...}`. Data that share an entry are tested for a shared error.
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
        names: Any = None,
    ) -> None:
        super().__init__(model, data, 1.0 if sd is None else sd, scale, names)
        if (sd is None) == (covariance is None):
            raise InputError("Give the noise as either sd or covariance.")
        if isinstance(sd, Hyperparameter) and nuisance is not None:
            raise InputError("With nuisance, sd must be known: infer scale instead.")
        # Γ⁻¹ and its Cholesky factor, or their diagonals, with zeros for the missing data
        self._precision, self._whitening = self._observed / self._sd**2, self._observed / self._sd
        if covariance is not None:
            self._use_covariance(covariance)
        self._nuisance = None
        if nuisance is not None:
            self._nuisance = Nuisance(
                nuisance, self._observed, lambda columns: _times(self._precision, columns)
            )
            self._sd = np.sqrt(self._sd**2 + self._nuisance.variances)
            self.data_notes.effects = self._nuisance.names
            self.error_arguments["nuisance"] = self._nuisance.effects

    def _use_covariance(self, covariance: Any) -> None:
        size, kept = len(self.data), np.ix_(self._observed, self._observed)
        if np.shape(covariance) != (size, size):
            raise InputError(f"covariance must be {size} by {size}, not {np.shape(covariance)}.")
        matrix = finite_array("covariance", np.asanyarray(covariance)[kept])
        if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
            raise InputError("covariance must be symmetric.")
        try:
            whitening = np.linalg.inv(np.linalg.cholesky(matrix))
        except np.linalg.LinAlgError:
            raise InputError("covariance must be positive definite.") from None
        self._sd[self._observed] = np.sqrt(np.diag(matrix))
        self._precision, self._whitening = np.zeros((2, size, size))
        self._precision[kept], self._whitening[kept] = whitening.T @ whitening, whitening
        self.error_arguments |= {"sd": None, "covariance": np.zeros((size, size))}
        self.error_arguments["covariance"][kept] = matrix

    def _weighted(self, residual: Array) -> Array:
        weighted = _times(self._precision, residual)
        if self._nuisance is not None:
            discount = self._nuisance.discount
            weighted[self._observed] -= (discount @ residual[self._observed]) @ discount
        return weighted

    def linearize(self, predicted: Array, theta: Theta | None = None) -> Misfit:
        residual, scale = self._excess(predicted), self._scale(theta)

        def curvature(change: Array) -> Array:
            return self._weighted(change) / scale**2

        gradient = curvature(residual)
        normalization = self._count * math.log(scale) if self.hyperparameters else 0.0
        return Misfit(0.5 * float(residual @ gradient) + normalization, gradient, curvature)

    def _precision_among(self, places: IntArray) -> Array:
        """The part of the whole covariance's inverse that belongs to each row of `places`."""
        if self._precision.ndim == 2:
            blocks = self._precision[places[:, :, None], places[:, None, :]]
        else:
            blocks = self._precision[places][:, :, None] * np.eye(places.shape[1])
        if self._nuisance is not None:
            discount = self._nuisance.discount.T[self._observed.cumsum()[places] - 1]
            blocks = blocks - discount @ discount.mT
        return blocks

    @cached_property
    def _sd_given_others(self) -> Array:
        precision, places = np.ones(len(self.data)), np.flatnonzero(self._observed)
        left = self._precision_among(places[:, None]).ravel()
        precision[places] = np.maximum(left, self._sd[places] ** -2)
        return precision**-0.5

    def leaving_out(self, groups: IntArray) -> Leaving:
        if self._nuisance is None and self._precision.ndim == 1:
            groups = np.arange(len(groups))  # independent, so no matrix need be inverted
        rows = by_size(groups, np.flatnonzero(self._observed))
        normal = NormalGroups(self.data, [(each, self._precision_among(each)) for each in rows])
        return lambda predicted, theta: normal.at(
            self._weighted(self._excess(predicted)), self._scale(theta)
        )

    def _random_errors(self, generator: np.random.Generator, theta: Theta | None) -> Array:
        errors = _times(self._whitening.T, generator.standard_normal(len(self.data)))
        covariance = self.error_arguments.get("covariance")
        if covariance is None:
            errors = np.divide(errors, self._precision, where=self._observed, out=errors)
        else:
            errors = covariance @ errors
        if (nuisance := self._nuisance) is not None:
            errors += nuisance.effects @ generator.standard_normal(len(nuisance.names))
        return self._scale(theta) * errors

    def standard_residuals(self, predicted: Array, theta: Theta | None = None) -> Residuals:
        """The data minus `predicted`, in standard deviations of the noise."""
        residual, sizes = -self._excess(predicted) / self._scale(theta), np.zeros(0)
        alone = self._weighted(residual) * self._sd_given_others
        if self._nuisance is not None:
            sizes, shared = self._nuisance.explain(residual[self._observed])
            residual[self._observed] -= shared
        return Residuals(_times(self._whitening, residual), alone, sizes)


def _times(matrix: Array, values: Array) -> Array:
    """A matrix, or the diagonal of one, times a vector or columns."""
    return matrix @ values if matrix.ndim == 2 else (matrix * values.T).T

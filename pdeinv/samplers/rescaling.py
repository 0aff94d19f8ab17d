"""A change of variables that lets an unknown noise level move with the field in tow.

If the field can fit few data almost exactly, the posterior is a funnel: the lower the noise
level, the narrower the directions that the data inform. Scaling those directions as a linear
model would makes every level look alike to a kernel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.inference.posterior import Evaluation, Posterior
from pdeinv.inference.preconditioner import Preconditioner

_MOST_DATA = 200  # more pin the noise level down
_WIDEST_RATIO = 1e12


def has_few_data(posterior: Posterior) -> bool:
    data = posterior.likelihood_adapter.data
    return data is not None and np.size(data) <= _MOST_DATA


def noise_levels(posterior: Posterior) -> list[Hyperparameter]:
    """The continuous hyperparameters of the likelihood alone, if its data are few."""
    levels = posterior.continuous_only_in(posterior.likelihood_adapter)
    return levels if has_few_data(posterior) else []


def precision(posterior: Posterior, predicted: Array, theta: Theta) -> float:
    """A measure of the likelihood's curvature, or 1 if it has none."""
    curvature = posterior.likelihood_adapter.linearize(predicted, theta).curvature
    value = float(curvature(np.ones_like(predicted)).sum()) if curvature else 1.0
    return value if 0 < value < math.inf else 1.0


@dataclass(frozen=True, eq=False)
class Rescaling:
    """The map from a Laplace approximation at one noise level to that at any other.

    Attributes:
        gaussian: The approximation, fitted where the data were `predicted` with `precision`.
    """

    posterior: Posterior
    gaussian: Preconditioner
    predicted: Array
    precision: float
    _last: dict[tuple[float, ...], Preconditioner] = field(default_factory=dict)

    @classmethod
    def fitted(cls, gaussian: Preconditioner, point: Evaluation) -> Rescaling:
        posterior, predicted = point.posterior, point.predicted
        return cls(posterior, gaussian, predicted, precision(posterior, predicted, point.theta))

    def at(self, theta: Theta) -> Preconditioner:
        key = tuple(theta[h.name] for h in self.posterior.hyperparameters)
        if key not in self._last:
            gaussian = self.gaussian
            ratio = precision(self.posterior, self.predicted, theta) / self.precision
            ratio = min(max(ratio, 1 / _WIDEST_RATIO), _WIDEST_RATIO)
            variances = 1 / (gaussian.scales**2 + ratio * (1 - gaussian.scales**2))
            scales = np.sqrt(variances)
            shift = (ratio * variances - scales) * gaussian.project(gaussian.centre)
            self._last.clear()
            self._last[key] = replace(gaussian, centre=shift @ gaussian.directions, scales=scales)
        return self._last[key]

    def save(self, stored: ArrayStore) -> None:
        self.gaussian.save(stored, "rescaling")
        stored.put("sampler.rescaling_predicted", self.predicted)
        stored.notes["rescaling_precision"] = self.precision

    @classmethod
    def restore(cls, stored: ArrayStore, posterior: Posterior) -> Rescaling:
        gaussian = Preconditioner.restore(stored, posterior.noise, "rescaling")
        predicted = stored.shared("sampler.rescaling_predicted", posterior.comm)
        return cls(posterior, gaussian, predicted, stored.notes["rescaling_precision"])

"""Binary labels, as the sign of a prediction plus Gaussian noise."""

import math
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter, as_model, collect_hyperparameters
from pdeinv.core.arrays import Array, finite_array
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Parameter, Theta, positive_parameter, value_of
from pdeinv.core.protocols import Misfit
from pdeinv.likelihoods.labels import check_label_count


class Probit:
    """Φ = −Σⱼ ln F(yⱼ gⱼ / sd), for the prediction g and the standard normal CDF F.

    Args:
        model: A model, or a plain function of the field.
        labels: 1 (or True) where g plus noise is positive, and 0 or −1 where it is not.
        sd: The noise's standard deviation, √γ: a number or a hyperparameter.
    """

    def __init__(self, model: Any, labels: Any, *, sd: Parameter = 1.0) -> None:
        self.model = as_model(model)
        labels = finite_array("labels", labels, ndim=1)
        found = set(labels.tolist())
        if not (found <= {0, 1} or found <= {-1, 1}):
            listed = ", ".join(f"{label:g}" for label in sorted(found)[:5])
            raise InputError(f"labels must be 0 and 1, or -1 and 1, but include {listed}.")
        check_label_count(Adapter(self.model).size, labels)
        self._signs = np.where(labels > 0, 1.0, -1.0)
        self._sd = positive_parameter("sd", sd)
        self.hyperparameters = collect_hyperparameters([self._sd])

    def _margins(self, predicted: Array, theta: Theta | None) -> Array:
        if predicted.ndim != 1:
            raise InputError(f"Probit needs one value for each label, not shape {predicted.shape}.")
        check_label_count(len(predicted), self._signs)
        return self._signs * predicted / value_of(self._sd, theta)

    def evaluate(self, predicted: Array, theta: Theta | None = None) -> float:
        from scipy.special import log_ndtr

        return -float(log_ndtr(self._margins(predicted, theta)).sum())

    def linearize(self, predicted: Array, theta: Theta | None = None) -> Misfit:
        from scipy.special import erfcx

        margins, sd = self._margins(predicted, theta), value_of(self._sd, theta)
        ratio = math.sqrt(2 / math.pi) / erfcx(-margins / math.sqrt(2))  # F′/F, in both tails
        # Far on the wrong side ratio + margins cancels, and a series takes over.
        series = 1 - 1 / np.minimum(margins, -1.0) ** 2
        second = np.where(margins < -1e3, series, ratio * (ratio + margins)) / sd**2
        return Misfit(self.evaluate(predicted, theta), -self._signs * ratio / sd, second.__mul__)

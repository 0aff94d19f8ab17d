"""Class labels as data: as the classes of a prediction, or as its sign under noise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter, as_model, collect_hyperparameters
from pdeinv.core.arrays import Array, Theta, finite_array, positive_number
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Parameter, positive_parameter, value_of
from pdeinv.core.protocols import Misfit
from pdeinv.likelihoods.joint import Summable


def _check_count(predicted: int | None, labels: Any) -> None:
    if predicted not in (None, len(labels)):
        raise InputError(
            f"The model predicts {predicted} values, but there are {len(labels)} labels."
        )


class Labels(Summable):
    """Φ = Σⱼ |S(gⱼ) − yⱼ|² / 2γ for one-hot classes: the number of wrong labels, over γ.

    A prediction g with a column for each class picks the largest. One with a single value for
    each label is cut at `levels`. There is no derivative; `Probit` has one.

    Args:
        model: A model, or a plain function of the field.
        labels: The classes, counted from zero.
        gamma: γ. The default makes the labels a hard constraint in effect, so start the chain
            from a state that fits them. If a fraction ε of the labels is wrong, and there are
            k classes, take 1/ln((k − 1)(1 − ε)/ε).
        levels: Class k is levels[k − 1] < g ≤ levels[k].
    """

    def __init__(
        self, model: Any, labels: Any, *, gamma: float = 1e-4, levels: Sequence[float] = (0.0,)
    ) -> None:
        self.model = as_model(model)
        labels = finite_array("labels", labels, ndim=1)
        if not len(labels) or ((labels < 0) | (labels % 1 != 0)).any():
            raise InputError("labels must be whole numbers that count the classes from zero.")
        _check_count(Adapter(self.model).size, labels)
        self._labels, self._last = labels.astype(np.int64), int(labels.max())
        self._gamma = positive_number("gamma", gamma)
        self._levels = finite_array("levels", levels, ndim=1)
        if (np.diff(self._levels) <= 0).any():
            raise InputError(f"levels must increase, unlike {self._levels.tolist()}.")

    def evaluate(self, predicted: Array, theta: Theta | None = None) -> float:
        _check_count(len(predicted), self._labels)
        ordered = predicted.ndim == 1
        classes = len(self._levels) + 1 if ordered else predicted.shape[1]
        if self._last >= classes:
            raise InputError(
                f"labels include {self._last}, but the prediction has only the classes "
                f"0 to {classes - 1}."
            )
        if not np.isfinite(predicted).all():
            return np.nan
        chosen = self._levels.searchsorted(predicted) if ordered else predicted.argmax(axis=1)
        return np.count_nonzero(chosen != self._labels) / self._gamma


class Probit(Summable):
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
        _check_count(Adapter(self.model).size, labels)
        self._signs = np.where(labels > 0, 1.0, -1.0)
        self._sd = positive_parameter("sd", sd)
        self.hyperparameters = collect_hyperparameters([self._sd])

    def _margins(self, predicted: Array, theta: Theta | None) -> Array:
        if predicted.ndim != 1:
            raise InputError(f"Probit needs one value for each label, not shape {predicted.shape}.")
        _check_count(len(predicted), self._signs)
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

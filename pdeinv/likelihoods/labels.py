"""Class labels, compared with the level-set classes of a prediction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter, as_model
from pdeinv.core.arrays import Array, finite_array, positive_number
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Theta


def check_label_count(predicted: int | None, labels: Any) -> None:
    if predicted not in (None, len(labels)):
        raise InputError(
            f"The model predicts {predicted} values, but there are {len(labels)} labels."
        )


class Labels:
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
        check_label_count(Adapter(self.model).size, labels)
        self._labels, self._last = labels.astype(np.int64), int(labels.max())
        self._gamma = positive_number("gamma", gamma)
        self._levels = finite_array("levels", levels, ndim=1)
        if (np.diff(self._levels) <= 0).any():
            raise InputError(f"levels must increase, unlike {self._levels.tolist()}.")

    def evaluate(self, predicted: Array, theta: Theta | None = None) -> float:
        check_label_count(len(predicted), self._labels)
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

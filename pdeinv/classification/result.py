"""What a classifier has found."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from pdeinv.core.arrays import Array, IntArray
from pdeinv.runs.run import Run


@dataclass(frozen=True, eq=False, repr=False)
class Classification:
    """The posterior of every point's class, whole on every rank.

    Attributes:
        classes: The distinct labels, sorted.
        probability: A row for each point, and a column for each of `classes`.
        labelled, labels: The numbers of the points that had labels, and those labels.
        run: The chain, with its acceptance rates, hyperparameters' traces and diagnostics.
    """

    classes: npt.NDArray[Any]
    probability: Array
    labelled: IntArray
    labels: npt.NDArray[Any]
    run: Run

    @property
    def predicted(self) -> npt.NDArray[Any]:
        """Each point's likeliest class."""
        return self.classes[self.probability.argmax(axis=1)]

    @property
    def uncertainty(self) -> Array:
        """U = 1 − k/(k − 1) ‖p − 1/k‖²: 0 for a certain class, and 1 if all k are as likely."""
        count = len(self.classes)
        return np.clip((1 - np.sum(self.probability**2, axis=1)) * count / (count - 1), 0, 1)

    def __repr__(self) -> str:
        return (
            f"Classification({len(self.probability):,} points, {len(self.classes)} classes, "
            f"{len(self.labelled):,} labels, mean uncertainty {self.uncertainty.mean():.3f})"
        )

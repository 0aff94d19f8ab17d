"""Means, variances and class counts of a stream of arrays, in constant memory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdeinv.arrays import Array, IntArray

_MOST_DRAWS = 8


class Moments:
    """Welford's updates. A value that repeats, as after a rejection, is only counted.

    Attributes:
        draws: A few of the values, evenly spaced.
    """

    def __init__(self, shape: tuple[int, ...], classes: int = 0) -> None:
        self.mean, self.squares, self.last = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        self.class_counts = np.zeros((classes, *shape))
        self.last_labels: IntArray = np.zeros(shape if classes else (0,), dtype=np.int8)
        self.draws: list[Any] = []
        self.count, self.repeats, self.stride = 0, 0, 1

    def add(self, values: Array, labels: IntArray | None, changed: bool) -> None:
        if changed or not self.repeats:
            self.settle()
            self.last = values
            if labels is not None:
                self.last_labels = labels
        self.repeats += 1
        if (self.count + self.repeats) % self.stride == 0:
            self.draws.append(values.astype(np.float32))
            if len(self.draws) == _MOST_DRAWS:
                self.draws, self.stride = self.draws[1::2], 2 * self.stride

    def settle(self) -> None:
        """Take in the repeats of the last value. A checkpoint must not, or it would round anew."""
        if not self.repeats:
            return
        total = self.count + self.repeats
        change = self.last - self.mean
        change *= self.repeats / total
        self.mean += change
        change *= change
        change *= self.count * total / self.repeats
        self.squares += change
        for label, counts in enumerate(self.class_counts):
            counts += (self.last_labels == label) * float(self.repeats)
        self.count, self.repeats = total, 0

    def save(self, put: Callable[[str, Any], None]) -> list[int]:
        """Hand over the arrays, each with a row for an entry, and return the counters."""
        put("mean", self.mean)
        put("squares", self.squares)
        put("last", self.last)
        draws = np.array(self.draws, dtype=np.float32).reshape(len(self.draws), *self.mean.shape)
        put("draws", np.moveaxis(draws, 0, -1))
        if len(self.class_counts):
            put("class_counts", self.class_counts.T)
            put("last_labels", self.last_labels)
        return [self.count, self.repeats, self.stride, len(self.class_counts)]

    @classmethod
    def restore(cls, get: Callable[[str], Any], counters: Sequence[int]) -> Moments:
        mean = get("mean")
        moments = cls(mean.shape)
        moments.count, moments.repeats, moments.stride, classes = counters
        moments.mean, moments.squares, moments.last = (
            mean.copy(),
            get("squares").copy(),
            get("last"),
        )
        moments.draws = list(np.moveaxis(get("draws"), -1, 0))
        if classes:
            moments.class_counts = get("class_counts").T.copy()
            moments.last_labels = get("last_labels")
        return moments

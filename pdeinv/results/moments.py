"""Means, variances and class counts of a stream of arrays, in constant memory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array, IntArray

_MOST_DRAWS = 8


class Spread(NamedTuple):
    """The mean and variance of so many `draws`."""

    mean: Array
    variance: Array
    draws: int


class Running:
    """A mean and the sum of squares about it, by Welford's updates."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.mean, self.squares, self.count = np.zeros(shape), np.zeros(shape), 0

    def take(self, values: Array, times: int = 1) -> None:
        total = self.count + times
        change = values - self.mean
        change *= times / total
        self.mean += change
        change *= change
        change *= self.count * total / times
        self.squares += change
        self.count = total


def pooled(parts: Sequence[Running]) -> Spread:
    total = sum(part.count for part in parts)
    mean = np.average([part.mean for part in parts], axis=0, weights=[p.count for p in parts])
    squares: Any = sum(part.squares + part.count * (part.mean - mean) ** 2 for part in parts)
    return Spread(mean, squares / max(total - 1, 1), total)


class Moments(Running):
    """Of a chain's every step. A value that repeats, as after a rejection, is only counted.

    Attributes:
        draws: A few of the values, evenly spaced.
    """

    def __init__(self, shape: tuple[int, ...], classes: int = 0) -> None:
        super().__init__(shape)
        self.last, self.class_counts = np.zeros(shape), np.zeros((classes, *shape))
        self.last_labels: IntArray = np.zeros(shape if classes else (0,), dtype=np.int8)
        self.draws: list[Any] = []
        self.repeats, self.stride = 0, 1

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
        self.take(self.last, self.repeats)
        for label, counts in enumerate(self.class_counts):
            counts += (self.last_labels == label) * float(self.repeats)
        self.repeats = 0

    def save(self, stored: ArrayStore, name: str, space: Any) -> None:
        """Keep arrays that have a row for each entry of `space`, or that are whole without one."""
        draws = np.array(self.draws, dtype=np.float32).reshape(len(self.draws), *self.mean.shape)
        arrays: dict[str, Any] = {"mean": self.mean, "squares": self.squares, "last": self.last}
        arrays["draws"] = np.moveaxis(draws, 0, -1)
        if classes := len(self.class_counts):
            arrays |= {"class_counts": self.class_counts.T, "last_labels": self.last_labels}
        for key, values in arrays.items():
            stored.put(f"{name}.{key}", values, space)
        counters = [self.count, self.repeats, self.stride, classes]
        stored.notes.setdefault("moments", {})[name] = counters

    @classmethod
    def restore(cls, stored: ArrayStore, name: str, get: Callable[[str], Any]) -> Moments:
        """`get` gives one of the stored arrays, whole or in this rank's rows."""
        mean, squares, last = (get(f"{name}.{key}").copy() for key in ("mean", "squares", "last"))
        moments = cls(mean.shape)
        moments.mean, moments.squares, moments.last = mean, squares, last
        moments.count, moments.repeats, moments.stride, classes = stored.notes["moments"][name]
        moments.draws = list(np.moveaxis(get(f"{name}.draws"), -1, 0))
        if classes:
            moments.class_counts = get(f"{name}.class_counts").T.copy()
            moments.last_labels = get(f"{name}.last_labels")
        return moments

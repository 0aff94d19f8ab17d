"""Sizes within each component of a state, and scales that take the units out of a matrix."""

from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.sparse import SparseMap

TINY = 1e-300  # added to a size, so that 0/0 is 0


class Components:
    """Sorts this rank's entries of a vector into groups that share a unit, such as pressures.

    Only numbers within one group may be compared or added. Results are the same on all ranks.

    Args:
        labels: The group of each entry, from 0 to `count` − 1.
    """

    def __init__(self, comm: MPI.Intracomm, labels: IntArray, count: int = 1) -> None:
        self.comm, self.labels, self.count = comm, labels, count
        self._members: list[Any] = (
            [np.flatnonzero(labels == c) for c in range(count)] if count > 1 else [slice(None)]
        )

    @cached_property
    def indicators(self) -> Array:
        """A column for each group, with ones at its entries."""
        return np.eye(self.count)[:, self.labels].T

    def largest(self, values: Array) -> Array:
        """The largest magnitude in each group. NaN counts as infinite."""
        if self.count == 1:
            return np.array([self.worst(values)])
        sizes = np.abs(values)
        largest = np.fmin([sizes[members].max(initial=0.0) for members in self._members], np.inf)
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
        return largest

    def worst(self, ratios: Array) -> float:
        """The largest magnitude of all, for numbers that have no unit. NaN counts as infinite."""
        worst = min(np.inf, float(np.abs(ratios).max(initial=0.0)))
        return worst if self.comm.size == 1 else self.comm.allreduce(worst, op=MPI.MAX)

    def sums(self, values: Array) -> Array:
        """The sum over each group's rows."""
        return sum_over(self.comm, np.array([values[m].sum(axis=0) for m in self._members], float))

    def typical_logs(self, sizes: Array) -> tuple[Array, Array]:
        """For each group and column, the logarithm of the median size; and the groups' lengths.

        Zeros are left out. A mean would follow the rows of a penalty, or those of mere rounding.
        """
        sums, counts = both = np.zeros((2, self.count, sizes.shape[1]))
        for label, members in enumerate(self._members):
            if len(rows := np.sort(sizes[members], axis=0)):
                counts[label] = filled = np.count_nonzero(rows, axis=0)
                medians = rows[-1 - filled // 2, np.arange(len(filled))]
                sums[label] = filled * np.log(medians.clip(TINY, 1 / TINY))
        sum_over(self.comm, both)
        return np.where(counts > 0, sums / counts.clip(1), -np.inf), counts.max(axis=1)


def equilibrate(magnitudes: SparseMap, components: Components) -> tuple[Array, Array]:
    """Factors for the rows and the columns of a matrix A, given |A|, that bring its sums near 1.

    Whatever the units, no coupling then outweighs the block that determines a component.
    """
    blocks = magnitudes.apply(components.indicators)
    if components.count > 1:
        blocks = blocks @ influences(blocks, components).max(axis=1)
    rows = _reciprocal(blocks.ravel())  # this also tames the rows of a penalty
    return rows, _reciprocal(magnitudes.adjoint(rows))


def influences(blocks: Array, components: Components) -> Array:
    """About how far each component, a row, moves when another, a column, moves by 1.

    This is elimination on the blocks' logarithmic sizes, where a sum is as large as its largest
    term. Longer components go first, since at a saddle point it is the shorter one, such as the
    pressure, whose own block may be negligible.

    Args:
        blocks: For each row of a matrix and each component, the sum of the entries' magnitudes.
    """
    logs, lengths = components.typical_logs(blocks)
    pivots, left = np.zeros((len(logs), 1)), list(np.argsort(-lengths, kind="stable"))
    while left:
        k = next((k for k in left if logs[k, k] > -np.inf), left[0])
        left.remove(k)
        pivots[k] = logs[k, k] = logs[k, k] if logs[k, k] > -np.inf else 0.0
        logs = np.maximum(logs, logs[:, k, None] - pivots[k] + logs[k])
    return np.exp(logs - pivots)


def _reciprocal(sums: Array) -> Array:
    return 1 / np.where(sums > TINY, sums, 1.0)

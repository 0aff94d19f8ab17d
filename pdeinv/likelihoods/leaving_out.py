"""What one draw says of a group of data, when all the other data are known."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray, Theta


class LeftOut(NamedTuple):
    """Each datum's distribution without its group. All are NaN for a datum that is missing.

    Attributes:
        log_density: Its sum over a group is that group's log density, constants included.
        mean, sd, dof: The centre and the scale of a Student-t, which is normal if dof is infinite.
    """

    log_density: Array
    mean: Array
    sd: Array
    dof: Array


type Leaving = Callable[[Array, Theta], LeftOut]  # of a prediction and the hyperparameters


def by_size(groups: IntArray, places: IntArray) -> list[IntArray]:
    """For each size that the groups have among these places, a row of places for each group."""
    _, numbers, sizes = np.unique(groups[places], return_inverse=True, return_counts=True)
    order = np.argsort(numbers, kind="stable")
    places, own = places[order], sizes[numbers[order]]
    return [places[own == size].reshape(-1, size) for size in np.unique(sizes)]


class NormalGroups:
    """Normal errors r with the precision P. Given the rest, a group G has the precision P_GG.

    Args:
        blocks: Pairs of what `by_size` gives, and the stack of P_GG for its rows.
    """

    def __init__(self, data: Array, blocks: Iterable[tuple[IntArray, Array]]) -> None:
        self._data, self._inverses = data, []
        self._sd, self._constant = np.full((2, len(data)), np.nan)
        for places, precision in blocks:
            covariance = np.linalg.inv(precision)
            self._inverses.append((places, covariance))
            self._sd[places] = np.sqrt(np.einsum("kgg->kg", covariance))
            shares = np.linalg.slogdet(precision)[1][:, None] / places.shape[1]
            self._constant[places] = (shares - math.log(2 * math.pi)) / 2

    def at(self, weighted: Array, scale: float = 1.0) -> LeftOut:
        """From Pr, where r is the prediction minus the data. `scale` multiplies all errors."""
        shift = np.full(len(self._data), np.nan)
        for places, covariance in self._inverses:
            shift[places] = np.einsum("kgh,kh->kg", covariance, weighted[places])
        log_density = self._constant - math.log(scale) - shift * weighted / (2 * scale**2)
        return LeftOut(log_density, self._data + shift, scale * self._sd, self._sd * np.inf)

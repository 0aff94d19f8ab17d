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
        whitened: A group's residuals, recombined so that normal errors become independent and of
            size 1. They are 0 for a Student-t, whose density never falls as steeply.
    """

    log_density: Array
    mean: Array
    sd: Array
    dof: Array
    whitened: Array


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
        self._data, self._blocks = data, []
        self._sd, self._constant = np.full((2, len(data)), np.nan)
        for places, precision in blocks:
            covariance = np.linalg.inv(precision)
            values, vectors = np.linalg.eigh(precision)
            root = vectors * np.sqrt(values.clip(min=0))[:, None] @ vectors.mT
            self._blocks.append((places, covariance, root))
            self._sd[places] = np.sqrt(np.einsum("kgg->kg", covariance))
            shares = np.linalg.slogdet(precision)[1][:, None] / places.shape[1]
            self._constant[places] = (shares - math.log(2 * math.pi)) / 2

    def at(self, weighted: Array, scale: float = 1.0) -> LeftOut:
        """From Pr, where r is the prediction minus the data. `scale` multiplies all errors."""
        shift, whitened = np.full((2, len(self._data)), np.nan)
        for places, covariance, root in self._blocks:
            shift[places] = own = np.einsum("kgh,kh->kg", covariance, weighted[places])
            whitened[places] = np.einsum("kgh,kh->kg", root, own) / scale
        log_density = self._constant - math.log(scale) - shift * weighted / (2 * scale**2)
        mean, sd = self._data + shift, scale * self._sd
        return LeftOut(log_density, mean, sd, sd * np.inf, whitened)

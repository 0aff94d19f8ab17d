"""Thinning a logger's long record, evenly in the logarithm of time."""

import numpy as np

from pdeinv.core.arrays import Array, IntArray

USUAL_PER_DECADE = 20
_LONG = 5  # A curve is thinned if it has more readings than this many decades would keep.


def thinned(times: Array, changes: Array, per_decade: int) -> IntArray:
    """The indices to keep of rising `times`: the last in each step of log time since a change.

    Readings are picked and not averaged. So each keeps its row and its error's size, and the
    bend of the curve biases none.
    """
    if not per_decade or len(times) <= _LONG * per_decade:
        return np.arange(len(times))
    period = np.searchsorted(changes, times) - 1
    since = times - changes[period]
    longest = since[np.searchsorted(period, period, "right") - 1]
    steps = np.floor(per_decade * np.log10(longest / since) + 1e-7)
    return np.flatnonzero(np.append((np.diff(steps) != 0) | (np.diff(period) != 0), True))

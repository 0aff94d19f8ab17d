"""How well each scalar of a run has mixed."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array

_FEWEST_DRAWS = 8


class Diagnostic(NamedTuple):
    """Of one scalar, over all chains. What cannot be estimated is NaN.

    Attributes:
        mcse: The Monte Carlo standard error of the mean.
        ess, ess_tail: The rank-normalised bulk and tail effective sample sizes.
        r_hat: The rank-normalised split R-hat; one chain is compared with itself in halves.
    """

    mean: float
    sd: float
    mcse: float
    ess: float
    ess_tail: float
    r_hat: float


def diagnose(traces: Mapping[str, Array], mixing: bool = True) -> dict[str, Diagnostic]:
    """For each scalar in traces of shape (chain, draw, ...), under a label such as "probe[2]".

    Without `mixing` it gives only the mean and the sd.
    """
    of = partial(_diagnose, mixing=mixing)
    return {
        name + (f"[{','.join(map(str, index))}]" if index else ""): of(trace[:, :, *index])
        for name, trace in traces.items()
        for index in np.ndindex(trace.shape[2:])
    }


def _diagnose(draws: Array, mixing: bool = True) -> Diagnostic:
    from arviz_stats.base import array_stats

    if not draws.size:
        return Diagnostic(*[math.nan] * 6)
    mean, sd = float(draws.mean()), float(draws.std())
    if not mixing or draws.shape[1] < _FEWEST_DRAWS or not 0 < np.ptp(draws) < math.inf:
        return Diagnostic(mean, sd, *[math.nan] * 4)
    # ArviZ takes a range below 1e-15 for a constant, whatever the units.
    unit = 2.0 ** math.floor(math.log2(np.ptp(draws)))
    draws = draws / unit
    halves = draws if len(draws) > 1 else draws[0, draws.shape[1] % 2 :].reshape(2, -1)
    with np.errstate(all="ignore"):
        return Diagnostic(
            mean,
            sd,
            unit * float(array_stats.mcse(draws)),
            float(array_stats.ess(draws)),
            float(array_stats.ess(draws, method="tail", prob=(0.05, 0.95))),
            float(array_stats.rhat(halves)),
        )


def worst_mixing(entries: Mapping[str, Diagnostic], most: int) -> dict[str, Diagnostic]:
    """For a table of `most` rows: the named scalars, then the arrays' entries that mix worst."""
    ranked = sorted(entries, key=lambda k: ("[" in k, np.nan_to_num(entries[k].ess, nan=np.inf)))
    shown = set(ranked[: max(most, sum("[" not in label for label in entries))])
    return {label: entry for label, entry in entries.items() if label in shown}

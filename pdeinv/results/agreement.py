"""Whether the chains agree over whole fields, of which only their running statistics are kept."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.results.data import RunData
from pdeinv.results.fields import FieldSummary

_FALSE_ALARMS = 0.01  # the chance that chains with the least ESS disagree somewhere


class Extreme(NamedTuple):
    """The worst value of a diagnostic, or NaN if there is none, and where it occurs."""

    value: float
    label: str


def _comparisons(name: str, field: FieldSummary) -> Iterator[tuple[str, Array, Array]]:
    """What is compared, with each chain's means and variances."""
    if field.chain_sds is not None:
        yield name, field.chain_means, field.chain_sds**2
    if (shares := field.chain_probabilities) is not None:
        yield f"a class's probability in {name}", shares, shares * (1 - shares)


def field_agreement(run: RunData, least_ess: float) -> tuple[Extreme, float]:
    """The worst R-hat among all places, and the most that chains with `least_ess` would show."""
    from scipy.special import chdtri

    fields = {f"the field '{name}'": field for name, field in run.fields.items()}
    if run.predicted is not None:
        fields["the predicted data"] = run.predicted
    found, places, chains = [], 0, 0
    for name, field in fields.items():
        for what, means, variances in _comparisons(name, field):
            if (chains := len(means)) < 2 or not means.size:
                continue
            if means.ndim > 1:
                means, variances = means[:, field.in_window], variances[:, field.in_window]
            with np.errstate(all="ignore"):
                between = (means - means[0]).var(axis=0, ddof=1)
                ratios = np.where(between == 0, 0.0, between / variances.mean(axis=0))
            ratios, places = np.where(np.isnan(ratios), np.inf, ratios), places + ratios.size
            row = np.unravel_index(ratios.argmax(), ratios.shape or 1)[0]
            row = field.in_window[row] if means.ndim > 1 else row
            found.append(Extreme(math.sqrt(1 + ratios.max()), f"{what} at {field.place(row)}"))
    if not found:
        return Extreme(math.nan, ""), math.nan
    quantile = chdtri(chains - 1, _FALSE_ALARMS / places) / (chains - 1)
    return max(found), math.sqrt(1 + quantile * chains / least_ess)

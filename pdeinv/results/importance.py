"""Weights that make draws of one distribution stand for another."""

import math
from contextlib import suppress

import numpy as np

from pdeinv.core.arrays import Array

HEAVY_TAIL = 0.7  # above this Pareto k, no practical number of draws is enough


def smoothed_weights(logs: Array, efficiency: float = 1.0) -> tuple[Array, float]:
    """Pareto-smoothed weights with a sum of 1, and their tail's k, or NaN if none can be fitted.

    Args:
        logs: Of the raw weights, up to a constant. A draw with −∞ gets no weight.
        efficiency: The share of their number that the draws are worth.
    """
    from arviz_stats.base import array_stats
    from scipy.special import softmax

    logs, k, counted = logs.copy(), math.nan, np.isfinite(logs)
    with np.errstate(all="ignore"), suppress(ValueError):  # too few, or the largest are all equal
        # ArviZ expects the log-likelihoods of cross-validation, and so it changes the sign.
        smoothed, tail = array_stats.psislw(-logs[counted], r_eff=efficiency)
        k = float(tail)
        if np.isfinite(smoothed).all():
            logs[counted] = smoothed
    return softmax(logs), k

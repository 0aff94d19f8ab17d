"""The Kuopio Tomography Challenge 2023: its difficulty levels and its score."""

import numpy as np

from pdeinv.core.arrays import Array

PIXELS = 256
WATER, RESISTIVE, CONDUCTIVE = 0, 1, 2
_SIGMA, _REACH, _C1, _C2 = 80, 160, 1e-4, 9e-4


def at_level(voltages: Array, injections: Array, level: int) -> Array:
    """The voltages, a row for each injection, with NaN for what a level leaves out."""
    removed, kept = 2 * (level - 1), voltages.copy()
    kept[injections[:removed].any(axis=0)] = np.nan
    kept[:, :removed] = np.nan
    return kept


def labels(estimate: Array) -> Array:
    """The challenge's classes, from conductivities relative to the water's."""
    return np.select([estimate < 1, estimate > 1], [RESISTIVE, CONDUCTIVE], WATER)


def score(found: Array, truth: Array) -> float:
    """The mean of the structural similarities of the resistive and the conductive masks."""
    return float(np.mean([_similarity(found == k, truth == k) for k in (RESISTIVE, CONDUCTIVE)]))


def _similarity(left: Array, right: Array) -> float:
    gaps = np.subtract.outer(np.arange(PIXELS), np.arange(PIXELS))
    window = np.exp(-0.5 * (gaps / _SIGMA) ** 2) * (np.abs(gaps) <= _REACH)
    window /= window.sum(axis=1, keepdims=True)
    a, b, both = (window @ mask @ window.T for mask in (left, right, left * right))
    variances = a * (1 - a) + b * (1 - b)  # a mask is its own square
    ratios = (
        (2 * a * b + _C1) / (a**2 + b**2 + _C1) * (2 * (both - a * b) + _C2) / (variances + _C2)
    )
    return float(ratios.mean())

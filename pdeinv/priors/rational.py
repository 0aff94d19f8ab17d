"""x^(−f) ≈ c + Σᵢ rᵢ / (x + sᵢ) for 0 < f < 1, to a relative error over a range of x.

The shifts sᵢ depend on the range alone, so a change of f costs no new factorisation. They follow
Zolotarev's optimal ones for f = 1/2, and the residues rᵢ are fitted by least squares.
"""

import itertools
import math
from functools import cache, lru_cache

import numpy as np

from pdeinv.core.arrays import Array

TOLERANCE = 1e-3
MOST_OCTAVES = 50  # a matrix with a wider spectrum is singular to rounding


def _terms(fraction: float, octaves: int, poles: Array) -> tuple[Array, Array]:
    """Points x as a column, and there each term of the sum over x^(−f)."""
    x = np.logspace(0, octaves, 20 + 8 * octaves, base=2)[:, None]
    return x, np.hstack([np.ones_like(x), 1 / (x + poles)]) * x**fraction


def _least_squares(terms: Array, target: Array) -> Array:
    sizes = terms.max(axis=0)
    return np.linalg.lstsq(terms / sizes, target)[0] / sizes


def _fit(fraction: float, octaves: int, poles: Array) -> tuple[Array, float]:
    """c followed by the residues, and the largest relative error."""
    x, terms = _terms(fraction, octaves, poles)
    fitted = _least_squares(terms, np.ones(len(x)))
    return fitted, float(np.abs(terms @ fitted - 1).max())


@cache
def shifts(octaves: int) -> Array:
    """As few shifts as serve every f for 1 ≤ x ≤ 2^octaves. The first is zero."""
    top = 2.0**octaves
    period = math.log(4 * math.sqrt(top))
    for count in itertools.count(max(octaves // 3, 1)):
        # Jacobi's sc², near each end of its quarter period.
        u = period * (np.arange(count) + 0.875) / (count + 0.375)
        poles = np.r_[
            0.0, np.where(u < period / 2, np.sinh(u) ** 2, top / np.sinh(period - u) ** 2)
        ]
        if all(_fit(f / 10, octaves, poles)[1] < 0.95 * TOLERANCE for f in range(1, 10)):
            break
    return poles


@lru_cache(maxsize=16)
def residues(fraction: float, octaves: int) -> tuple[float, Array]:
    """c, and an rᵢ for each of the `shifts`."""
    fitted, _ = _fit(fraction, octaves, shifts(octaves))
    return fitted[0], fitted[1:]


def residue_slopes(fraction: float, octaves: int) -> tuple[float, Array]:
    """The derivatives of `residues` with respect to f."""
    x, terms = _terms(fraction, octaves, shifts(octaves))
    # The normal equations Tᵀ(1 − Ta) = 0, differentiated with T′ = ln(x) T.
    ratios = terms @ np.r_[residues(fraction, octaves)]
    slopes = _least_squares(terms, np.log(x[:, 0]) * (1 - 2 * ratios))
    return slopes[0], slopes[1:]

"""Maps Λ from standard normal numbers to the coefficients of a series.

Each law returns the coefficients, and their derivative with respect to each ξ. All work from
the nearer tail's probability, which neither rounds to one nor underflows up to |ξ| = 37.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from pdeinv.core.arrays import Array

_TINY = 1e-250
# Stable values can exceed the floating-point range. This cap leaves room to add them up.
_LOG_LARGEST = math.log(1e290)
# Nearer to α = 1, the general formula loses more to cancellation than this rounding does.
_NEAR_CAUCHY = 1e-5
# Below this value of a gamma variable a series converges quickly, and above it a quadrature.
_SERIES_REACH, _TERMS = 4.0, 32
_laguerre = cache(lambda: np.polynomial.laguerre.laggauss(_TERMS))

# The last gives the derivatives by α and by the skewness, on demand.
type _Stable = tuple[Array, Array, Array, Callable[[], tuple[Array, Array]]]


def _density(xi: Array) -> Array:
    return np.exp(-(xi**2) / 2) / math.sqrt(2 * math.pi)


def uniform(xi: Array) -> tuple[Array, Array]:
    """Uniform on (−1, 1)."""
    return special.erf(xi / math.sqrt(2)), 2 * _density(xi)


def besov(xi: Array, q: float) -> tuple[Array, Array]:
    """The density proportional to exp(−|x|^q / 2), under which |x|^q / 2 is Gamma(1/q)."""
    if q == 2:
        return xi, np.ones_like(xi)
    scaled = np.abs(xi) / math.sqrt(2)
    central = scaled < 1.2  # SciPy inverts the upper tail ten times more slowly below this
    inside, outside = special.erf(scaled[central]), special.erfc(scaled[~central])
    gamma = np.empty_like(xi)
    if q == 1:
        gamma[central], gamma[~central] = -np.log1p(-inside), -np.log(outside)
    else:
        gamma[central] = special.gammaincinv(1 / q, inside)
        gamma[~central] = special.gammainccinv(1 / q, outside)
    size = (2 * gamma) ** (1 / q)
    half_mass = 2 ** (1 / q) * math.gamma(1 + 1 / q)
    flat = gamma < 1e-17  # for a large q, |x|^q underflows where the density is still constant
    size[flat] = half_mass * special.erf(scaled[flat])
    slope = half_mass * math.sqrt(2 / math.pi) * np.exp(gamma - scaled**2)
    return np.copysign(size, xi), slope


def besov_slope(values: Array, q: float) -> Array:
    """The derivative with respect to q of the `values` that `besov` gave, at fixed ξ."""
    shape, log_power = 1 / q, q * np.log(np.maximum(np.abs(values), _TINY))
    log_gamma = log_power - math.log(2)
    gamma = np.exp(log_gamma)
    # The quantile g moves with the shape a as d ln g / da = −(∂P/∂a) / (g ∂P/∂g).
    rate, near = np.empty_like(gamma), gamma < _SERIES_REACH
    shapes = shape + np.arange(_TERMS)
    terms, polynomial = 1 / np.cumprod(shapes), np.polynomial.polynomial.polyval
    rate[near] = polynomial(gamma[near], terms * special.digamma(shapes + 1))
    rate[near] -= log_gamma[near] * polynomial(gamma[near], terms)
    far, (nodes, weights) = gamma[~near, None], _laguerre()
    tail = (np.log(far + nodes) - special.digamma(shape)) * (1 + nodes / far) ** (shape - 1)
    rate[~near] = tail / far @ weights
    return -values * (log_power + shape * rate) / q**2


def stable(
    xi: Array, other: Array, alpha: float, skewness: Array | float
) -> tuple[Array, Array, Array]:
    """S(α, β, 1, 0) in the parameterisation S0, by the method of Chambers, Mallows and Stuck."""
    return _stable(xi, other, alpha, skewness)[:3]


def stable_slopes(
    xi: Array, other: Array, alpha: float, skewness: Array | float
) -> tuple[Array, Array]:
    """The derivatives of the values of `stable` with respect to α and β."""
    by_alpha, by_skewness = _stable(xi, other, alpha, skewness)[3]()
    return np.where(xi > 0, -by_alpha, by_alpha), by_skewness


def _stable(xi: Array, other: Array, alpha: float, skewness: Array | float) -> _Stable:
    """The angle U is written as ε − π/2. The symmetry X(ξ, β) = −X(−ξ, −β) keeps ε below π/2."""
    side = np.where(xi > 0, -1.0, 1.0)
    angle = np.maximum(math.pi * special.ndtr(-np.abs(xi)), _TINY)
    angle_slope = math.pi * _density(xi)
    exponential = np.maximum(-special.log_ndtr(-other), _TINY)
    log_slope = np.exp(exponential - other**2 / 2) / math.sqrt(2 * math.pi) / exponential
    if abs(alpha - 1) < _NEAR_CAUCHY:
        parts = _cauchy_like(angle, angle_slope, exponential, side * skewness)
    else:
        parts = _power_like(angle, angle_slope, exponential, side * skewness, alpha)
    value, by_xi, by_log, slopes = parts
    return side * value, by_xi, side * by_log * log_slope, slopes


def _cauchy_like(angle: Array, angle_slope: Array, exponential: Array, skew: Array) -> _Stable:
    """The value for α = 1, and its derivatives by ξ and by the logarithm of `exponential`."""
    sine, cosine = np.sin(angle), np.cos(angle)
    ratio = (math.pi / 2 * (1 - skew) + skew * angle) / sine
    value = -ratio * cosine - skew * (np.log(math.pi / 2 * exponential) - np.log(ratio))
    by_xi = angle_slope / sine * (ratio - 2 * skew * cosine + skew**2 / ratio)

    def slopes() -> tuple[Array, Array]:
        # The one by α is the term of first order in 1 − α of the general formula.
        u, log = angle - math.pi / 2, np.log(ratio) - np.log(math.pi / 2 * exponential)
        by_alpha = u + 2 / math.pi * (log * ratio * cosine - skew * (log + (log**2 - u**2) / 2))
        return by_alpha, 2 / math.pi * (log + u / sine * (skew / ratio - cosine))

    return 2 / math.pi * value, 2 / math.pi * by_xi, -2 / math.pi * skew, slopes


def _power_like(
    angle: Array, angle_slope: Array, exponential: Array, skew: Array, alpha: float
) -> _Stable:
    """The same for α ≠ 1, through logarithms."""
    tangent = 0.0 if alpha == 2 else math.tan(math.pi * alpha / 2)
    sign, exponent = math.copysign(1, 1 - alpha), (1 - alpha) / alpha
    # arctan(tangent) − arctan(skew·tangent), in a form that is exactly zero in a light tail.
    offset = np.arctan2((1 - skew) * tangent, 1 + skew * tangent**2)
    first, second = alpha * angle - offset, (1 - alpha) * angle + offset
    lead = sign * np.sin(first)
    lead = np.copysign(np.maximum(np.abs(lead), _TINY), lead)
    base = np.maximum(sign * np.sin(second), _TINY)
    log_size = (
        (np.log1p((skew * tangent) ** 2) / 2 - np.log(np.sin(angle))) / alpha
        + exponent * (np.log(base) - np.log(exponential))
        + np.log(np.abs(lead))
    )
    value = np.copysign(np.exp(np.minimum(log_size, _LOG_LARGEST)), lead)
    log_by_xi = angle_slope * (
        sign * alpha * np.cos(first) / lead
        + sign * exponent * (1 - alpha) * np.cos(second) / base
        - 1 / (alpha * np.tan(angle))
    )
    moving = np.where(log_size < _LOG_LARGEST, value, 0.0)

    def slopes() -> tuple[Array, Array]:
        shift = skew * tangent
        secant = 1 + shift**2  # squared
        by_first = moving * sign * (np.cos(first) / lead - exponent * np.cos(second) / base)
        by_shift = moving * shift / (alpha * secant) - 1
        logs = np.log(secant) / 2 - np.log(np.sin(angle)) + np.log(base) - np.log(exponential)
        offset_by_alpha = math.pi / 2 * (1 - skew) * (1 - shift * tangent) / secant
        by_alpha = (
            by_first * (angle - offset_by_alpha)
            + by_shift * skew * math.pi / 2 * (1 + tangent**2)
            - moving * logs / alpha**2
        )
        return by_alpha, tangent * (by_first / secant + by_shift)

    return value - skew * tangent, moving * log_by_xi, -exponent * moving, slopes

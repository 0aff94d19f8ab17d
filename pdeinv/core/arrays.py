"""Names of numeric types, and checks of arguments that name the argument when they fail."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from pdeinv.core.errors import InputError

type Array = npt.NDArray[np.float64]
type IntArray = npt.NDArray[np.integer[Any]]
type BoolArray = npt.NDArray[np.bool_]
type Theta = Mapping[str, float]  # the hyperparameters' values by name


def unmasked(values: Any) -> Any:
    """A masked array with NaN for what is masked, which `np.array` would take at face value."""
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values


def finite_array(name: str, values: Any, ndim: int | None = None) -> Array:
    """`values` as a new array of finite floats."""
    try:
        array = np.array(unmasked(values), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in rows of equal length.") from None
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but has shape {array.shape}.")
    if not np.isfinite(array).all():
        first = int(np.flatnonzero(~np.isfinite(array))[0])
        raise InputError(f"{name} must be finite, but entry {first + 1} is {array.flat[first]}.")
    return array


def array_with_gaps(name: str, values: Any, ndim: int | None = None) -> Array:
    """`values` as a new array of floats, which are finite or, where missing or masked, NaN."""
    try:
        array = np.array(unmasked(values), dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers.") from None
    finite_array(name, np.where(np.isnan(array), 0.0, array), ndim)
    return array


def inside_box(points: Any, box: Any) -> BoolArray:
    """Which rows of coordinates lie between a box's lowest and highest corner, or on its sides."""
    return ((box[0] <= points) & (points <= box[1])).all(axis=1)


def finite_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    if finite_number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return float(value)


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)

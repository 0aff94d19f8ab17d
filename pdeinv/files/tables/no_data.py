"""Numbers that programs and people write for a missing value."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import notice
from pdeinv.files.tables.table_file import TableFile

_DIGITS = re.compile(r"(9{2,}|8{3,}|7{4,})(\.(9+|8+|7+|25))?")
# The ends of integer types; and Surfer's, netCDF's and those of floating-point types, by size.
_INTEGERS = (32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1)
_HUGE = 1e20


def _is_code(value: float, others: Array) -> bool:
    """Whether one of the usual codes stands out from the other values. The fewer its digits, the
    likelier it was measured, and the further out it must be."""
    size = abs(value)
    if not len(others):
        return size >= 1e30 or (value < -900 and not (size >= _HUGE or _is_power(size)))
    if size >= _HUGE or _is_power(size):
        return bool(size > 1e4 * np.abs(others).max())
    gap = np.abs(others - value).min()
    if size > 1000 or value < -900:
        return bool(gap > 0.1 * size)
    return bool(
        (len(others) > 1 or size > 100 * np.abs(others).max())
        and gap > max(0.25 * size, 3 * np.ptp(others))
    )


def _is_power(size: float) -> bool:
    return re.fullmatch(r"(1\.0000|9\.9+0*)e\+\d+", f"{size:.4e}") is not None and size >= 1e9


def codes_in(values: Array) -> list[float]:
    """The values that look like no-data codes."""
    values = values[np.isfinite(values)]
    sizes = np.abs(values)
    # A quick sieve, since a table may have millions of rows.
    leading = sizes / 10 ** np.floor(np.log10(sizes.clip(min=1)))
    close = np.isin(leading.round(2), (1, 7.78, 8.88, 8.89, 9.9, 9.99, 10)) & (sizes >= 99)
    sieved = np.unique(values[close | np.isin(sizes, _INTEGERS) | (sizes >= _HUGE)]).tolist()
    usual = [
        value
        for value in sieved
        if abs(value) >= _HUGE
        or abs(value) in _INTEGERS
        or _is_power(abs(value))
        or _DIGITS.fullmatch(f"{abs(value):.7g}" if abs(value) < 1e7 else f"{abs(value):.0f}")
    ]
    others = values[~np.isin(values, usual)]
    if len(usual) > 8:  # No file has so many codes: these are its values.
        return []
    # A value that does not stand out is a measurement, to compare the larger ones with.
    codes = []
    for value in sorted(usual, key=abs):
        if _is_code(value, others):
            codes.append(value)
        else:
            others = np.append(others, value)
    return codes


def without_missing(file: TableFile, values: Array) -> Array:
    """`values` with NaN for the numbers that the user has declared `missing`."""
    for code in file.missing:
        if not isinstance(code, str):  # A code that was stored in single precision is a little off.
            tolerance = 0 if abs(code) < 1e10 and code % 1 == 0 else 1e-7 * abs(code)
            values = np.where(np.abs(values / 2 - code / 2) <= tolerance / 2, np.nan, values)
    return values


def without_codes(
    file: TableFile, name: str, values: Array, places: Callable[[Any], str], measured: bool
) -> Array:
    """Give a notice of each likely code, and put NaN for those that are beyond doubt.

    Args:
        places: Names the rows that a mask of the values selects.
        measured: Whether the values are data, of which a huge code can only be a missing one.
    """
    for code in codes_in(values):
        coded = values == code
        certain = measured and abs(code) >= _HUGE and (np.abs(values) < _HUGE).any()
        shown = int(code) if abs(code) < 1e10 and code % 1 == 0 else code
        remedy = file.remedy("missing", [shown])
        notice(
            f"{file}: {name} is {shown} in {places(coded)}, which looks like a no-data code"
            + (
                f" and was taken for a missing value. To say so yourself, give {remedy}."
                if certain
                else f" but was read as a number. If it marks a missing value, give {remedy}."
            )
        )
        if certain:
            values = np.where(coded, np.nan, values)
    return values

"""Patterns of injected currents and of measured voltages: a row an electrode, a column each."""

import re
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, finite_array
from pdeinv.core.errors import InputError, unknown_name

NAMES = ("adjacent", "opposite", "skip-N", "trigonometric", "electrodes")
# Of a pattern's largest entry: files hold currents rounded to a few digits.
_IMBALANCE = 1e-3


def pattern_matrix(kind: str, patterns: Any, count: int) -> Array:
    """Named or given "injections" or "measurements" for `count` electrodes."""
    matrix = _named(kind, patterns, count) if isinstance(patterns, str) else patterns
    matrix = finite_array(kind, matrix)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != count or not matrix.size:
        hint = " Transpose it." if matrix.shape[1:] == (count,) else ""
        raise InputError(
            f"{kind} must have a row for each of the {count} electrodes and a column for each "
            f"pattern, not the shape {matrix.shape}.{hint}"
        )
    sums, sizes = matrix.sum(axis=0), np.abs(matrix).max(axis=0)
    if kind == "injections" and (unbalanced := np.abs(sums) > _IMBALANCE * sizes).any():
        first = int(unbalanced.argmax())
        raise InputError(f"The currents of injection {first + 1} sum to {sums[first]:g}, not zero.")
    balanced = matrix - sums / count
    if np.abs(balanced).max() <= 1e-12 * sizes.max():
        raise InputError(f"{kind} has no pattern that tells two electrodes apart.")
    return balanced if kind == "injections" else matrix


def _named(kind: str, name: str, count: int) -> Array:
    identity = np.eye(count)
    if name == "electrodes" and kind == "measurements":
        return identity
    if name == "trigonometric":
        angles = np.outer(np.arange(count), np.arange(1, count // 2 + 1)) * 2 * np.pi / count
        return np.hstack([np.cos(angles), np.sin(angles)])[:, : count - 1]
    if name == "opposite":
        if count % 2:
            raise InputError(f"The pattern 'opposite' needs an even number of electrodes: {count}.")
        return (identity - np.roll(identity, count // 2, axis=0))[:, : count // 2]
    if skip := re.fullmatch(r"skip-(\d{1,6})", "skip-0" if name == "adjacent" else name):
        if int(skip[1]) > count - 2:
            raise InputError(f"The pattern '{name}' needs more than {count} electrodes.")
        return identity - np.roll(identity, int(skip[1]) + 1, axis=0)
    raise unknown_name(f"pattern of {kind}", name, NAMES if kind == "measurements" else NAMES[:-1])

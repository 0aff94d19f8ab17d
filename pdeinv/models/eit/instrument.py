"""An instrument's patterns, and its data from the body's resistances between a few of them."""

import re
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, finite_array
from pdeinv.core.errors import InputError, unknown_name

GROUNDS = ("mean", "sink")
NAMES = ("adjacent", "opposite", "skip-N", "trigonometric", "electrodes")
# Of a pattern's largest entry: files hold currents rounded to a few digits.
_IMBALANCE = 1e-3


class Instrument:
    """Injects currents, grounds the voltages and weights them into measurements.

    Attributes:
        basis: Orthonormal currents of zero sum, as columns, that span all patterns.
        driven: How many of them, from the first, span the injections.
        grounds: For each injection, the weights of the voltages that average to zero.
    """

    def __init__(self, injections: Array, measurements: Array, ground: str) -> None:
        if ground not in GROUNDS:
            raise unknown_name("ground", ground, GROUNDS)
        count, patterns = injections.shape
        self.ground, self._measurements = ground, measurements
        self.grounds = np.full((patterns, count), 1 / count)
        if ground == "sink":
            self.grounds = np.eye(count)[injections.argmin(axis=0)]
        sensed = measurements
        if np.abs(measurements.sum(axis=0)).max() > 1e-12 * np.abs(measurements).max():
            sensed = np.hstack([measurements, self.grounds.T])
        driven = _independent(injections, np.full((count, 1), count**-0.5))
        known = np.column_stack([driven, np.full(count, count**-0.5)])
        self.basis = np.hstack([driven, _independent(sensed, known)])
        self.driven = driven.shape[1]
        self._injected = injections.T @ driven

    def grounded(self, voltages: Array) -> Array:
        """Voltages, with a row for each injection, against the ground."""
        return voltages - (voltages * self.grounds).sum(axis=-1, keepdims=True)

    def data(self, resistances: Array) -> Array:
        """The data, from the resistances between the driven patterns and all of the basis."""
        voltages = self._injected @ resistances @ self.basis.T
        return (self.grounded(voltages) @ self._measurements).ravel()

    def adjoint(self, weights: Array) -> Array:
        """The transpose of `data`."""
        on_voltages = weights.reshape(len(self.grounds), -1) @ self._measurements.T
        on_voltages -= on_voltages.sum(axis=1, keepdims=True) * self.grounds
        return self._injected.T @ on_voltages @ self.basis


def _independent(patterns: Array, known: Array) -> Array:
    """Orthonormal columns that span `patterns`, beyond what the orthonormal `known` spans."""
    patterns = patterns / np.maximum(np.linalg.norm(patterns, axis=0), np.finfo(float).tiny)
    vectors, strengths, _ = np.linalg.svd(patterns - known @ (known.T @ patterns), False)
    return vectors[:, strengths > 1e-10]


def pattern_matrix(kind: str, patterns: Any, count: int) -> Array:
    """Named or given "injections" or "measurements" as a row for each of `count` electrodes."""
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

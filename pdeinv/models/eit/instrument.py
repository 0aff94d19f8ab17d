"""From the body's resistances between a few independent patterns to all of an instrument's data."""

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import unknown_name

GROUNDS = ("mean", "sink")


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

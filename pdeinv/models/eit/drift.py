"""What an instrument's drift and miscalibration add to its data, as linear nuisance effects.

An effect is a column with an entry for each datum. Voltages and data have a row an injection.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, finite_number
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.models.eit.instrument import Instrument
from pdeinv.models.eit.model import EIT

_MODES = 64
_HALF_WAVES = 2.5  # across the body; the spectrum falls off beyond


class Drift(NamedTuple):
    """Standard deviations, as fractions.

    Attributes:
        background: Of the whole body's conductivity, as with the water's temperature or depth.
            It scales the data and the reference's misfit independently.
        unevenness: Of the conductivity from place to place, smoothly, as with a tilted tank.
        contact: Of the contact resistances, against the resistance that a driven electrode
            sees. They change together, one by one, and from one injection to the next.
        gain: Of each injection's current and each voltage channel's gain, since the reference.
        gain_error: Of each channel's and each measurement's gain, in both measurements alike.
    """

    background: float = 0.0
    unevenness: float = 0.0
    contact: float = 0.0
    gain: float = 0.0
    gain_error: float = 0.0

    @classmethod
    def from_names(cls, values: Mapping[str, float]) -> Drift:
        for name, value in values.items():
            if name not in cls._fields:
                raise unknown_name("kind of drift", name, cls._fields)
            if not 0 <= finite_number(name, value) <= 1:
                raise InputError(f"{name} must be a fraction from 0 to 1, not {value}.")
        return cls(**values)

    def effects(self, model: EIT, data: Array, signal: Array, misfit: Array) -> Any:
        """The effects by kind, or None. Of the measured `data`, `signal` is what the model must
        explain, and `misfit` is what the model leaves unexplained of the reference.
        """
        if not any(self):
            return None
        instrument, weights, currents = model.instrument, model.measurements, model.injections.T
        data, signal = (values.reshape(len(currents), -1) for values in (data, signal))
        voltages, changes = (_voltages(model, values) for values in (data, signal))
        data, signal = np.nan_to_num(data), np.nan_to_num(signal)

        centred = voltages - voltages.mean(axis=1, keepdims=True)
        carrying = currents * centred.any(axis=1, keepdims=True)
        drops = self.contact * currents * np.sum(centred * carrying) / np.sum(carrying**2)
        contacts = contact_effects(instrument, drops, weights)
        sides = [instrument.grounded(drops * (sign * drops > 0)) @ weights for sign in (1, -1)]
        # The signal has no free factor of its own: shrinking it would shrink its noise too, and
        # so favour objects that are too small.
        waves = _smooth_changes(model) if self.unevenness else []
        each_measurement = (signal[:, :, None] * np.eye(signal.shape[1])).reshape(data.size, -1)
        return {
            "the drift of the background": self.background * data.ravel(),
            "the drift of the reference's misfit": self.background * misfit,
            "the unevenness": self.unevenness * np.reshape(waves, (-1, data.size)).T,
            "the drift of all contacts": contacts.sum(axis=1),
            "the drift of each contact": contacts,
            "the drift of each injection's source contacts": injection_effects(sides[0]),
            "the drift of each injection's sink contacts": injection_effects(sides[1]),
            "the drift of each injection's gain": self.gain * injection_effects(data),
            "the drift of each channel's gain": self.gain * channel_effects(voltages, weights),
            "each channel's gain_error": self.gain_error * channel_effects(changes, weights),
            "each measurement's gain_error": self.gain_error * each_measurement,
        }


def _smooth_changes(model: EIT) -> list[Array]:
    """The effects of the longest cosine waves of a random conductivity with unit variance."""
    mesh = model.mesh
    lower, sides = mesh.bounds[0], np.ptp(mesh.bounds, axis=0)
    sides = sides.clip(min=1e-9 * sides.max())  # a plane in space has no thickness
    angles = np.pi * (mesh.cells.points - lower) / sides
    waves = np.indices((_MODES // 4,) * len(sides)).reshape(len(sides), -1).T[1:]
    squares = ((waves * sides.max() / sides) ** 2).sum(axis=1)
    longest = np.argsort(squares.round(6), kind="stable")[:_MODES]
    amplitudes = 1 / (_HALF_WAVES**2 + squares[longest])
    amplitudes *= 2 ** (np.count_nonzero(waves[longest], axis=1) / 2) / np.linalg.norm(amplitudes)
    jacobian: Any = model.linearize(np.ones(mesh.cell_count)).jacobian
    pairs = zip(amplitudes, waves[longest], strict=True)
    return [amplitude * jacobian(np.cos(angles * wave).prod(axis=1)) for amplitude, wave in pairs]


def injection_effects(data: Array) -> Array:
    """Of a gain on each injection."""
    return (data[:, :, None] * np.eye(len(data))[:, None, :]).reshape(data.size, -1)


def channel_effects(voltages: Array, weights: Array) -> Array:
    """Of a gain on each electrode's voltage, before the measurements' `weights`."""
    return (voltages[:, None, :] * weights.T).reshape(-1, len(weights))


def contact_effects(instrument: Instrument, currents: Array, weights: Array) -> Array:
    """Of a unit resistance in series with each electrode."""
    drops = instrument.grounded(currents * np.eye(len(weights))[:, None, :])
    return (drops @ weights).reshape(len(weights), -1).T


def _voltages(model: EIT, data: Array) -> Array:
    """The smallest voltages that explain the data that are not missing, against the ground."""
    voltages = np.zeros(model.injections.T.shape)
    for row, values in zip(voltages, data, strict=True):
        if (kept := ~np.isnan(values)).any():
            # The cut-off keeps unequal gains from passing for a measurement of the mean.
            row[:] = np.linalg.lstsq(model.measurements.T[kept], values[kept], rcond=0.01)[0]
    return model.instrument.grounded(voltages)

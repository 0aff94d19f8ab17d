"""The data beside their predictions."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.data_notes import DataNotes, own_sensors
from pdeinv.core.errors import InputError
from pdeinv.results.data import RunData
from pdeinv.results.moments import Spread


class Comparison(NamedTuple):
    """The data that are not missing.

    Attributes:
        numbers: Their places among all the data.
        predicted, spread: The posterior's mean and standard deviation of each prediction.
        noise: None where the likelihood does not tell it.
        whitened, alone: As in `Residuals`, over the draws. Without `noise`, in the data's units.
        sensors, times: Of all the data, if each has one. They are NaN in a kind that has none.
    """

    numbers: IntArray
    observed: Array
    predicted: Array
    spread: Array
    noise: Array | None
    whitened: Spread
    alone: Spread
    notes: DataNotes
    sensors: Array | None = None
    times: Array | None = None

    @property
    def residuals(self) -> Array:
        """Observed minus predicted, each in standard deviations of its own noise."""
        return (self.observed - self.predicted) / (1.0 if self.noise is None else self.noise)

    @property
    def independent(self) -> bool:
        """Whether the likelihood takes the errors to be so."""
        return np.allclose(self.whitened.mean, self.alone.mean, rtol=1e-9, atol=1e-9)

    @property
    def in_time(self) -> bool:
        """Whether the data are readings along curves."""
        return self.times is not None and bool(np.isfinite(self.times[self.numbers]).all())

    def by_kind(self) -> Iterator[tuple[str, "Comparison"]]:
        """Each kind of data by its name, which is empty if there is only one."""
        for kind, own, notes in self.notes.by_kind(self.numbers):
            yield kind, self.only(own)._replace(notes=notes)

    def label(self, index: int) -> str:
        return self.notes.label(int(self.numbers[index]), self.sensors)

    def only(self, kept: Any) -> "Comparison":
        """Of those data that a mask keeps."""
        arrays = (None if each is None else each[kept] for each in self[:5])
        spreads = (Spread(s.mean[kept], s.variance[kept], s.draws) for s in self[5:7])
        return Comparison(*arrays, *spreads, *self[7:])  # type: ignore[arg-type,call-arg]


def compare(run: RunData) -> Comparison:
    if run.data is not None and run.predicted is None:
        raise InputError("The run has no predictions yet: it is in its warm-up.")
    if run.data is None or run.predicted is None or not _alike(run.data, run.predicted.mean):
        raise InputError("The likelihood has no data that compare with the model's predictions.")
    if not (present := np.isfinite(run.data).ravel()).any():
        raise InputError("All the data are missing.")
    noise, size, record = None, run.data.size, run.fit_record
    if run.noise_sd is not None and run.noise_sd.size in (1, size):
        noise = np.broadcast_to(run.noise_sd.ravel(), size)
    observed, predicted, spread = (
        c.ravel() for c in (run.data, run.predicted.mean, run.predicted.sd)
    )
    # For a likelihood that gives no residuals of its own
    unit = 1.0 if noise is None else np.where(present, noise, 1.0)
    plain = Spread((observed - predicted) / unit, (spread / unit) ** 2, run.chains * run.draws)
    whitened, alone = (record.spreads.get(name, plain) for name in ("whitened", "alone"))
    columns = np.arange(size), observed, predicted, spread, noise, whitened, alone
    times = run.times if run.times is not None and run.times.shape == (size,) else None
    return Comparison(*columns, record.notes, own_sensors(run.sensors, size), times).only(present)


def _alike(data: Array, predicted: Array) -> bool:
    return data.size == predicted.size and data.dtype.kind in "biuf"

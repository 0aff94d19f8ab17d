"""Keeping some of a chain's draws whole, so that the posterior can be asked later."""

import math
import struct
from dataclasses import asdict
from pathlib import Path

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array
from pdeinv.core.atomic import flush_to_disk
from pdeinv.inference.posterior import Evaluation, Posterior
from pdeinv.parallel.failure import together
from pdeinv.runs.draw_files import KEPT, DrawFormat, Record, delete_draws, write_draws
from pdeinv.runs.settings import Settings

_SURPLUS = math.sqrt(2)  # a chain holds from half its most to all of it, so keep_draws on average
_BUFFER_BYTES = 2**22  # for all chains together; a signal may leave little time to write it


class Keeper:
    """Which draws it keeps depends only on their numbers. It solves nothing.

    Attributes:
        folder: The chain's own, or None to hold all in memory.
        records: By the draw's number, those that are not written yet; on the chain's first rank.
    """

    def __init__(self, posterior: Posterior, settings: Settings) -> None:
        self._posterior, self._settings, self._comm = posterior, settings, posterior.comm
        self.folder: Path | None = None
        self.records: dict[int, Record] = {}
        self._waiting, self._outdated = 0, 1.0  # in bytes; the stride below which files must go
        self._unflushed: set[Path] = set()
        self._last: tuple[Evaluation, bytes, bytes] | None = None

    def begin(self, point: Evaluation, draws: int, stored: ArrayStore | None = None) -> None:
        """Get ready at the chain's first state, or at a checkpoint that has this many draws."""
        posterior, settings = self._posterior, self._settings
        names, shape = [h.name for h in posterior.hyperparameters], _numbers(point).shape
        self._form = DrawFormat(names, list(shape), posterior.noise.size, first=draws + 1)
        if stored is not None and stored.notes.get(KEPT):
            self._form = DrawFormat(**stored.notes[KEPT])
        self._wanted = math.ceil(_SURPLUS * settings.keep_draws / settings.chains)
        room = settings.keep_megabytes * 1e6 / (settings.chains * self._form.record_bytes)
        self._most = int(min(self._wanted, room))

    def shortfall(self) -> str | None:
        """What to tell the user if the budget is going to cost draws."""
        settings, megabytes = self._settings, self._form.record_bytes / 1e6
        needed = self._wanted if settings.open_ended else min(self._wanted, settings.draws)
        if self._most >= needed:
            return None
        count = f"at most {self._most * settings.chains:,} draws are" if self._most else "none is"
        return (
            f"A kept draw takes {megabytes:.2g} MB, and keep_megabytes is "
            f"{settings.keep_megabytes:g}, so {count} kept for later predictions. To keep about "
            f"{settings.keep_draws:,}, allow {math.ceil(needed * settings.chains * megabytes):,}."
        )

    def clear(self) -> None:
        """The draws so far become warm-up."""
        self._form.first = self._form.stride = 1
        self.records, self._waiting, self._outdated = {}, 0, math.inf

    def add(self, point: Evaluation, number: int, step: int) -> None:
        """Take in a draw, whose number counts from 1 at the end of the warm-up."""
        form = self._form
        if number % form.stride or not self._most:
            return
        if len(form.numbers(number)) > self._most:
            form.stride *= 2
            self._outdated = max(self._outdated, form.stride)
            self.records = {n: own for n, own in self.records.items() if n % form.stride == 0}
            if number % form.stride:
                return
        if self._last is None or self._last[0] is not point:
            self._last = point, *self._packed(point)
        _, values, noise = self._last
        if self._comm.rank == 0:
            self.records[number] = step, values, noise
        self._waiting += len(values) + 8 * form.noise_size
        if self._waiting * self._settings.chains > _BUFFER_BYTES:
            self.write()

    def _packed(self, point: Evaluation) -> tuple[bytes, bytes]:
        layout, theta, predicted = self._posterior.noise, point.theta, _numbers(point)
        noise = point.noise[: layout.local_size]  # without the scores that a kernel may append
        if self._comm.size > 1:  # one rank's entries are in natural order already
            noise = layout.space.gather(noise)
        if list(predicted.shape) != self._form.shape:
            predicted = np.full(self._form.shape, np.nan)
        names = self._form.names
        values = struct.pack(f"<{len(names)}d", *(theta[name] for name in names))
        packed = b"" if noise is None else np.asarray(noise, "<f8").tobytes()
        return values + predicted.tobytes(), packed

    def write(self) -> None:
        """Bring the files up to date, so that they outlast a kill. For all the chain's ranks."""
        if self.folder is None or not (self._waiting or self._outdated > 1):
            return
        with together(self._comm):
            if self._comm.rank == 0:
                if self._outdated > 1:
                    delete_draws(self.folder, self._outdated)
                self._unflushed.update(write_draws(self.folder, self._form, self.records))
        self.records, self._waiting, self._outdated = {}, 0, 1

    def flush(self) -> None:
        """Make what is written outlast a power cut. For the chain's first rank."""
        if paths := [path for path in self._unflushed if path.exists()]:
            flush_to_disk(*paths)
        self._unflushed.clear()

    def save(self, stored: ArrayStore) -> None:
        stored.notes[KEPT] = asdict(self._form) if self._most else None


def _numbers(point: Evaluation) -> Array:
    """The predicted data; or none, if a user's model hands its likelihood something else."""
    try:
        return np.asarray(point.predicted).astype("<f8", casting="same_kind", copy=False)
    except (TypeError, ValueError):
        return np.zeros(0)

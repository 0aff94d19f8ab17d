"""A chain's files: its two latest checkpoints, and a trace that only grows."""

import os
import zlib
from pathlib import Path

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.atomic import flush_to_disk, storing
from pdeinv.core.errors import DamagedFileError, notice
from pdeinv.results.pooling import ChainRecord

SAMPLER_ARRAYS = "sampler."  # the start of their names; results need none of them


class ChainFiles:
    """A checkpoint names the length and checksum of its trace; whatever follows is ignored.

    One that is written outlasts a kill, and one that is then flushed a power cut. Only a flushed
    one becomes the previous checkpoint, so there is always one to fall back on.
    """

    def __init__(self, run_folder: Path, number: int) -> None:
        self.folder = run_folder / "chains" / str(number)
        self._latest = self.folder / "checkpoint.npz"
        self._previous = self.folder / "previous.npz"
        self._trace = self.folder / "trace.f64"
        self._length, self._checksum, self._latest_is_safe = 0, 0, True
        self._unflushed = False

    def write(self, checkpoint: ArrayStore, new_rows: bytes) -> None:
        length, checksum = self._length + len(new_rows), zlib.crc32(new_rows, self._checksum)
        with storing(self._trace):
            self.folder.mkdir(parents=True, exist_ok=True)
            with os.fdopen(os.open(self._trace, os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
                file.seek(self._length)
                file.write(new_rows)
                file.truncate()
        notes = {**checkpoint.notes, "trace": {"bytes": length, "crc32": checksum}}
        keep_as = self._previous if self._latest_is_safe else None
        # The very first has nothing to fall back on, so it must not appear before it is whole.
        if first := not (self._latest.exists() or self._previous.exists()):
            flush_to_disk(self._trace)
        ArrayStore(notes, checkpoint.arrays).write(self._latest, keep_as, flush=first)
        self._length, self._checksum = length, checksum
        self._latest_is_safe, self._unflushed = first, not first

    def flush(self) -> None:
        if self._unflushed:
            flush_to_disk(self._trace, self._latest)
            self._latest_is_safe, self._unflushed = True, False

    def read(self, skip: str | tuple[str, ...] = ()) -> ChainRecord | None:
        """The latest checkpoint that is intact, or None if the chain has never written one."""
        damage = []
        for path in (self._latest, self._previous):
            try:
                record = self._verified(ArrayStore.read(path, skip))
            except DamagedFileError as error:
                if path.exists():  # asked only now, since a running chain renames its files
                    damage.append(str(error))
                continue
            if damage:
                self._latest_is_safe = False
                step = record.checkpoint.notes["steps"]
                notice(f"{damage[0]} Going back to the checkpoint before it, at step {step}.")
            return record
        if damage:
            raise DamagedFileError(
                f"{damage[0]} No earlier checkpoint is usable. Restore {self.folder} from a "
                "copy, or delete it to run that chain again from its start."
            )
        return None

    def saved_trace(self) -> bytes:
        """The rows that the latest checkpoint holds."""
        return self._read_trace(self._length, self._checksum)

    def _verified(self, checkpoint: ArrayStore) -> ChainRecord:
        length, checksum = (checkpoint.notes["trace"][key] for key in ("bytes", "crc32"))
        trace = self._read_trace(length, checksum)
        self._length, self._checksum = length, checksum
        return ChainRecord(checkpoint, trace)

    def _read_trace(self, length: int, checksum: int) -> bytes:
        try:
            with self._trace.open("rb") as file:
                trace = file.read(length)
        except OSError as error:
            raise DamagedFileError(f"Cannot read {self._trace}: {error.strerror}.") from None
        if (len(trace), zlib.crc32(trace)) != (length, checksum):
            raise DamagedFileError(f"{self._trace} is damaged (its checksum is wrong).")
        return trace

"""The run folder: its lock, and replacing one run by another. For one rank only."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pdeinv.core.atomic import storing
from pdeinv.core.errors import InputError, notice
from pdeinv.results.data import FORMAT_VERSION
from pdeinv.runs.lock import LOCK, FolderLock
from pdeinv.runs.record import new_record, parse_record, write_record

RECORD, SETUP, START, INPUTS = "run.json", "setup.npz", "start.npz", "inputs"
VALIDATION = "validation"
# A run that replaces another waits in a subfolder, whose name tells how far it has come.
_IN_SETUP, _STARTED, _MOVING = ".next", ".started", ".moving"
# All that a run writes, and so all that replacing it may delete.
_CONTENTS = (
    *(RECORD, "chains", SETUP, START, INPUTS, "posterior.nc", "summary.json", "report.html"),
    *("fields.xdmf", "fields.h5", "fields_[0-9].xdmf", "fields_[0-9].h5"),
)


def read_record(path: Path) -> dict[str, Any]:
    if os.path.isfile(path / RECORD):  # noqa: PTH113 (Path.is_file raises without permission)
        return parse_record(path / RECORD)
    if any(os.access(path / name, os.F_OK) for name in (_STARTED, _MOVING)):
        raise InputError(f"The run in {path} has not reached its first checkpoint: resume it.")
    advice = " It was stopped as it began: start it again." * os.access(path / LOCK, os.F_OK)
    raise InputError(f"{path} holds no run: there is no {RECORD} in it.{advice}")


def spare_inputs(folder: Path, out: Path) -> None:
    """Refuse to write over what a run has read, or over one of its own files, under any name."""
    if not (os.path.exists(out) and os.path.exists(folder / RECORD)):  # noqa: PTH110 (as above)
        return
    inputs = [entry for own in read_record(folder).get("inputs", {}).values() for entry in own]
    originals = [folder.resolve() / entry["original"] for entry in inputs]
    parts = *_contents(folder), *_refits(folder)
    own = [file for found in parts for file in (found, *found.rglob("*"))]
    for what, files in [("an input of the run", originals), ("part of the run", own)]:
        if any(os.path.exists(file) and out.samefile(file) for file in files):  # noqa: PTH110
            raise InputError(f"{out} is {what}: choose another name.")


class RunFolder:
    """A folder that this process alone may write to, until `release`.

    Attributes:
        writing_to: Where files go. A run that replaces another waits in a subfolder until it has
            started, so that bad input never costs the old one.
    """

    def __init__(self, path: Path) -> None:
        self.path = self.writing_to = path
        self.record: dict[str, Any] = {}
        self._provisional = False
        try:
            self._made_folder, self._was_ours = not path.exists(), (path / LOCK).exists()
            path.mkdir(parents=True, exist_ok=True)
            self._lock = FolderLock(path)
        except OSError as error:
            raise InputError(f"Cannot use {path} as a run folder: {error.strerror}.") from None

    @classmethod
    def create(cls, path: Path, force: bool) -> RunFolder:
        return cls(path)._opened(lambda folder: folder._make_room(force))

    @classmethod
    def reopen(cls, path: Path) -> RunFolder:
        if not os.access(path / LOCK, os.F_OK):
            read_record(path)  # leave no lock in a folder that is not a run's
        return cls(path)._opened(cls._read)

    def _opened(self, prepare: Callable[[RunFolder], None]) -> RunFolder:
        try:
            self._finish_replacing()
            prepare(self)
        except BaseException:
            self.release(failed=True)
            raise
        return self

    def _read(self) -> None:
        self.record = read_record(self.path)
        if (self.path / _IN_SETUP).exists():
            shutil.rmtree(self.path / _IN_SETUP, ignore_errors=True)
            notice(
                f"A run that was to replace the one in {self.path} was stopped in its set-up. "
                "This is still the earlier run."
            )

    def _make_room(self, force: bool) -> None:
        path, present = self.path, _contents(self.path)
        has_record, has_chains = (path / RECORD).exists(), (path / "chains").is_dir()
        if present and not (self._was_ours or (has_record and has_chains)):
            (path / LOCK).unlink()
            raise InputError(
                f"{path} is not a run folder, and a run would overwrite its {present[0].name}."
            )
        # Copies of the inputs alone are what a run leaves if it is killed as it begins.
        if any(found.name != INPUTS for found in present) and not force:
            raise InputError(
                f"{path} already holds a run. Resume it, choose another folder, or replace it "
                "with --force (in Python, force=True)."
            )
        self.record, self._provisional = new_record(), not present
        if present:
            self.writing_to = path / _IN_SETUP
            with storing(self.writing_to):
                shutil.rmtree(self.writing_to, ignore_errors=True)
                self.writing_to.mkdir()

    def update(self, **entries: Any) -> None:
        self.record |= entries
        write_record(self.writing_to / RECORD, self.record)

    def commit(self, settings: dict[str, Any], goes_on: bool) -> None:
        """The chains have started: this is now the folder's run.

        One of an earlier format takes on today's only if it `goes_on`. An earlier release would
        extend it without keeping draws, so that must then refuse it.
        """
        if self.writing_to != self.path:
            with storing(self.path):
                self.writing_to.replace(self.path / _STARTED)
        self.writing_to, self._provisional = self.path, False
        self._finish_replacing()
        version = FORMAT_VERSION if goes_on else self.record["format_version"]
        if version == 1:
            settings = {key: value for key, value in settings.items() if "keep_" not in key}
        if (settings, version) != (self.record["settings"], self.record["format_version"]):
            self.update(settings=settings, format_version=version)

    def _finish_replacing(self) -> None:
        """Wherever a process is killed in this, the next one to hold the lock carries on."""
        started, moving = self.path / _STARTED, self.path / _MOVING
        with storing(self.path):
            if started.is_dir():
                _clear(self.path)
                started.replace(moving)
            if moving.is_dir():
                for found in reversed(_contents(moving)):  # the record last
                    found.replace(self.path / found.name)
                shutil.rmtree(moving)

    def release(self, failed: bool = False) -> None:
        """Give up the lock. A run that `failed` before it started leaves nothing behind."""
        with suppress(OSError):
            if failed and self.writing_to != self.path:
                shutil.rmtree(self.writing_to)
            elif failed and self._provisional:
                _clear(self.path)
                (self.path / LOCK).unlink()
        self._lock.release()
        if failed and self._provisional and self._made_folder:
            with suppress(OSError):
                self.path.rmdir()


def _contents(path: Path) -> list[Path]:
    return [found for pattern in _CONTENTS for found in path.glob(pattern)]


def _refits(path: Path) -> list[Path]:
    """The runs that validation has stored. Whatever else is in that subfolder is the user's."""
    return sorted(lock.parent for lock in (path / VALIDATION).rglob(LOCK))[::-1]


def _clear(path: Path) -> None:
    refits = _refits(path)
    for found in *_contents(path), *refits:  # the record first: without it there is no run
        if found.is_dir() and not found.is_symlink():
            shutil.rmtree(found)
        else:
            found.unlink()
    for above in (above for found in refits for above in found.relative_to(path).parents[:-1]):
        with suppress(OSError):
            (path / above).rmdir()

"""The run folder: its record, its lock, and replacing one run by another. For one rank only."""

from __future__ import annotations

import errno
import fcntl
import json
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from pdeinv.errors import InputError
from pdeinv.runs.archive import DamagedFileError, storing, write_json

FORMAT_VERSION = 1
RECORD, SETUP, START, INPUTS = "run.json", "setup.npz", "start.npz", "inputs"
_LOCK, _STAGING = "run.lock", ".next"
# All that a run writes, and so all that replacing it may delete.
_CONTENTS = (
    *(RECORD, "chains", SETUP, START, INPUTS, "posterior.nc", "summary.json", "report.html"),
    *("fields.xdmf", "fields.h5", "fields_[0-9].xdmf", "fields_[0-9].h5"),
)
_LIBRARIES = ("pdeinv", "dolfinx", "petsc4py", "mpi4py", "ufl", "basix", "numpy")


def read_record(path: Path) -> dict[str, Any]:
    if not (path / RECORD).is_file():
        raise InputError(f"{path} holds no run: there is no {RECORD} in it.")
    try:
        record = json.loads((path / RECORD).read_bytes())
        newer = record["format_version"] > FORMAT_VERSION
        _ = record["settings"]["seed"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedFileError(f"{path / RECORD} is damaged ({error}).") from None
    if newer:
        raise InputError(
            f"{path} has format version {record['format_version']}, and this pdeinv reads up to "
            f"{FORMAT_VERSION}. Upgrade pdeinv."
        )
    return record


def versions() -> dict[str, str]:
    loaded = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return {"python": sys.version.split()[0], **loaded}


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
        self._made_folder = not path.exists()
        self._was_ours = (path / _LOCK).exists()
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(path / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"Cannot use {path} as a run folder: {error.strerror}.") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # else the file system has no locks
                os.close(self._lock)
                raise InputError(f"Another process is writing to {path}.") from None

    @classmethod
    def create(cls, path: Path, force: bool) -> RunFolder:
        folder = cls(path)
        present = folder._contents(path)
        is_run = (path / RECORD).exists() and (folder._was_ours or (path / "chains").is_dir())
        refusal = None
        if present and not (is_run or folder._was_ours):
            refusal = (
                f"{path} is not a run folder, and a run would overwrite its {present[0].name}."
            )
        elif (is_run or (path / "chains").exists()) and not force:
            refusal = (
                f"{path} already holds a run. Resume it, choose another folder, or replace it "
                "with --force (in Python, force=True)."
            )
        if refusal:
            if not folder._was_ours:
                (path / _LOCK).unlink()
            folder.release()
            raise InputError(refusal)
        folder._provisional = True
        folder.record = {"format_version": FORMAT_VERSION, "versions": versions()}
        if present:
            folder.writing_to = path / _STAGING
            with storing(folder.writing_to):
                shutil.rmtree(folder.writing_to, ignore_errors=True)
                folder.writing_to.mkdir()
        return folder

    @classmethod
    def reopen(cls, path: Path) -> RunFolder:
        read_record(path)
        folder = cls(path)
        folder.record = read_record(path)
        return folder

    @staticmethod
    def _contents(path: Path) -> list[Path]:
        return [found for pattern in _CONTENTS for found in path.glob(pattern)]

    def _clear(self) -> None:
        for found in self._contents(self.path):  # the record first: without it there is no run
            if found.is_dir() and not found.is_symlink():
                shutil.rmtree(found)
            else:
                found.unlink()

    def update(self, **entries: Any) -> None:
        self.record |= entries
        write_json(self.writing_to / RECORD, self.record)

    def commit(self, settings: dict[str, Any]) -> None:
        """The chains have started: this is now the folder's run."""
        if self.writing_to != self.path:
            with storing(self.path):
                self._clear()
                for found in reversed(self._contents(self.writing_to)):
                    found.replace(self.path / found.name)
                self.writing_to.rmdir()
        self.writing_to, self._provisional = self.path, False
        if settings != self.record["settings"]:
            self.update(settings=settings)

    def release(self, refused: bool = False) -> None:
        """Give up the lock. A run that was `refused` before it started leaves nothing behind."""
        with suppress(OSError):
            if self.writing_to != self.path:
                shutil.rmtree(self.writing_to)
            elif refused and self._provisional:
                self._clear()
                (self.path / _LOCK).unlink()
                if self._made_folder:
                    self.path.rmdir()
        os.close(self._lock)

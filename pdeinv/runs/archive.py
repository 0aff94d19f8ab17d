"""Files that appear whole or not at all, and archives of arrays with notes. No pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from pdeinv.errors import InputError, StorageError

_NOTES = "notes.json"


class Archive(NamedTuple):
    notes: dict[str, Any]
    arrays: Mapping[str, Any]


class DamagedFileError(InputError):
    """A file of a run folder is missing, cut short or altered."""


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an error that says what still holds."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise StorageError(
            f"Cannot write {path}: {cause}. What was stored before is intact, so a run can be "
            "resumed from its last checkpoint."
        ) from None


def flush_to_disk(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


def _flush_names(folder: Path) -> None:
    """So that a renaming outlasts a power cut. Not every file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def atomic(path: Path, keep_as: Path | None = None) -> Iterator[IO[bytes]]:
    """Write beside `path`, and move into place when done. What was there becomes `keep_as`."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with storing(path):
            with partial.open("wb") as file:
                yield file
                flush_to_disk(file)
            if keep_as is not None and path.exists():
                path.replace(keep_as)
            partial.replace(path)
        _flush_names(path.parent)
    finally:
        with suppress(OSError):
            partial.unlink()


def as_json(content: Any, **options: Any) -> str:
    """With NumPy's numbers as Python's, and whatever else JSON lacks as text."""
    return json.dumps(
        content, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x), **options
    )


def write_json(path: Path, content: Any) -> None:
    text = as_json(content, indent=2, ensure_ascii=False)
    with atomic(path) as file:
        file.write(text.encode(errors="backslashreplace") + b"\n")


def write_archive(path: Path, archive: Archive, keep_as: Path | None = None) -> None:
    """An .npz file, with the notes as one more member."""
    with atomic(path, keep_as) as file, zipfile.ZipFile(file, "w") as bundle:
        bundle.writestr(_NOTES, as_json(archive.notes))
        for name, array in archive.arrays.items():
            with bundle.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(path: Path, skip: str | None = None) -> Archive:
    """Check and read an archive, without the arrays whose names begin with `skip`."""
    try:
        with zipfile.ZipFile(path) as bundle:
            if bundle.testzip() is not None:
                raise ValueError("its checksum is wrong")
            arrays = {}
            for name in bundle.namelist():
                if name != _NOTES and not (skip and name.startswith(skip)):
                    with bundle.open(name) as member:
                        arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member)
            return Archive(json.loads(bundle.read(_NOTES)), arrays)
    except (
        OSError,
        ValueError,
        KeyError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise DamagedFileError(f"{path} is damaged ({error}).") from None

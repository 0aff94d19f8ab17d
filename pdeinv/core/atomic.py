"""Files that appear whole or not at all."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from pdeinv.core.errors import StorageError


class WriteError(StorageError):
    """One file could not be written. Its argument says which, and why."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} What was stored before is intact, so a run can be resumed from its "
            "last checkpoint."
        )


class OutputError(StorageError):
    """Some results could not be written, though the checkpoints in `folder` hold them all."""

    folder: Path


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an error that says what still holds."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise WriteError(f"Cannot write {path}: {cause}.") from None


def flush_to_disk(*paths: Path) -> None:
    """Wait until files of one folder would outlast a power cut."""
    for path in paths:
        with storing(path), path.open("r+b") as file:
            os.fsync(file.fileno())
    _flush_names(paths[0].parent)


def _flush_names(folder: Path) -> None:
    """So that a renaming outlasts a power cut. Not every file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def atomic(path: Path, keep_as: Path | None = None, flush: bool = True) -> Iterator[IO[bytes]]:
    """Write beside `path`, and move into place when done. What was there becomes `keep_as`.

    Without `flush` the file outlasts the process at once, and a power cut after `flush_to_disk`.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        with storing(path):
            with partial.open("wb") as file:
                yield file
                if flush:
                    file.flush()
                    os.fsync(file.fileno())
            if keep_as is not None and path.exists():
                path.replace(keep_as)
            partial.replace(path)
        if flush:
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

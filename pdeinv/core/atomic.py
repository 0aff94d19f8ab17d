"""Files that appear whole or not at all."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from pdeinv.core.errors import StorageError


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

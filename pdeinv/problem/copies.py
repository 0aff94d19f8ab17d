"""Copies of a problem's files in the run folder, so that the run resumes wherever it is moved."""

import hashlib
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pdeinv.core.atomic import atomic, storing
from pdeinv.core.errors import InputError, notice
from pdeinv.core.limits import check_limit
from pdeinv.runs.folder import INPUTS, RunFolder


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _with_companions(path: Path) -> list[Path]:
    """Where a file and those that it needs lie. A link counts as lying beside its target."""
    from pdeinv.files.meshes.reading import companion_files
    from pdeinv.files.meshes.sources import folder_of

    files = [folder_of(path) / path.name]
    files += companion_files(path)
    return list(dict.fromkeys(Path(os.path.normpath(file.absolute())) for file in files))


def copy_inputs(files: Mapping[str, Path], folder: RunFolder) -> dict[str, list[dict[str, Any]]]:
    """For each name in the problem file: its copy, then those of the files that it needs."""
    copies: dict[str, list[dict[str, Any]]] = {}
    for number, (name, path) in enumerate(files.items()):
        originals = _with_companions(path)
        base = os.path.commonpath([file.parent for file in originals])
        for original in originals:
            copy = Path(INPUTS, str(number), original.relative_to(base))
            source = path if original is originals[0] else original
            _copy(source, folder.writing_to / copy)
            entry = {
                "copy": str(copy),
                # Relative, so that it holds when the project moves and names nobody's home.
                "original": os.path.relpath(source.resolve(), folder.path.resolve()),
                "sha256": _digest(folder.writing_to / copy),
            }
            copies.setdefault(name, []).append(entry)
    return copies


def _copy(original: Path, copy: Path) -> None:
    try:
        check_limit("FILE_BYTES", original.stat().st_size, f"The size in bytes of {original}")
        source = original.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {original}: {error.strerror}.") from None
    with source, storing(copy):
        copy.parent.mkdir(parents=True, exist_ok=True)
        with atomic(copy) as target:
            shutil.copyfileobj(source, target)


def as_sampled(
    files: Mapping[str, Path], copies: Mapping[str, list[dict[str, Any]]], folder: Path
) -> dict[str, Path]:
    """The files by name, with the folder's copy in place of any that has changed or gone."""
    return {
        name: folder / copies[name][0]["copy"]
        if name in copies and _digest(path) != copies[name][0]["sha256"]
        else path
        for name, path in files.items()
    }


def check_inputs(copies: Mapping[str, list[dict[str, Any]]], folder: Path) -> None:
    """Refuse a changed copy, and tell of a changed original."""
    for entry in (entry for entries in copies.values() for entry in entries):
        copy, original = folder / entry["copy"], (folder / entry["original"]).resolve()
        if (digest := _digest(copy)) != entry["sha256"]:
            state = "has changed since the run began" if digest else "is missing"
            raise InputError(
                f"The input {copy} {state}. Put the first version back, or start anew."
            )
        if _digest(original) not in (digest, None):
            notice(f"{original} has changed since the run began, which goes on with its own copy.")

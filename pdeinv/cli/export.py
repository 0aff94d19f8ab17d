"""Write a run's fields as images on a regular grid, in a NumPy file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import pdeinv
from pdeinv.errors import InputError
from pdeinv.parallel.launcher import launched_rank


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run folder")
    parser.add_argument(
        "--grid", type=int, default=256, metavar="N", help="pixels along each axis (default 256)"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="NPZ", help="the file to write")


def execute(arguments: Namespace) -> None:
    import numpy as np

    folder, out = arguments.folder, arguments.out
    if launched_rank() > 0:
        return
    if out.is_dir():
        raise InputError(f"{out} is a folder: --out names the file to write.")
    if out.exists() and folder.resolve() in out.resolve().parents and not _is_export(out):
        raise InputError(f"{out} is part of the run: choose another --out.")
    images: dict[str, Any] = pdeinv.images(pdeinv.load(folder), arguments.grid)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("wb") as file:
            np.savez_compressed(file, **images)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}.") from None


def _is_export(path: Path) -> bool:
    import zipfile

    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    return "x.npy" in names and any(name.endswith("mean.npy") for name in names)

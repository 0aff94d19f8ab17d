"""The commands that take a run folder."""

from argparse import ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

import pdeinv
from pdeinv.cli.common import QUIET, argument, command, conclude
from pdeinv.core.errors import InputError, StorageError, notice, writing
from pdeinv.files.suffixes import output_suffix
from pdeinv.parallel.launcher import launched_rank

_FOLDER = argument("folder", type=Path, metavar="DIR", help="the run folder")


def _draws(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise ArgumentTypeError(f"expected a whole number or auto, not '{text}'") from None


@command(
    _FOLDER,
    argument(
        "--draws",
        type=_draws,
        metavar="N",
        help="go on to N draws a chain in all; auto: until converged",
    ),
    argument("--max-seconds", type=float, metavar="S", help="stop after about S seconds"),
    QUIET,
)
def resume(arguments: Namespace) -> None:
    """Continue a run from its last checkpoint, or extend a finished one."""
    run = pdeinv.resume(
        arguments.folder,
        draws=arguments.draws,
        max_seconds=arguments.max_seconds,
        progress=not arguments.quiet,
    )
    conclude(run, arguments.quiet)


@command(
    _FOLDER,
    argument(
        "--out", type=Path, metavar="HTML", help="the file to write (default DIR/report.html)"
    ),
)
def report(arguments: Namespace) -> None:
    """Write a run's report as one HTML page, even while it is running."""
    if launched_rank() == 0:
        if arguments.out is not None:
            output_suffix(arguments.out, (".html", ".htm"))
        print(f"Wrote {_refreshed(arguments.folder).report(arguments.out)}")


def _refreshed(path: Path) -> Any:
    """The run, with its other outputs brought up to its last checkpoint if the folder allows."""
    from pdeinv.results.outputs import write_outputs
    from pdeinv.runs.folder import RunFolder

    try:
        folder = RunFolder.reopen(path)
    except InputError as error:
        run = pdeinv.load(path)
        notice(f"{error} Only the report is written.")
        return run
    try:
        run = pdeinv.load(path)
        write_outputs(run, path)
    except StorageError as error:
        notice(str(error))
    finally:
        folder.release()
    return run


@command(
    _FOLDER,
    argument(
        "--grid", type=int, default=256, metavar="N", help="pixels along each axis (default 256)"
    ),
    argument("--out", type=Path, required=True, metavar="NPZ", help="the file to write"),
)
def export(arguments: Namespace) -> None:
    """Write a run's fields as images on a regular grid, in a NumPy file."""
    import numpy as np

    folder, out = arguments.folder, arguments.out
    if launched_rank() > 0:
        return
    output_suffix(out, (".npz", ".zip"), lenient=True)
    if out.exists() and folder.resolve() in out.resolve().parents and not _is_export(out):
        raise InputError(f"{out} is part of the run: choose another --out.")
    images: dict[str, Any] = pdeinv.images(pdeinv.load(folder), arguments.grid)
    with writing(out), out.open("wb") as file:
        np.savez_compressed(file, **images)


def _is_export(path: Path) -> bool:
    import zipfile

    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    return "x.npy" in names and any(name.endswith("mean.npy") for name in names)

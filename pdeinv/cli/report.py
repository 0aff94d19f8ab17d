"""Write a run's report as one HTML page, even while it is running."""

import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import pdeinv
from pdeinv.errors import InputError, PdeinvWarning, StorageError
from pdeinv.parallel.launcher import launched_rank


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run folder")
    parser.add_argument(
        "--out", type=Path, metavar="HTML", help="the file to write (default DIR/report.html)"
    )


def execute(arguments: Namespace) -> None:
    if launched_rank() == 0:
        print(f"Wrote {_refreshed(arguments.folder).report(arguments.out)}")


def _refreshed(path: Path) -> Any:
    """The run, with its other outputs brought up to its last checkpoint if the folder allows."""
    from pdeinv.runs.folder import RunFolder
    from pdeinv.runs.outputs import write_outputs

    try:
        folder = RunFolder.reopen(path)
    except InputError as error:
        run = pdeinv.load(path)
        warnings.warn(f"{error} Only the report is written.", PdeinvWarning, stacklevel=1)
        return run
    try:
        run = pdeinv.load(path)
        write_outputs(run, path)
    except StorageError as error:
        warnings.warn(str(error), PdeinvWarning, stacklevel=1)
    finally:
        folder.release()
    return run

"""What several commands share."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pdeinv
from pdeinv.core.atomic import OutputError
from pdeinv.core.errors import notice
from pdeinv.files.suffixes import output_suffix
from pdeinv.parallel.failure import on_root

type Argument = tuple[str, dict[str, Any]]


class Command(NamedTuple):
    """The function's name and docstring are the command's."""

    arguments: Sequence[Argument]
    execute: Callable[[Namespace], None]


def command(*arguments: Argument) -> Callable[[Callable[[Namespace], None]], Command]:
    return partial(Command, arguments)


def argument(name: str, **options: Any) -> Argument:
    """As for `ArgumentParser.add_argument`."""
    return name, options


def overrides(meaning: str) -> Argument:
    return argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help=meaning)


QUIET = argument("--quiet", action="store_true", help="print no progress and no summary")
MAP_GRID = (
    argument(
        "--window",
        type=float,
        nargs=4,
        metavar=("XMIN", "YMIN", "XMAX", "YMAX"),
        help=".tif: the area (default: the mesh's window, or else all of it)",
    ),
    argument("--cell-size", type=float, metavar="SIZE", help=".tif: the side of a pixel"),
    argument("--crs", metavar="EPSG:CODE", help=".tif: the mesh's coordinate system"),
)


def table_and_picture(out: Path, sources: Sequence[Any]) -> Path:
    """Where the picture goes, beside the table. Both are checked before the work is done."""
    from pdeinv.files.tables.writing import table_suffix

    with warnings.catch_warnings(action="ignore", category=pdeinv.PdeinvWarning):  # told later
        table_suffix(out)
    output_suffix(picture := out.with_suffix(".png"), [".png"])
    for own in sources:
        own.admit(out)
        own.admit(picture)
    return picture


def say(text: object) -> None:
    """Print on the first rank."""
    from pdeinv.parallel.backend import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def conclude(run: Any, quiet: bool) -> None:
    """The end of `run` and `resume`: the first rank writes the report."""
    from pdeinv.parallel.backend import MPI

    if MPI.COMM_WORLD.rank > 0:
        return
    hint = ""
    try:
        hint = f" Open {run.report()} in a browser."
    except Exception as error:  # the run is complete and stored, whatever went wrong here
        notice(f"The report was not written: {error} Try again with: pdeinv report {run.folder}")
    if not quiet:
        say(f"The results are in {run.folder}.{hint}")


def report_despite(error: OutputError) -> None:
    """The report needs only the checkpoints, so it is not lost with another output."""
    from pdeinv.parallel.backend import MPI

    with suppress(Exception):  # the first error is the one to tell
        on_root(MPI.COMM_WORLD, lambda: conclude(pdeinv.load(error.folder), quiet=True))

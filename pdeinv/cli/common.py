"""What several commands share."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import pdeinv
from pdeinv.core.atomic import OutputError
from pdeinv.core.errors import notice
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


QUIET = argument("--quiet", action="store_true", help="print no progress and no summary")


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

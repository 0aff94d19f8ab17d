"""What several commands share."""

import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import pdeinv
from pdeinv.errors import PdeinvWarning


def add_problem_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="the problem file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="change a key of the file; may be repeated",
    )


def add_quiet_argument(parser: ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="print no progress and no summary")


def problem_from(arguments: Namespace) -> Any:
    from pdeinv.inputs.problem.document import parse_override

    return pdeinv.read_problem(arguments.file, dict(map(parse_override, arguments.set)))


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
        text = f"The report was not written: {error} Try again with: pdeinv report {run.folder}"
        warnings.warn(text, PdeinvWarning, stacklevel=1)
    if not quiet:
        say(f"The results are in {run.folder}.{hint}")

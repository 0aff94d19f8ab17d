"""Continue a run from its last checkpoint, or extend a finished one."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

import pdeinv
from pdeinv.cli.common import add_quiet_argument, conclude


def _draws(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise ArgumentTypeError(f"expected a whole number or auto, not '{text}'") from None


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run folder")
    parser.add_argument(
        "--draws",
        type=_draws,
        metavar="N",
        help="go on to N draws a chain in all; auto: until converged",
    )
    parser.add_argument("--max-seconds", type=float, metavar="S", help="stop after about S seconds")
    add_quiet_argument(parser)


def execute(arguments: Namespace) -> None:
    run = pdeinv.resume(
        arguments.folder,
        draws=arguments.draws,
        max_seconds=arguments.max_seconds,
        progress=not arguments.quiet,
    )
    conclude(run, arguments.quiet)

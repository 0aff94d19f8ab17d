"""Continue a run from its last checkpoint, or extend a finished one."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import pdeinv
from pdeinv.cli.common import add_quiet_argument, conclude


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run folder")
    parser.add_argument("--draws", type=int, metavar="N", help="go on to N draws a chain in all")
    add_quiet_argument(parser)


def execute(arguments: Namespace) -> None:
    run = pdeinv.resume(arguments.folder, draws=arguments.draws, progress=not arguments.quiet)
    conclude(run, arguments.quiet)

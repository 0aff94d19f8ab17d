"""Parsing the command line, and turning errors into one message and an exit status."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import pdeinv
from pdeinv.cli.common import report_despite
from pdeinv.cli.on_problems import check, forward, init, run
from pdeinv.cli.on_runs import export, report, resume
from pdeinv.cli.predict import predict
from pdeinv.cli.suggest import suggest
from pdeinv.cli.validate import validate
from pdeinv.core.atomic import OutputError
from pdeinv.core.console import forgiving_output, occupy_closed_streams
from pdeinv.core.errors import PdeinvWarning
from pdeinv.parallel.failure import exit_with
from pdeinv.parallel.launcher import launched_rank

_COMMANDS = (init, check, run, resume, report, forward, export, predict, validate, suggest)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pdeinv",
        description="Bayesian inverse problems governed by PDEs.",
        epilog="Start with: pdeinv init darcy job. Exit status: 0 done, 2 bad input, 1 otherwise.",
    )
    parser.add_argument("--version", action="version", version=f"pdeinv {pdeinv.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for arguments, execute in _COMMANDS:
        name, purpose = execute.__name__, execute.__doc__
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command._negative_number_matcher = re.compile(r"-\.?\d")  # or -1e3 would be an option
        for flag, options in arguments:
            command.add_argument(flag, **options)
        command.set_defaults(execute=execute)
    return parser


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    if launched_rank() == 0:
        return _parser().parse_args(argv)
    with Path(os.devnull).open("w") as sink, redirect_stdout(sink), redirect_stderr(sink):
        return _parser().parse_args(argv)


def _plain_notices() -> None:
    usual = warnings.formatwarning

    def formatted(message: Any, category: type[Warning], *place: Any, **more: Any) -> str:
        ours = issubclass(category, PdeinvWarning)
        return f"note: {message}\n" if ours else usual(message, category, *place, **more)

    warnings.formatwarning = formatted


def main(argv: Sequence[str] | None = None) -> None:
    occupy_closed_streams()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with forgiving_output():
        arguments = _parse(argv)
        _plain_notices()
        try:
            arguments.execute(arguments)
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, OutputError):
                report_despite(error)
            exit_with(error)

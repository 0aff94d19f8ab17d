"""Validate a problem, test its gradient, and estimate time and memory."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pdeinv.cli.common import add_problem_arguments, problem_from, say
from pdeinv.errors import PdeinvError


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument(
        "--picture", type=Path, metavar="PNG", help="also draw six samples of the prior"
    )


def execute(arguments: Namespace) -> None:
    problem = problem_from(arguments)
    if arguments.picture is not None:
        from pdeinv.report.prior_picture import write_prior_picture

        write_prior_picture(problem.prior, problem.likelihood.model, arguments.picture)
        say(f"Wrote draws from the prior to {arguments.picture}.")
    forecast = problem.check()
    say(forecast)
    if forecast.gradient is not None and not forecast.gradient.passed:
        raise PdeinvError("The gradient does not agree with differences of the misfit.")

"""Validate a problem, test its gradient, and estimate time and memory."""

from argparse import ArgumentParser, Namespace

from pdeinv.cli.common import add_problem_arguments, problem_from, say
from pdeinv.errors import PdeinvError


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_arguments(parser)


def execute(arguments: Namespace) -> None:
    forecast = problem_from(arguments).check()
    say(forecast)
    if forecast.gradient is not None and not forecast.gradient.passed:
        raise PdeinvError("The gradient does not agree with differences of the misfit.")

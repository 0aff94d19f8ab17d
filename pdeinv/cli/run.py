"""Sample a problem's posterior, alone or under mpirun."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pdeinv.cli.common import add_problem_arguments, add_quiet_argument, conclude, problem_from


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the run folder")
    parser.add_argument("--force", action="store_true", help="replace a run that is already there")
    add_quiet_argument(parser)


def execute(arguments: Namespace) -> None:
    problem = problem_from(arguments)
    run = problem.sample(arguments.out, force=arguments.force, progress=not arguments.quiet)
    conclude(run, arguments.quiet)

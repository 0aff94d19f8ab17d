"""Predict the data for a given coefficient."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pdeinv.cli.common import add_problem_arguments, problem_from


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument(
        "--coefficient",
        type=Path,
        required=True,
        metavar="CSV",
        help="a table of x, y and value; each cell takes the nearest row's value",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="CSV", help="the table to write")


def execute(arguments: Namespace) -> None:
    problem_from(arguments).forward(arguments.coefficient, arguments.out)

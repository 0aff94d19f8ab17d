"""Predict the data for a given coefficient."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pdeinv.cli.common import add_problem_arguments, problem_from
from pdeinv.errors import InputError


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
    from pdeinv.inputs.table_writer import write_table
    from pdeinv.parallel.backend import MPI
    from pdeinv.parallel.failure import on_root

    problem, out = problem_from(arguments), arguments.out
    inputs = [arguments.file, arguments.coefficient, *problem.files]
    if any(out.resolve() == path.resolve() for path in inputs):
        raise InputError(f"{out} is one of the inputs: choose another --out.")
    columns = problem.forward(arguments.coefficient)
    on_root(MPI.COMM_WORLD, lambda: write_table(out, columns))

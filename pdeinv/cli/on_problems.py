"""The commands that take a problem file."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pdeinv
from pdeinv.cli.common import QUIET, argument, command, conclude, say
from pdeinv.core.errors import PdeinvError
from pdeinv.parallel.failure import on_root

_PROBLEM = (
    argument("file", type=Path, help="the problem file"),
    argument(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="change a key of the file; may be repeated",
    ),
)


def _problem(arguments: Namespace) -> Any:
    from pdeinv.problem.document import parse_override

    return pdeinv.read_problem(arguments.file, dict(map(parse_override, arguments.set)))


@command(
    *_PROBLEM,
    argument("--picture", type=Path, metavar="PNG", help="also draw six samples of the prior"),
)
def check(arguments: Namespace) -> None:
    """Validate a problem, test its gradient, and estimate time and memory."""
    problem = _problem(arguments)
    if arguments.picture is not None:
        _draw_prior(problem, arguments.picture)
        say(f"Wrote draws from the prior to {arguments.picture}.")
    estimate = problem.check()
    say(estimate)
    if estimate.gradient is not None and not estimate.gradient.passed:
        raise PdeinvError("The gradient does not agree with differences of the misfit.")


def _draw_prior(problem: Any, path: Path) -> None:
    from pdeinv.parallel.backend import MPI
    from pdeinv.report.prior_picture import DRAWS, write_prior_picture
    from pdeinv.report.scene import scene_of_fields

    draws = [pdeinv.draw_prior(problem.prior, seed) for seed in range(DRAWS)]
    scene = scene_of_fields([*draws], problem.likelihood.model)
    on_root(MPI.COMM_WORLD, lambda: write_prior_picture(scene, [d.theta for d in draws], path))


@command(
    *_PROBLEM,
    argument("--out", type=Path, required=True, metavar="DIR", help="the run folder"),
    argument("--force", action="store_true", help="replace a run that is already there"),
    QUIET,
)
def run(arguments: Namespace) -> None:
    """Sample a problem's posterior, alone or under mpirun."""
    problem = _problem(arguments)
    result = problem.sample(arguments.out, force=arguments.force, progress=not arguments.quiet)
    conclude(result, arguments.quiet)


@command(
    *_PROBLEM,
    argument(
        "--coefficient",
        type=Path,
        required=True,
        metavar="CSV",
        help="a table of x, y and value; each cell takes the nearest row's value",
    ),
    argument("--out", type=Path, required=True, metavar="CSV", help="the table to write"),
)
def forward(arguments: Namespace) -> None:
    """Predict the data for a given coefficient."""
    _problem(arguments).forward(arguments.coefficient, arguments.out)

"""The commands that write or take a problem file."""

import importlib
import shlex
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import pdeinv
from pdeinv.cli.common import QUIET, argument, command, conclude, overrides, say
from pdeinv.core.errors import InputError, ModelWarning, PdeinvError
from pdeinv.files.suffixes import output_suffix
from pdeinv.parallel.failure import on_root

_PROBLEM = (
    argument("file", type=Path, help="the problem file"),
    overrides("change a key of the file; may be repeated"),
)
# Modules of pdeinv.cli.templates. Each has `files() -> {name: text, or a table's columns}`.
TEMPLATES = ("darcy", "eit", "pumping")


@command(
    argument("template", choices=TEMPLATES, help="the kind of problem"),
    argument("folder", type=Path, metavar="DIR", help="where to write it"),
)
def init(arguments: Namespace) -> None:
    """Write a commented problem file with synthetic data, ready to run."""
    from pdeinv.parallel.backend import MPI

    on_root(MPI.COMM_WORLD, lambda: _write(arguments.template, arguments.folder))
    problem, out = (shlex.quote(str(arguments.folder / name)) for name in ("problem.toml", "run"))
    say(f"Wrote {problem}. Run it with:\n  pdeinv run {problem} --out {out}")


def _write(template: str, folder: Path) -> None:
    from pdeinv.files.tables.writing import write_table, write_text

    files = importlib.import_module(f"pdeinv.cli.templates.{template}").files()
    if taken := [name for name in files if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} already exists: choose another folder.")
    for name, content in files.items():
        (write_text if isinstance(content, str) else write_table)(folder / name, content)


def _problem(arguments: Namespace) -> Any:
    from pdeinv.problem.document import parse_override

    return pdeinv.read_problem(arguments.file, dict(map(parse_override, arguments.set)))


@command(
    *_PROBLEM,
    argument("--picture", type=Path, metavar="PNG", help="also draw six samples of the prior"),
)
def check(arguments: Namespace) -> None:
    """Validate a problem, compare its data with its prior, and estimate time and memory."""
    problem = _problem(arguments)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # the result has them
        if arguments.picture is not None:
            _draw_prior(problem, arguments.picture)
            say(f"Wrote draws from the prior to {arguments.picture}.")
        estimate = problem.check()
    say(estimate)
    if estimate.gradient is not None and not estimate.gradient.passed:
        raise PdeinvError("The gradient does not agree with differences of the misfit.")


def _draw_prior(problem: Any, path: Path) -> None:
    from pdeinv.parallel.backend import MPI
    from pdeinv.report.prior_picture import DRAWS, draw_prior_sheet
    from pdeinv.report.scene import scene_of_fields
    from pdeinv.report.style import PICTURES, picture

    on_root(MPI.COMM_WORLD, lambda: output_suffix(path, PICTURES))
    draws = [pdeinv.draw_prior(problem.prior, seed) for seed in range(DRAWS)]
    scene = scene_of_fields([*draws], problem.likelihood.model)

    def write() -> None:
        picture(lambda figure: draw_prior_sheet(scene, [d.theta for d in draws], figure), path)

    on_root(MPI.COMM_WORLD, write)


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
        required=True,
        metavar="TABLE",
        help="a table of x, y and value; each cell takes the nearest row's value. With options: "
        """'{ file = "k.csv", columns = { value = "K" } }'""",
    ),
    argument(
        "--out",
        type=Path,
        required=True,
        metavar="TABLE",
        help="a .csv, .tsv, .xlsx, .npz or .mat file",
    ),
)
def forward(arguments: Namespace) -> None:
    """Predict the data for a given coefficient."""
    from pdeinv.problem.document import parse_value
    from pdeinv.problem.tables import parse_table

    named = arguments.coefficient
    if named.startswith("{") and "=" in named:
        named = parse_value(named, "--coefficient")
    _problem(arguments).forward(parse_table(named, Path, "coefficient", "flag"), arguments.out)

"""The command that writes a template."""

import importlib
import shlex
from argparse import Namespace
from pathlib import Path

from pdeinv.cli.common import argument, command, say
from pdeinv.core.errors import InputError

# Modules of pdeinv.cli.templates. Each has `files() -> {name: text, or a table's columns}`.
TEMPLATES = ("darcy", "eit")


@command(
    argument("template", choices=TEMPLATES, help="the kind of problem"),
    argument("folder", type=Path, metavar="DIR", help="where to write it"),
)
def init(arguments: Namespace) -> None:
    """Write a commented problem file with synthetic data, ready to run."""
    from pdeinv.parallel.backend import MPI
    from pdeinv.parallel.failure import on_root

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

"""Opening a run folder, and building its problem again from the copies there."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdeinv.core.errors import InputError
from pdeinv.parallel.failure import on_root
from pdeinv.problem.copies import check_inputs
from pdeinv.runs.folder import read_record
from pdeinv.runs.run import Run, read_run

if TYPE_CHECKING:
    from pdeinv.inference.posterior import Posterior
    from pdeinv.problem.problem import Problem

_MOST_NODES = 250_000  # of a mesh that every rank holds whole


def load(folder: str | PathLike[str], posterior: Posterior | None = None) -> Run:
    """Read a run folder. An unfinished run is read as of its last checkpoint.

    Args:
        posterior: The one that was sampled, for `run.draw`, predictions and the like. A run from a
            problem file needs none, since it builds its own when that is first used. If one is
            given, all ranks call this, and it is checked against a kept draw with one solve.

    Returns:
        The results, as `sample` gives them.
    """
    run = read_run(Path(folder))
    run._rebuild = Rebuilder(Path(folder).absolute())
    if posterior is not None:
        from pdeinv.inference.posterior import Posterior

        if not isinstance(posterior, Posterior):
            raise InputError(f"load needs a pdeinv.Posterior, not {type(posterior).__name__}.")
        run._adopt(posterior)
    return run


def stored_problem(folder: Path, record: dict[str, Any]) -> Problem:
    """The problem that run.json holds, reading the folder's copies of its inputs."""
    from pdeinv.problem.problem import Problem

    return Problem(record["problem"], lambda name: folder / record["inputs"][name][0]["copy"])


class Rebuilder:
    """Gives a run its problem, or None if it was started from Python. All ranks call it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def __call__(self, run: Run) -> Problem | None:
        def checked() -> dict[str, Any]:
            record = read_record(self._folder)
            check_inputs(record.get("inputs", {}), self._folder)
            return record

        if "problem" not in (record := on_root(run._world, checked)):
            return None
        problem = stored_problem(self._folder, record)
        # Draws are independent work, so each rank is best off alone, if the mesh lets it.
        nodes = 0 if run.mesh is None else len(run.mesh.points)
        groups = max(run._world.size // -(-max(nodes, 1) // _MOST_NODES), 1)
        problem._settings = replace(problem._settings, chains=groups)
        return problem

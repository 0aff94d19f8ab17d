"""Opening a run folder, and building its problem again from the copies there."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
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

_MOST_NODES = 100_000  # for each rank, when a run's draws are evaluated


def load(folder: str | PathLike[str], posterior: Posterior | None = None) -> Run:
    """Read a run folder. An unfinished run is read as of its last checkpoint.

    Args:
        posterior: The one that was sampled, for `run.draw`, predictions and the like. A run from a
            problem file needs none, since it builds its own when that is first used. If one is
            given, all its ranks call this, and it is checked against a kept draw with one solve.

    Returns:
        The results, as `sample` gives them.
    """
    run = read_run(Path(folder))
    attach_problem(run)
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


def attach_problem(run: Run) -> None:
    """Let a run that has a folder build its problem from there, when that is first used."""
    if run._rebuild is None and run.folder is not None:
        run._rebuild = partial(_rebuilt, run.folder.absolute())


def _rebuilt(folder: Path, run: Run) -> Problem | None:
    """None if the run was started from Python. All ranks call this."""

    def checked() -> dict[str, Any]:
        record = read_record(folder)
        check_inputs(record.get("inputs", {}), folder)
        return record

    if "problem" not in (record := on_root(run._world, checked)):
        return None
    problem = stored_problem(folder, record)
    # Draws are independent work, so each rank is best off alone, if the mesh lets it.
    sharing = 1 if run.mesh is None else math.ceil(len(run.mesh.points) / _MOST_NODES)
    problem._settings = replace(problem._settings, chains=max(run._world.size // sharing, 1))
    return problem

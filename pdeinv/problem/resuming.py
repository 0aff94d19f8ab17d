"""Going on with a stored run."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.errors import InputError, notice
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.backend import MPI
from pdeinv.problem.copies import check_inputs
from pdeinv.problem.stored import stored_problem
from pdeinv.runs.folder import START
from pdeinv.runs.record import versions
from pdeinv.runs.run import Run
from pdeinv.runs.sampling import run_chains
from pdeinv.runs.settings import Settings
from pdeinv.runs.store import open_store
from pdeinv.samplers.kernel import Kernel


def resume(
    folder: str | PathLike[str],
    posterior: Posterior | None = None,
    *,
    draws: int | Literal["auto"] | None = None,
    max_seconds: float | None = None,
    sampler: Kernel | None = None,
    quantities: Mapping[str, Any] | None = None,
    progress: bool = True,
    comm: MPI.Intracomm | None = None,
) -> Run:
    """Continue a run to its end, as if it had never stopped, and return its results.

    A folder holds no code. So a run that was started from Python is given its `posterior` again,
    with its `quantities`, and its `sampler` if that is a kernel of your own.

    Args:
        draws: Go on to this many for each chain in all, or with "auto" until converged.
        max_seconds: How long this call may take. By default, as long as the last one might.
        progress, comm: As for `sample`.
    """
    path, world = Path(folder), comm or MPI.COMM_WORLD
    if not isinstance(posterior, Posterior | None):
        raise InputError(f"resume needs a pdeinv.Posterior, not {type(posterior).__name__}.")
    with open_store(world, path, resume=True) as store:
        record, start = store.with_folder(lambda held: _inspect(path, held.record))
        settings = Settings.from_stored(record["settings"], start, sampler)
        if draws is not None:
            settings = replace(settings, draws=draws)
        if max_seconds is not None:
            settings = replace(settings, max_seconds=max_seconds)
        if posterior is not None:
            return run_chains(posterior, settings, store, quantities=quantities, progress=progress)
        if "problem" not in record:
            raise InputError(
                f"The run in {path} was started from Python, so resume it there: "
                "pdeinv.resume(folder, posterior)."
            )
        if comm is not None or quantities:
            raise InputError(
                "Give comm or quantities only together with a posterior. To get a new quantity "
                "from the draws that the run has kept, use pdeinv.predict."
            )
        return stored_problem(path.absolute(), record)._run(settings, store, progress)


def _inspect(path: Path, record: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    check_inputs(record.get("inputs", {}), path)
    changed = [
        f"{name} {old} is now {new}"
        for name, old in record["versions"].items()
        if (new := versions().get(name, old)) != old
    ]
    if changed:
        notice(f"{', '.join(changed)}, so the draws may differ from those of an unbroken run.")
    start = path / START
    return record, ArrayStore.read(start).arrays["noise"] if start.exists() else None

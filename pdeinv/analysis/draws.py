"""What every question to a finished run begins with: opening it, and going through its draws."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from pdeinv.core.arrays import Array, IntArray, whole_number
from pdeinv.core.errors import InputError, notice
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import on_root
from pdeinv.parallel.groups import Groups
from pdeinv.parallel.messages import unlimited
from pdeinv.parallel.threads import one_thread
from pdeinv.problem.stored import attach_problem, load
from pdeinv.results.moments import Running, Spread, pooled
from pdeinv.runs.draw import Draw, require_kept
from pdeinv.runs.progress import Progress
from pdeinv.runs.run import Run

_FEW_DRAWS = 100  # with fewer, the ends of a 90% interval are off by over a fifth of an sd


def opened(run: Run | str | PathLike[str]) -> Run:
    """The run, with kept draws that can be read, and one notice of any `doubts`. For all ranks."""
    if isinstance(run, str | PathLike):
        folder = Path(run)  # read once, since a running run may change between two ranks' reads
        run = on_root(MPI.COMM_WORLD, lambda: load(folder))
    elif not isinstance(run, Run):
        raise InputError(f"Expected a run or the path of its folder, not {type(run).__name__}.")
    attach_problem(run)
    run._drop_unreadable(run._world)
    require_kept(run)
    if (found := doubts(run)) and run._world.rank == 0:
        notice(" ".join(found))
    return run


def doubts(run: Run) -> list[str]:
    """The reasons not to trust an answer that rests on this run's draws."""
    found = []
    if run.approximate:
        found.append(
            "The run's draws are from an approximation of the posterior, so this answer is "
            "approximate too."
        )
    elif not run.converged:
        reason = next((f" {doubt.text}" for doubt in run.convergence.doubts), "")
        found.append(f"The run has not converged, so this answer may be wrong.{reason}")
    if run.fits is False:
        found.append(
            "The model does not fit the run's data, so this answer may be wrong and its "
            "uncertainty too small. The run's report says why."
        )
    if len(run.kept) < min(_FEW_DRAWS, run.chains * run.draws):
        found.append(f"The run has kept only {len(run.kept)} draws, so this answer is rough.")
    return found


def thinned(run: Run, most: int | None) -> IntArray:
    """The places in `run.kept` of all its draws, or of `most` evenly spaced ones."""
    count = len(run.kept)
    chosen = count if most is None else min(whole_number("draws", most), count)
    return (2 * np.arange(chosen) + 1) * count // (2 * chosen)


def over_draws[T](
    run: Run, work: Callable[[Draw], T], *, label: str, progress: bool, most: int | None = None
) -> list[T]:
    """`work` for each of the `thinned` draws, shared among the groups of ranks. For all ranks.

    The ranks of a group call `work` together, and the first one's result counts. Every rank gets
    all results in the draws' order. If `work` raises anywhere, all ranks raise that error.
    """
    posterior, world, places = run.posterior, run._world, thinned(run, most).tolist()
    results: dict[int, T] = {}
    with one_thread(), np.errstate(all="ignore"), Groups(world, posterior.comm) as groups:
        shown = progress and world.rank == 0
        with Progress(shown, 0, len(places), unit="draws") as bar, groups.failing_together():
            for done, place in enumerate(places[groups.index :: groups.count], 1):
                if any(groups.group.allgather(groups.anyone_stops(False))):
                    break
                results[place] = work(Draw(run, posterior, place))
                bar.update(min(done * groups.count, len(places)), label)
    if world.size > 1:
        shares = unlimited(world).allgather(results if posterior.comm.rank == 0 else {})
        results = {place: result for share in shares for place, result in share.items()}
    return [results[place] for place in places]


class Averages:
    """Means and variances over the draws, such as maps, in memory that does not grow with them.

    The `work` of `over_draws` calls `take`. Afterwards all ranks call `pooled`.
    """

    def __init__(self, run: Run) -> None:
        self._world, self._counts = run._world, run.posterior.comm.rank == 0
        self._sums: dict[str, Running] = {}

    def take(self, name: str, values: Array) -> None:
        """Take in a draw's array, which is whole at least on the first rank of its group."""
        if self._counts:
            if name not in self._sums:
                self._sums[name] = Running(np.shape(values))
            self._sums[name].take(values)

    def pooled(self) -> dict[str, Spread]:
        """The `mean`, `variance` and number of `draws` for each name, on every rank."""
        shares = unlimited(self._world).gather(self._sums)

        def combined() -> dict[str, Spread]:
            names = dict.fromkeys(name for share in shares for name in share)
            return {name: pooled([own[name] for own in shares if name in own]) for name in names}

        return on_root(self._world, combined)

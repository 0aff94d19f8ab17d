"""`validate`: predict each group of a run's data from the others."""

import math
import sys
import time
from collections.abc import Iterator, Sequence
from functools import partial
from os import PathLike

from pdeinv.analysis.draws import doubts, opened
from pdeinv.analysis.validation.groups import Groups, group_data
from pdeinv.analysis.validation.held_out import (
    REFIT,
    UNCONVERGED,
    UNRELIABLE,
    HeldOut,
    by_refit,
    by_weights,
    left_out,
    log_ratios,
    within,
)
from pdeinv.analysis.validation.refitting import Refit, place_for_refits
from pdeinv.analysis.validation.result import Validation
from pdeinv.core.arrays import positive_number
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.wording import listing
from pdeinv.parallel.failure import on_root
from pdeinv.results.doubts import Cause
from pdeinv.results.text import duration
from pdeinv.runs.run import Run


def validate(
    run: Run | str | PathLike[str],
    by: str | Sequence[object] | None = None,
    *,
    refit: bool | Sequence[str] = False,
    max_seconds: float | None = None,
    progress: bool = True,
) -> Validation:
    """Leave out each group of the data in turn, and predict it from the rest. All ranks call this.

    The run's draws are weighted so as to undo the group's effect, which needs no solve. Where the
    group says too much for that, it is marked as unreliable, unless it is refitted.

    Args:
        run: A run, or its folder.
        by: What is left out together: "sensor", "test", "injection", "datum", "kind", another
            column of the likelihood's `names`, or a label for each datum (None keeps it in). By
            default an injection for EIT, and otherwise a sensor.
        refit: Sample again without each unreliable group, or without those that are named. Refits
            are kept in the run's folder, and a later call uses or continues them.
        max_seconds: Stop refitting after about this long.
        progress: Show the progress of the refits.

    Returns:
        The errors, the coverage of the 90% intervals and the worst sensors, in the data's units.
    """
    began, run = time.monotonic(), opened(run)
    seconds = math.inf if max_seconds is None else positive_number("max_seconds", max_seconds)
    if run.errors is None:
        raise InputError(
            "Validation needs measured values with Gaussian, StudentT or Curves as their "
            "likelihood. It cannot tell the errors of another one, or of a subclass."
        )
    groups = group_data(run, by, run.errors.covered)
    if len(groups.names) < 2 and (groups.numbers[run.errors.covered] >= 0).all():
        raise InputError(
            f"There is only one {groups.by}, so no data would be left to predict it from. Leave "
            "out something else, such as a sensor or a datum."
        )
    named = [refit] if isinstance(refit, str) else [] if isinstance(refit, bool) else list(refit)
    for name in named:
        if name not in groups.names:
            raise unknown_name(groups.by, name, groups.names)

    world, whole = run._world, left_out(run, groups.numbers, run.kept)
    found, remarks, ratios = [], doubts(run), log_ratios(run)
    with place_for_refits(run) as base:
        for number, name in enumerate(groups.names):
            own, again = within(whole, groups.places(number)), Refit(run, groups, number, base)
            result = on_root(world, partial(by_weights, own, run.kept.chains, ratios))
            if name in named or (refit is True and result.method == UNRELIABLE):
                if progress and world.rank == 0:
                    place = f"{number + 1} of {len(groups.names)}"
                    print(f"Without {name} ({place}):", file=sys.stderr, flush=True)
                again.sample(began + seconds, progress)
            so_far = on_root(world, again.read)
            if so_far and (so_far.converged or result.method == UNRELIABLE):
                bridged = by_refit(so_far.group, so_far.run.kept.chains, own, run.kept.chains)
                method = REFIT if so_far.converged else UNCONVERGED
                result = bridged._replace(method=method, pareto_k=result.pareto_k)
                failed = (d for d in so_far.run.verdict.doubts if d.cause is Cause.FAILED_SOLVES)
                remarks += [f"Without {name}: {doubt.text}" for doubt in failed]
            found.append(result)
    return Validation(run, groups, found, [*_doubted(run, groups, found), *remarks])


def _doubted(run: Run, groups: Groups, found: list[HeldOut]) -> Iterator[str]:
    def having(method: str) -> list[str]:
        return [name for name, own in zip(groups.names, found, strict=True) if own.method == method]

    if names := having(UNRELIABLE):
        yield (
            f"{len(names):,} of the {len(found):,} {groups.plural} cannot be left out by weighting "
            f"the run's draws: {listing(names)}. So the figures that include them are off, and "
            "usually too good. --refit (in Python, refit=True) samples again without each, at "
            f"about the cost of the run, which took {duration(sum(run.seconds.values()))}."
        )
    if names := having(UNCONVERGED):
        yield (
            f"Without {listing(names)}, the refit has not converged, so its figures may be off. If "
            "it ran out of time, --refit goes on with it. If not, extend the run first, which lets "
            "its refits go further."
        )
    if names := [n for n, own in zip(groups.names, found, strict=True) if not own.density_known]:
        yield (
            f"The log density of {listing(names)} is unknown, since the posteriors with and "
            "without those data have no draw in common. Such data conflict with the others, or "
            "tell far more than they do. The errors and the coverage do not rest on it. To compare "
            "runs, leave out less at a time."
        )

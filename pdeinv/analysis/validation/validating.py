"""`validate`: predict each group of a run's data from the others."""

import math
import sys
import time
from collections.abc import Iterator, Sequence
from os import PathLike

from pdeinv.analysis.draws import doubts, opened
from pdeinv.analysis.validation.groups import Groups, group_data
from pdeinv.analysis.validation.held_out import UNRELIABLE, HeldOut, by_refit, by_weights, within
from pdeinv.analysis.validation.refitting import place_for_refits, refit_folder, stored_refit
from pdeinv.analysis.validation.refitting import refit as sample_without
from pdeinv.analysis.validation.result import Validation
from pdeinv.core.arrays import positive_number
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.wording import listing
from pdeinv.likelihoods.leaving_out import LeftOut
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

    world, whole = run._world, _left_out(run, groups)
    found: list[HeldOut] = []
    remarks = doubts(run)
    with place_for_refits(run) as base:
        for number, name in enumerate(groups.names):
            own = within(whole, places := groups.places(number))
            folder = refit_folder(base, name, places)
            found.append(world.bcast(by_weights(own, run.kept.chains)))
            if name in named or (refit is True and found[-1].method == UNRELIABLE):
                if progress and world.rank == 0:
                    place = f"{number + 1} of {len(groups.names)}"
                    print(f"Without {name} ({place}):", file=sys.stderr, flush=True)
                sample_without(run, places, folder, began + seconds, progress)
            if again := on_root(world, lambda f=folder, p=places: stored_refit(f, p)):
                fresh = within(_left_out(run, groups, again), places)
                found[-1] = by_refit(fresh, again.kept.chains, own, run.kept.chains)._replace(
                    pareto_k=found[-1].pareto_k
                )
                failed = (d.text for d in again.verdict.doubts if d.cause is Cause.FAILED_SOLVES)
                remarks += [f"Without {name}: {text}" for text in failed]
    return Validation(run, groups, found, [*_unreliable(run, groups, found, refit), *remarks])


def _left_out(run: Run, groups: Groups, of: Run | None = None) -> LeftOut:
    assert run.errors is not None
    kept = (of or run).kept
    return run.errors.left_out(
        groups.numbers, kept.predicted, list(map(kept.theta_at, range(len(kept))))
    )


def _unreliable(run: Run, groups: Groups, found: list[HeldOut], refit: object) -> Iterator[str]:
    pairs = zip(groups.names, found, strict=True)
    if not (names := [name for name, own in pairs if own.method == UNRELIABLE]):
        return
    cost = duration(len(names) * (run.seconds["warmup"] + run.seconds["sampling"]))
    remedy = (
        "Their refits have not converged. If they ran out of time, ask for them again, and they "
        "go on. If not, extend the run first, which lets them go further."
        if refit is True
        else f"Add --refit (in Python, refit=True) to sample again without each, in about {cost}."
    )
    yield (
        f"{len(names):,} of the {len(found):,} {groups.plural} cannot be left out by weighting the "
        f"run's draws ({listing(names)}), so the figures that include them look too good. {remedy}"
    )

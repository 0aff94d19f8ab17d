"""Where to measure next: the worth of candidate sensors, from a run's kept draws."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdeinv.analysis.answers import Sources
from pdeinv.analysis.draws import doubts, opened
from pdeinv.analysis.suggestions.errors import Errors, stated_sd
from pdeinv.analysis.suggestions.plan import Plan
from pdeinv.analysis.suggestions.quantity import SKETCH
from pdeinv.analysis.suggestions.readings import Sampled, sample_readings
from pdeinv.analysis.suggestions.result import Suggestion
from pdeinv.analysis.suggestions.worth import Worth, assess, signals
from pdeinv.core.arrays import Array, whole_number
from pdeinv.core.errors import InputError, notice
from pdeinv.core.protocols import Likelihood, Model
from pdeinv.core.wording import listing, point_text
from pdeinv.models.variational.observations import AtPoints
from pdeinv.parallel.failure import on_root
from pdeinv.problem.candidates import candidates_file
from pdeinv.report.scene import scene_of_run
from pdeinv.report.suggestions import Rated
from pdeinv.runs.run import Run

type Predictor = Model | Likelihood | Callable[[Array], ArrayLike]

_METHOD = (
    "These are the reductions that the best linear update of {draws:,} posterior draws gives, "
    "with their Monte Carlo errors. They are exact for a linear model with normal priors and "
    "errors. Otherwise inverting again gains at least about as much, on average."
)
_TOLERATED = 0.25  # of the best candidate's share: how much better another may be, unnoticed
_FEWEST_INDEPENDENT, _DRAWS_A_SIGNAL = 40, 4
_MOST_CHOSEN = 100  # each takes a pass over all candidates
_MORE = "Extend the run, or sample with a larger keep_draws."


def suggest(
    run: Run | str | PathLike[str],
    candidates: ArrayLike | PathLike[str] | Mapping[str, object] | AtPoints | Predictor,
    *,
    forecast: Mapping[str, object] | Predictor | None = None,
    field: str | None = None,
    count: int = 3,
    kind: str | None = None,
    sd: ArrayLike | None = None,
    draws: int | None = None,
    progress: bool = True,
) -> Suggestion:
    """Rate candidate sensors by the share of a quantity's variance that each would remove.

    The share is that of the best linear update of the kept draws. It is exact for a linear model
    with normal priors and errors, and otherwise a lower bound on what is to be expected. All the
    candidates together take one solve for each draw. All ranks call this together.

    Args:
        run: A run with kept draws, or its folder.
        candidates: Sensors like the run's own: rows of coordinates in the mesh's units, a table's
            file, or a dict of columns; docs/next-sensor.md lists them. Or a model, a likelihood
            or a function of the field, each of whose outputs is a candidate.
        forecast: The quantity, given like the scenario of `predict`. The variances of its values
            are added. By default the quantity is the unknown field before any transform, weighted
            by area within the mesh's window; for a level set, its classes. Each unknown field of
            a joint prior counts equally.
        field: Instead, one unknown of a joint prior, or a key of `run.fields`.
        count: How many to choose together, up to 100. Each is the best addition to those before it.
        kind: The kind of joined data that the candidates are like; by default the first. With
            "field", or an unknown's name, they measure that field itself, or its natural
            logarithm if its transform is exp.
        sd: The standard deviation of a reading's own error, in its units: one number, or one for
            each row. By default the table's column sd, or else what is typical of the run's data.
        draws: Use at most so many of the kept draws.
        progress: Whether to show a progress bar.

    Returns:
        Each candidate's `variance_reduction`, and the `chosen` ones with their `joint_reduction`.
    """
    count = whole_number("count", count)
    if forecast is not None and field is not None:
        raise InputError("Give either a forecast or a field whose variance is to be reduced.")
    run, file = opened(run), candidates_file(candidates)

    def check(plan: Plan) -> None:
        stated_sd(plan, sd)
        if min(count, plan.groups.max() + 1) > _MOST_CHOSEN:
            raise InputError(f"count must be at most {_MOST_CHOSEN}, not {count}.")

    sampled = sample_readings(run, candidates, kind, forecast, field, check, draws, progress)
    plan = sampled.plan
    errors = Errors(plan, stated_sd(plan, sd), sampled.typical, sampled.thetas)
    worth = on_root(run._world, lambda: _assessed(sampled, errors, count))
    firsts = np.unique(plan.groups, return_index=True)[1]
    points = None if plan.points is None else plan.points[firsts]
    labels = [_label(plan, row) for row in firsts]
    rated = Rated(
        scene_of_run(run), sampled.title, labels, points, worth.alone, worth.error, worth.chosen
    )
    own = [*sampled.doubts, *errors.doubts, *_sampling_doubts(worth)]
    if own and run._world.rank == 0:
        notice(" ".join(own))
    order, joint = np.zeros(len(firsts), dtype=int), np.full(len(firsts), np.nan)
    order[worth.chosen], joint[worth.chosen] = np.arange(len(worth.chosen)) + 1, worth.joint
    added = {"variance_reduction": worth.alone, "monte_carlo_error": worth.error}
    added = {
        k: v[plan.groups] for k, v in (added | {"order": order, "joint_reduction": joint}).items()
    }
    return Suggestion(
        variance_reduction=added["variance_reduction"],
        error=added["monte_carlo_error"],
        chosen=firsts[worth.chosen],
        joint_reduction=worth.joint,
        joint_error=worth.joint_error,
        table=_joined(plan.table.columns, added),
        draws=len(sampled.quantity),
        warnings=[*doubts(run), *run._world.bcast(sampled.notes), *own],
        _rated=rated,
        _notes=[*_ties(worth, labels), errors.text, _METHOD.format(draws=len(sampled.quantity))],
        _sources=Sources.of(run, [*sampled.inputs, *([] if file is None else [file.path])]),
    )


def _assessed(sampled: Sampled, errors: Errors, count: int) -> Worth:
    owners = sampled.plan.groups[sampled.plan.rows]
    ends = np.bincount(owners, minlength=sampled.plan.groups.max() + 1).cumsum()[:-1]
    each = np.split(np.argsort(owners, kind="stable"), ends)
    candidates = [signals(sampled.readings[:, own], errors.covariance(own)) for own in each]
    worth = assess(sampled.quantity, candidates, count)
    blur = np.sqrt(2 / SKETCH) * sampled.sketched
    return worth._replace(
        error=np.hypot(worth.error, blur * worth.alone),
        joint_error=np.hypot(worth.joint_error, blur * worth.joint),
    )


def _joined(own: Mapping[str, Any], added: Mapping[str, Any]) -> dict[str, Any]:
    """An earlier result's columns are replaced, but a user's own "order" is kept."""
    if own.keys() >= added.keys():
        own = {name: column for name, column in own.items() if name not in added}
    return {f"{k} (given)" if k in added else k: column for k, column in own.items()} | {**added}


def _label(plan: Plan, row: int) -> str:
    table = plan.table
    name = table.texts["name"][row] if "name" in table.texts else ""
    name = name or f"row {table.number(row)}"
    if plan.points is not None:
        return f"{name} at {point_text(plan.points[row], 4)}"
    numbers = [f"{key} = {own[row]:g}" for key, own in table.numbers.items() if key != "sd"]
    return f"{name} ({', '.join(numbers)})" if numbers else name


def _ties(worth: Worth, labels: list[str]) -> list[str]:
    close = [c for c in np.argsort(worth.lead) if worth.lead[c] <= 2 * worth.lead_error[c]]
    rivals = [labels[c] for c in close if c != worth.chosen[0]]
    text = f"The draws are too few to tell the first from {listing(rivals, 3)}."
    return [text] if rivals else []


def _sampling_doubts(worth: Worth) -> list[str]:
    best, error = worth.alone[worth.chosen[0]], worth.error[worth.chosen[0]]
    if worth.independent < max(_FEWEST_INDEPENDENT, _DRAWS_A_SIGNAL * worth.informative):
        return [
            f"The draws are too few to tell the candidates apart: they are worth about "
            f"{worth.independent:.0f} independent ones, and the new readings have about "
            f"{max(worth.informative, 1):.0f} pattern(s) above their noise. The reductions may be "
            f"too large, by more than their errors. {_MORE}"
        ]
    if best <= 2 * error:
        return [
            "No candidate is shown to reduce the variance: either none does, or the draws are too "
            f"few to tell them apart. {_MORE}"
        ]
    if (gap := (2 * worth.lead_error - worth.lead).max()) > _TOLERATED * best:
        return [
            "The draws are too few to tell the best candidates apart: another may remove up to "
            f"{gap / best:.0%} more than the first. {_MORE}"
        ]
    return []

"""One pass over the kept draws, for the candidates' readings and the quantity of interest."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdeinv.analysis.draws import over_draws, thinned
from pdeinv.analysis.suggestions.plan import Plan, Source, plan_outputs
from pdeinv.analysis.suggestions.quantity import Part, field_parts, forecast_parts
from pdeinv.analysis.suggestions.sensors import kinds_of, plan_sensors
from pdeinv.analysis.suggestions.worth import FEWEST_DRAWS
from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import InputError, SolveError, unknown_name
from pdeinv.core.limits import check_limit
from pdeinv.problem.scenarios import Scenario, as_scenario
from pdeinv.runs.draw import Draw
from pdeinv.runs.run import Run

_ATTEMPTS = 20  # draws in which to find one that can be solved


class Sampled(NamedTuple):
    """Arrays have a row for each draw that could be solved.

    Attributes:
        readings, typical: The readings less those of one draw, and that draw's.
        quantity, title, sketched: Its `Part`s side by side, each with a variance of 1.
        notes, inputs: What the scenarios have told of, and the files that they have read.
    """

    plan: Plan
    readings: Array
    typical: Array
    thetas: list[Theta]
    quantity: Array
    title: str
    sketched: bool
    doubts: list[str]
    notes: list[str]
    inputs: list[Path]


def sample_readings(
    run: Run,
    candidates: Any,
    kind: str | None,
    forecast: Any,
    field: str | None,
    check: Callable[[Plan], object],
    most: int | None,
    progress: bool,
) -> Sampled:
    """See `suggest` for the arguments. `check` sees the plan before any long work."""
    if (count := len(thinned(run, most))) < FEWEST_DRAWS:
        raise InputError(f"A suggestion needs at least {FEWEST_DRAWS} kept draws, not {count}.")
    (plan, sensors), doubts = _planned(run, candidates, kind), []
    check(plan)
    what = "The number of draws times that of the candidates' readings"
    check_limit("CANDIDATE_VALUES", count * len(plan.outputs), what)
    typical = _first(run, sensors)[plan.outputs]
    if forecast is None:
        scenario, parts = None, field_parts(run.draw(0), field, run.posterior.model_adapter.domain)
    else:
        scenario = as_scenario(run, forecast)
        predict = lru_cache(1)(scenario.predict)
        parts = forecast_parts(predict, len(_first(run, scenario)), scenario.model)

    def work(draw: Draw) -> Any:
        try:
            readings = _finite(sensors.predict(draw)[plan.outputs] - typical).astype(np.float32)
            return readings, sensors.theta(draw), [_finite(part.of(draw)) for part in parts]
        except SolveError as error:
            return str(error)

    results = over_draws(run, work, label="Rating candidates", progress=progress, most=most)
    if failures := [result for result in results if isinstance(result, str)]:
        text = f"{len(failures):,} of {count:,} draws could not be solved"
        if count - len(failures) < max(FEWEST_DRAWS, count / 2):
            raise InputError(f"{text}, too many to go on. {failures[0]}")
        doubts.append(f"{text}, and the answer leaves out their part of the risk. {failures[0]}")
    readings, thetas, values = zip(*(r for r in results if not isinstance(r, str)), strict=True)
    return Sampled(
        plan,
        np.array(readings),
        typical,
        list(thetas),
        np.hstack([*map(_normalised, parts, zip(*values, strict=True))]),
        " and ".join(dict.fromkeys(part.title for part in parts)),
        any(part.sketched for part in parts),
        doubts,
        sensors.notes + ([] if scenario is None else scenario.notes),
        [] if scenario is None else scenario.inputs,
    )


def _planned(run: Run, given: Any, kind: str | None) -> tuple[Plan, Scenario]:
    adapter = Adapter(given)
    if isinstance(given, Mapping) or not (callable(given) or adapter.offers("evaluate")):
        plan = plan_sensors(run.posterior, Source(given, run._world), kind)
        return plan, as_scenario(run, plan.model)
    sensors, kinds = as_scenario(run, given), kinds_of(run.posterior)
    if sensors.likelihood is not None:
        return plan_outputs(sensors, given, len(_first(run, sensors))), sensors
    if kind is not None and kind not in kinds:
        raise unknown_name("kind", kind, kinds)
    alike = (name for name, own in kinds.items() if type(own.model) is type(given))
    likelihood = kinds[kind or next(alike, next(iter(kinds)))]
    return plan_outputs(sensors, likelihood, len(_first(run, sensors))), sensors


def _first(run: Run, scenario: Scenario) -> Array:
    """The prediction for some draw, which shows its size and any fault of the input at once."""
    for place in thinned(run, _ATTEMPTS):
        try:
            return _finite(scenario.predict(run.draw(int(place))))
        except SolveError as error:
            failure = error
    raise InputError(f"None of the first draws that were tried could be solved. {failure}")


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise SolveError("A predicted value is not finite.")
    return values


def _normalised(part: Part, rows: tuple[Array, ...]) -> Array:
    values = np.array(rows)
    size = np.abs(values[0]).max(initial=0.0)
    values -= values.mean(axis=0)
    if not (spread := np.linalg.norm(values) / np.sqrt(len(values))) > 1e-12 * size:
        raise InputError(f"There is no variance to reduce: all draws agree on {part.title}.")
    values /= spread
    return values

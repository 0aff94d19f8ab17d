"""What the posterior says of a scenario that was not sampled."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from pdeinv.analysis.answers import Sources
from pdeinv.analysis.draws import doubts, opened, over_draws, thinned
from pdeinv.analysis.forecasts.maps import StateMaps
from pdeinv.analysis.forecasts.noise import noise_variance
from pdeinv.analysis.forecasts.result import STATISTICS, Prediction
from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, array_with_gaps, finite_number
from pdeinv.core.errors import InputError, SolveError, notice, unknown_name
from pdeinv.core.limits import check_limit
from pdeinv.files.tables.headers import fold, unit_of
from pdeinv.files.tables.units import parse_unit
from pdeinv.problem.scenarios import Given, Scenario, as_scenario
from pdeinv.results.model_record import ModelRecord
from pdeinv.runs.draw import Draw
from pdeinv.runs.run import Run

_DOUBTED_DRAWS = 100
_DOUBTED_SHARE = 0.05  # more than this moves the ends of a 90% interval


def predict(
    run: Run | str | PathLike[str],
    scenario: Given = None,
    *,
    threshold: float | Sequence[float] | Array | str | None = None,
    maps: bool = False,
    time: float | None = None,
    kind: str | None = None,
    draws: int | None = None,
    progress: bool = True,
) -> Prediction:
    """Forecast from a run's kept draws, with one solve for each. All ranks call this together.

    Args:
        run: A run, or its folder.
        scenario: New values for keys of the run's problem file, such as `{"model.wells": "w.csv"}`;
            a model; a likelihood, which brings a model and its errors; or a function of the whole
            field. Without it, the run's own data are predicted, which takes no solve.
        threshold: For the chance of exceeding it, in the unit of the results: one number, one for
            each row, or the header of a column in the data's table.
        maps: Whether to map the model's state too, such as the head or the drawdown.
        time: For pumping tests, the time of the maps, in the model's unit of time. By default,
            that of each test's last row.
        kind: Which of the run's kinds of data to predict, such as the NAME of `[more_data.NAME]`.
        draws: Use at most this many of the kept draws, evenly spaced.
        progress: Whether to show a progress bar.

    Returns:
        The table, the draws behind it, any maps, and the reasons to doubt them.
    """
    run = opened(run)
    return predict_opened(
        run, as_scenario(run, scenario, kind), threshold, maps, time, draws, progress
    )


def predict_opened(
    run: Run,
    asked: Scenario,
    threshold: Any,
    maps: bool,
    time: float | None,
    draws: int | None,
    progress: bool,
) -> Prediction:
    """The rest of `predict`, for the command, which first checks where the results are to go."""
    places, thresholds = thinned(run, draws), _thresholds(threshold, asked)
    if rows := _size(asked):
        check_limit("STORED_VALUES", rows * len(places), "The number of rows times that of draws")
    level = thresholds if isinstance(thresholds, float) else None
    states = StateMaps(run, asked, time, level) if maps or time is not None else None
    values, failures, found = _solved(run, asked, states, draws, progress)
    solved = ~np.isnan(values[:, 0])
    thetas = [asked.theta(run.draw(int(place))) for place in places[solved]]
    variance, noise_notes = noise_variance(asked, thetas, values.shape[1])
    if failures:
        found.append(
            f"The solve failed for {len(failures):,} of the {len(places):,} draws "
            f"({len(failures) / len(places):.1%}). The results hold only for the others, which may "
            f"be the milder cases. The first failure: {failures[0]}"
        )
    for text in (found := [*noise_notes, *found]) if run._world.rank == 0 else ():
        notice(text)
    if asked.plan.logarithms:  # the error is a factor, whose median is 1
        values = np.exp(values)
        squares = np.nanmean(values**2, axis=0) * np.exp(variance)
        variance = (squares + np.nanvar(values, axis=0)) * np.expm1(variance)
    return Prediction(
        columns=_own_columns(asked, values.shape[1]),
        draws=values,
        kept=places,
        threshold=None if thresholds is None else _for_rows(thresholds, values.shape[1]),
        quantity=asked.plan.quantity,
        unit=asked.plan.unit,
        warnings=[*doubts(run), *asked.notes, *found],
        _noise=variance,
        _chain=run.kept.chain[places],
        _maps=None if states is None else states.pooled(),
        _layout=asked.plan.layout,
        _sources=Sources.of(run, asked.inputs),
    )


def _solved(
    run: Run, scenario: Scenario, states: StateMaps | None, most: int | None, progress: bool
) -> tuple[Array, list[str], list[str]]:
    """A row for each draw, with NaN if it failed; why those failed; and the model's doubts."""
    stored, places = scenario.stored is not None, thinned(run, most)
    if stored and states is None:
        values = np.array([scenario.predict(run.draw(int(place))) for place in places])
        return values, [], list(run.fit_record.model_doubts)
    # The maps may be of a later time than the table, when the cone has gone further.
    asks = [Adapter(model).doubts for model in (scenario.model, states and states.later)]
    doubted = set(places[:: -(-len(places) // _DOUBTED_DRAWS)].tolist())

    def work(draw: Draw) -> Any:
        try:
            field, theta = scenario.values(draw), scenario.theta(draw)
            if states is None:
                row = scenario.in_rows(scenario.model.evaluate(field, theta))
            else:
                row = states.take(field, theta)
            if draw.index not in doubted:
                return row, None
            said = (ask(field, theta) for ask in asks if ask)
            return row, [str(text) for own in said if isinstance(own, list) for text in own]
        except SolveError as error:
            return str(error), None

    results = over_draws(run, work, label="predicting", progress=progress, most=most)
    failures = [row for row, _ in results if isinstance(row, str)]
    sizes = {len(row) for row, _ in results if not isinstance(row, str)}
    if not sizes:
        raise SolveError(f"The solve failed for all {len(results):,} draws. {failures[0]}")
    if len(sizes | {_size(scenario) or min(sizes)}) > 1 or not min(sizes):
        counts = " or ".join(map(str, sorted(sizes)))
        wanted = _size(scenario) or "equally many for every draw, and at least one"
        raise InputError(f"The scenario gives {counts} values, but must give {wanted}.")
    gap = np.full(min(sizes), np.nan)
    values = np.array([gap if isinstance(row, str) else row for row, _ in results])
    return values, failures, _frequent([texts for _, texts in results if texts is not None])


def _frequent(asked: list[list[str]]) -> list[str]:
    record = ModelRecord()
    for texts in asked:
        record.take_doubts(texts, 1)
    return [
        texts[-1] + f" That holds for {count / len(asked):.0%} of the draws." * (count < len(asked))
        for count, texts in record.doubts.values()
        if count >= _DOUBTED_SHARE * len(asked)
    ]


def _size(scenario: Scenario) -> int:
    """The number of rows, or 0 if only a solve can tell."""
    known = [*scenario.columns.values(), Adapter(scenario.likelihood).data]
    return next((np.size(c) for c in known if c is not None), Adapter(scenario.model).size or 0)


def _own_columns(scenario: Scenario, count: int) -> dict[str, Any]:
    """A table of earlier results may serve as the scenario's, and those give way."""
    own = {key: column for key, column in scenario.columns.items() if key not in STATISTICS}
    return own or {"row": np.arange(1, count + 1)}


def _thresholds(given: Any, scenario: Scenario) -> float | Array | None:
    if given is None:
        return None
    if isinstance(given, str):
        headers = [key for key in scenario.columns if fold(key) == fold(given)]
        if not headers:
            raise InputError(f"threshold: {unknown_name('column', given, scenario.columns)}")
        column = np.asarray(scenario.columns[headers[0]])
        if column.dtype.kind not in "if":
            raise InputError(f"threshold: the column '{given}' must hold only numbers and gaps.")
        theirs, ours = (parse_unit(unit or "") for unit in (unit_of(given), scenario.plan.unit))
        if theirs and not (ours and ours.kind == theirs.kind):
            notice(f"threshold: '{given}' is not converted, as the results' unit is not known.")
            return column.astype(float)
        return column * (theirs.size / ours.size if theirs and ours else 1.0)
    if np.ndim(given) == 0:
        return finite_number("threshold", given)
    thresholds = array_with_gaps("threshold", given, ndim=1)
    return _for_rows(thresholds, _size(scenario) or len(thresholds))


def _for_rows(thresholds: float | Array, count: int) -> Array:
    if np.shape(thresholds) not in ((), (count,)):
        raise InputError(f"threshold has {np.size(thresholds)} values, but there are {count} rows.")
    return np.full(count, thresholds)

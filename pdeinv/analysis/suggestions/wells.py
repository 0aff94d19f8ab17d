"""Candidates as observation wells of a run's pumping tests."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdeinv.analysis.suggestions.plan import (
    Plan,
    Source,
    by_place,
    points_of,
    tests_of,
)
from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.files.pumping.names import Names
from pdeinv.problem.candidates import Candidates, Wanted


def plan_wells(model: Any, likelihood: Any, source: Source) -> Plan:
    units, tests = Adapter(model).model_notes.units, list(model.tests)
    table = source.read(Wanted("xy", ["test", "time"], units, by_name=True))
    _place_known_wells(table, model.wells)
    points, planned = points_of(table, model.mesh), table.numbers.get("time")
    if planned is not None:
        table.refuse(planned <= 0, "the time must be after the start of the test, which is 0.")
    whole = planned is None and "test" not in table.texts
    groups = np.arange(len(table)) if whole else by_place(points)
    usual, readings = [_usual_times(model, test) for test in tests], []
    # For each test, whether the well that it pumps at a place has a radius
    screens = [
        {tuple((at := model.wells[well])[:2]): np.nansum(at[2:]) > 0 for well in model.pumped[test]}
        for test in tests
    ]
    for row, own in enumerate(tests_of(table, list(map(str, tests)))):
        if not (own := [test for test in own if screens[test].get(tuple(points[row]), True)]):
            raise InputError(f"{table.place(row)}: this is a pumped well that has no radius.")
        for test in own:
            readings += [
                (row, test, t) for t in (usual[test] if planned is None else [planned[row]])
            ]
    rows, curves, times = map(np.array, zip(*readings, strict=True))
    firsts = np.unique(groups, return_index=True)[1]
    names = [f"candidate of row {table.number(row)}" for row in firsts[groups]]
    rebuilt = model.replace(
        wells=model.wells | dict(zip(names, points, strict=True)),
        readings=[(tests[test], names[row], time) for row, test, time in readings],
    )
    outputs = np.arange(len(rows))
    pumped = np.array([tuple(points[row]) in screens[test] for row, test, _ in readings])
    return Plan(table, rebuilt, outputs, rows, groups, likelihood, points, curves, times, pumped)


def _usual_times(model: Any, test: str) -> Array:
    """Those of the well that was read most often in a test."""
    own = np.array([name == test for name in model.data_names["test"]])
    wells = np.unique(np.array(model.data_names["name"])[own], return_inverse=True)[1]
    return model.times[own][wells == np.bincount(wells).argmax()]


def _place_known_wells(table: Candidates, wells: Mapping[str, Sequence[float]]) -> None:
    x, y = (table.numbers.setdefault(axis, np.full(len(table), np.nan)).copy() for axis in "xy")
    table.refuse(np.isnan(x) != np.isnan(y), "x or y is missing.")
    names, places = Names("well", map(str, wells)), list(wells.values())
    for row in np.flatnonzero(np.isnan(x + y)):
        if (number := names.find(name := table.texts["name"][row])) is None:
            raise InputError(f"{table.place(row)}: '{name}' is no well of the run: give x and y.")
        x[row], y[row] = places[number][:2]
    table.numbers |= {"x": x, "y": y}

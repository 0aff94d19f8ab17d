"""Several steady experiments in one aquifer, told apart by a column `test` of the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.core.errors import InputError, notice
from pdeinv.files.tables.headers import fold
from pdeinv.files.tables.numerals import is_missing, loose_number
from pdeinv.files.tables.table import Unread


def _test(cell: str) -> Any:
    """So that "a" is "A" and "1.0" is "1". None for an empty cell."""
    number = loose_number(cell)
    return None if is_missing(cell) else fold(cell) if number is None else number


def tests_of(column: Unread) -> list[Any]:
    return [_test(cell) for cell in column.cells]


def among(own: Mapping[str, Any], readings: Unread | None) -> dict[str, Any]:
    """The settings of those experiments that have readings, or all if none has."""
    ours = set(tests_of(readings) if readings else ())
    return {name: keys for name, keys in own.items() if _test(name) in ours} or dict(own)


def in_use(readings: Any, wells: Any, own: Mapping[str, Any]) -> tuple[Any, Any]:
    """Each table's column test, or None unless the other or the `own` settings share a test."""
    ours = set(tests_of(readings) if readings else ()) - {None}
    for name in own:
        if _test(name) not in ours:
            raise InputError(f"experiments: no row of the data has '{name}' in a column test.")
    if wells and ours & set(tests_of(wells)):
        return readings, wells
    return readings if own else None, None


def as_experiments(
    readings: Unread,
    wells: Unread | None,
    own: Mapping[str, dict[str, Any]],
    shared: Mapping[str, Any],
    source: object,
) -> dict[str, Any]:
    """The `experiments` and `experiment_of` of `models.Darcy`. A well without a test runs in all.

    Args:
        readings, wells: The column test of each table.
        own: The file's settings for some of the tests.
        shared: All the "wells", and any "well_radius" for each.
        source: What a message calls the table of wells.
    """
    ours, settings = tests_of(readings), {_test(name): keys for name, keys in own.items()}
    names = {test: readings.cells[ours.index(test)] for test in dict.fromkeys(ours)}
    experiments = {name: dict(settings.get(test, {})) for test, name in names.items()}
    if wells is not None:
        theirs = tests_of(wells)
        for test, name in names.items():
            if test not in settings and (test is None or test not in theirs):
                notice(
                    f"{source} has no well for the test '{name}', so those readings are taken to "
                    "be without a test's pumping. If they are, add a well with that test and the "
                    "rate 0."
                )
            running = np.array([key in (test, None) for key in theirs])
            experiments[name] |= {key: np.array(rows)[running] for key, rows in shared.items()}
    return {"experiments": experiments, "experiment_of": [names[test] for test in ours]}

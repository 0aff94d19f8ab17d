"""Which readings belong to which candidate."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, BoolArray, IntArray
from pdeinv.core.data_notes import own_sensors
from pdeinv.core.errors import InputError, OutsideMeshError, unknown_name
from pdeinv.core.limits import check_limit
from pdeinv.fem.points import locate
from pdeinv.files.pumping.names import Names
from pdeinv.parallel.failure import on_root
from pdeinv.problem.candidates import Candidates, Wanted, read_candidates
from pdeinv.problem.scenarios import Scenario


class Plan(NamedTuple):
    """What would be read.

    Attributes:
        outputs, rows: For each reading, its place in the model's prediction and in the table.
        groups: For each row of the table, the number of its candidate.
        likelihood: The one whose errors the readings would have, if any.
        points: The place of each row, if it has one.
        curves, times: For pumping tests, the number of each reading's test, and its time.
        pumped: For those, whether each is taken in a well that its test pumps.
    """

    table: Candidates
    model: Any
    outputs: IntArray
    rows: IntArray
    groups: IntArray
    likelihood: Any
    points: Array | None = None
    curves: IntArray | None = None
    times: Array | None = None
    pumped: BoolArray | None = None


class Source(NamedTuple):
    """The candidates as they were `given`, and all the ranks that need them."""

    given: Any
    world: Any

    def read(self, wanted: Wanted) -> Candidates:
        return on_root(self.world, lambda: read_candidates(self.given, wanted))


def plan_outputs(scenario: Scenario, likelihood: Any, size: int) -> Plan:
    """Each of a scenario's `size` values is a candidate."""
    check_limit("CANDIDATES", size, "The number of candidates")
    columns = scenario.columns or {"output": np.arange(1, size + 1)}
    points = own_sensors(Adapter(scenario.model).arrays("sensors").get("sensors"), size)
    points = points if points is not None and np.isfinite(points).all() else None
    table = Candidates(dict(columns), {})
    if len(set(names := list(map(str, columns.get("name", []))))) == size:
        table.texts["name"] = names
    return each_row(table, scenario.model, np.arange(size), likelihood, points)


def axes_of(mesh: Any) -> list[str]:
    return list("xyz"[: mesh.coordinates.shape[1]])


def points_of(table: Candidates, mesh: Any) -> Array:
    points = np.column_stack([table.numbers[axis] for axis in axes_of(mesh)])
    try:
        locate(mesh, points, "Candidate")
    except OutsideMeshError as error:
        raise InputError(f"{table.place(error.index)}: {error}") from None
    return points


def each_row(table: Candidates, model: Any, rows: Any, likelihood: Any, points: Any) -> Plan:
    return Plan(table, model, np.arange(len(rows)), rows, np.arange(len(table)), likelihood, points)


def by_place(points: Array) -> IntArray:
    """Rows at one place are one candidate. They are numbered as they first appear."""
    numbers: dict[tuple[float, ...], int] = {}
    return np.array([numbers.setdefault(tuple(at), len(numbers)) for at in points.tolist()])


def tests_of(table: Candidates, known: Sequence[str]) -> list[Sequence[int]]:
    """The numbers of the tests that each row is read in: all, unless it names one."""
    names, found = Names("test", known), list[Sequence[int]]()
    for row, cell in enumerate(table.texts.get("test", [""] * len(table))):
        if (number := names.find(cell)) is None and cell:
            raise InputError(f"{table.place(row)}: {unknown_name('test', cell, known)}")
        found.append(range(len(known)) if number is None else [number])
    return found

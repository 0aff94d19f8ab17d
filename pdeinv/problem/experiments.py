"""Several steady pumping tests in one aquifer, told apart by a column `test` in both tables."""

from typing import Any

import numpy as np
import numpy.typing as npt

from pdeinv import models
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import SensorOutsideMeshError, notice
from pdeinv.core.protocols import Linearization
from pdeinv.files.tables.headers import fold
from pdeinv.files.tables.numerals import is_missing, loose_number
from pdeinv.files.tables.table import Unread
from pdeinv.models.rebuilding import MeshModel

type Running = dict[Any, npt.NDArray[np.bool_]]


def tests_of(column: Unread) -> list[Any]:
    """Each row's test, so that "a" is "A" and "1.0" is "1". None for an empty cell."""
    numbers = map(loose_number, column.cells)
    return [
        None if is_missing(cell) else fold(cell) if number is None else number
        for cell, number in zip(column.cells, numbers, strict=True)
    ]


def pumping_in(readings: Unread, wells: Unread, source: object) -> Running | None:
    """For each test of the readings, which wells run in it; None if the tables share no test.

    A well without a test runs in all of them.
    """
    ours, theirs = tests_of(readings), tests_of(wells)
    if not set(ours) & set(theirs) - {None}:
        return None
    for test in dict.fromkeys(ours):
        if test is None or test not in theirs:
            notice(
                f"{source} has no well for the test '{readings.cells[ours.index(test)]}', so those "
                "readings are taken to be without a test's pumping. If they are, add a well with "
                "that test and the rate 0."
            )
    return {test: np.array([key in (test, None) for key in theirs]) for test in dict.fromkeys(ours)}


class DarcyTests(MeshModel):
    """One steady solve for each test.

    Args:
        tests: The test of each of the `points`.
        running: From `pumping_in`.
        settings: The other arguments of `models.Darcy`.
    """

    def __init__(
        self,
        mesh: Any,
        points: Array,
        tests: Unread,
        wells: Array,
        running: Running,
        settings: dict[str, Any],
    ) -> None:
        self._remember(DarcyTests, locals())
        self.mesh, self.space, self.sensors, self.size = mesh, mesh.cells, points, len(points)
        self.tests, keys = np.array(tests.cells), tests_of(tests)
        self._rows = [np.flatnonzero([key == test for key in keys]) for test in running]
        self._order = np.argsort(np.concatenate(self._rows))
        self._flows = []
        for rows, on in zip(self._rows, running.values(), strict=True):
            try:
                self._flows.append(models.Darcy(mesh, points[rows], wells=wells[on], **settings))
            except SensorOutsideMeshError as error:
                error.index = int(rows[error.index])
                raise

    def evaluate(self, values: Array, theta: Theta | None = None) -> Array:
        return np.concatenate([flow.evaluate(values) for flow in self._flows])[self._order]

    def linearize(self, values: Array, theta: Theta | None = None) -> Linearization:
        parts: list[Any] = [flow.linearize(values) for flow in self._flows]
        return Linearization(
            np.concatenate([part.value for part in parts])[self._order],
            lambda change: np.concatenate([part.jacobian(change) for part in parts])[self._order],
            lambda weights: sum(
                part.adjoint(weights[rows]) for part, rows in zip(parts, self._rows, strict=True)
            ),
        )

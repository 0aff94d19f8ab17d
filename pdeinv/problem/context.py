"""What the sections of a problem file are built in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.files.tables.ignored_columns import notice_ignored
from pdeinv.files.tables.reading import load_table
from pdeinv.files.tables.table import Table
from pdeinv.files.tables.table_file import TableFile, listed_rows
from pdeinv.parallel.failure import on_root
from pdeinv.problem.parameters import Distribution


@dataclass
class Context:
    """The ranks of one chain, and the mesh.

    Attributes:
        sites: Gives rows (x, y, radius or 0) of all wells and sensors.
        prior, units: Give the problem's prior, and the units of [model] that are known.
        prefix: Goes before the default names of hyperparameters.
    """

    comm: Any
    mesh: Any = None
    sites: Callable[[], Array] | None = None
    prior: Any = None
    units: Callable[[], dict[str, str]] = dict
    prefix: str = ""
    _hyperparameters: set[str] = field(default_factory=set)

    @property
    def axes(self) -> list[str]:
        """Before there is a mesh, those of one that is made around the sensors."""
        return list("xyz"[: 2 if self.mesh is None else self.mesh.coordinates.shape[1]])

    def parameter(self, name: str, value: Any) -> Any:
        """A number as it is, and a distribution as a hyperparameter called `name` by default."""
        if not isinstance(value, Distribution):
            return value
        name = value.name or self.prefix + name
        if name in self._hyperparameters:
            raise InputError(f'Two hyperparameters are called {name}: give one a name = "...".')
        self._hyperparameters.add(name)
        try:
            return Hyperparameter(name, value.build(), value.initial)
        except InputError as error:
            raise InputError(f"The distribution of {name}: {error}") from None

    def table(
        self, file: TableFile, extra: Sequence[str] = (), *more: Any, **options: Any
    ) -> Table:
        """`load_table` for the coordinates and `extra` columns, on the first rank for all."""
        return on_root(self.comm, lambda: load_table(file, [*self.axes, *extra], *more, **options))

    def points(self, source: Any) -> Any:
        """Rows of coordinates, from a table, its file, or a list in the problem file."""
        if isinstance(source, TableFile):
            source, file = self.table(source), source
            notice_ignored(source, file)
        if isinstance(source, Table):
            return np.column_stack([source[axis] for axis in self.axes])
        return source

    def nearest(self, file: TableFile, points: Array) -> Array:
        """At each point, the value of the nearest row in a table of coordinates and values."""
        return self.nearest_columns(file, {"value": points})["value"]

    def nearest_columns(self, file: TableFile, points: Mapping[str, Array]) -> dict[str, Array]:
        """The same for the column "value", and for those others in `points` that the table has."""
        from scipy.spatial import KDTree

        table = self.table(file, ["value"], [name for name in points if name != "value"])
        known, values = self.points(table), table["value"]
        notice_ignored(table, file)
        distinct = np.unique(np.column_stack([known, values]), axis=0, return_index=True)[1]
        notice_repeats(file, table.rows[distinct], known[distinct], "Only one value is used there")
        lower, upper = self.mesh.bounds if self.mesh.window is None else self.mesh.window
        margin = (upper - lower).max() / 2
        if (
            np.ptp(values)
            and not ((known > lower - margin) & (known < upper + margin)).all(1).any()
        ):
            notice(f"{file}: no row lies near the mesh. Check the coordinates and their unit.")
        tree = KDTree(known)
        return {
            name: table[name][tree.query(at)[1]] for name, at in points.items() if name in table
        }


def notice_repeats(
    file: TableFile, rows: IntArray, points: Array, meaning: str, tests: Any = None
) -> None:
    """Tell of rows at one position, unless they belong to different `tests`."""
    if tests is not None:
        numbers = {test: number for number, test in enumerate(dict.fromkeys(tests))}
        points = np.column_stack([points, [numbers[test] for test in tests]])
    _, group, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    if (repeated := counts[group] > 1).any():
        rows = np.sort(rows[group == group[repeated][0]])
        notice(
            f"{file}: {np.count_nonzero(repeated)} rows repeat a position, such as "
            f"{listed_rows(rows)}. {meaning}. If they differ in time, depth or test, keep only "
            "those that belong together."
        )

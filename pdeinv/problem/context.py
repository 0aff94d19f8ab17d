"""What the sections of a problem file are built in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.files.tables.reading import read_table
from pdeinv.parallel.failure import on_root
from pdeinv.problem.parameters import Distribution


@dataclass
class Context:
    """The ranks of one chain, and the mesh."""

    comm: Any
    mesh: Any = None
    _hyperparameters: set[str] = field(default_factory=set)

    @property
    def axes(self) -> list[str]:
        return list("xyz"[: self.mesh.coordinates.shape[1]])

    def parameter(self, name: str, value: Any) -> Any:
        """A number as it is, and a distribution as a hyperparameter called `name` by default."""
        if not isinstance(value, Distribution):
            return value
        name = value.name or name
        if name in self._hyperparameters:
            raise InputError(f'Two hyperparameters are called {name}: give one a name = "...".')
        self._hyperparameters.add(name)
        try:
            return Hyperparameter(name, value.build(), value.initial)
        except InputError as error:
            raise InputError(f"The distribution of {name}: {error}") from None

    def table(self, path: Path, columns: Sequence[str], **options: Any) -> Any:
        """`read_table`, on the first rank for all."""
        return on_root(self.comm, lambda: read_table(path, columns, **options))

    def rows(self, source: Any, *extra: str) -> Any:
        """Rows of coordinates and `extra` columns, from a list in the file or from a table."""
        if not isinstance(source, Path):
            return source
        table = self.table(source, [*self.axes, *extra])
        return np.column_stack([table[name] for name in (*self.axes, *extra)])

    def nearest(self, path: Path, points: Array) -> Array:
        """At each point, the value of the nearest row in a table of coordinates and values."""
        from scipy.spatial import KDTree

        rows = self.rows(path, "value")
        return rows[KDTree(rows[:, :-1]).query(points)[1], -1]

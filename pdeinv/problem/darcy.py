"""The tables of a Darcy problem: the [model], and its [data] of a value at each of some points."""

from typing import Any, ClassVar

import numpy as np
from pydantic import PrivateAttr

from pdeinv import models
from pdeinv.core.arrays import Array, finite_array
from pdeinv.core.errors import InputError, SensorOutsideMeshError
from pdeinv.files.tables.ignored_columns import notice_column, notice_ignored
from pdeinv.files.tables.numerals import loose_number
from pdeinv.files.tables.reading import read_matrix
from pdeinv.files.tables.table import Table
from pdeinv.files.tables.table_file import TableFile
from pdeinv.parallel.failure import on_root
from pdeinv.problem.aquifer import Experiments, Fluxes, Level, Rivers, Source, built
from pdeinv.problem.context import Context, notice_repeats
from pdeinv.problem.experiments import as_experiments, in_use, tests_of
from pdeinv.problem.noise import NoisyData
from pdeinv.problem.parameters import Parameter
from pdeinv.problem.section import BadDataError, Section, in_data
from pdeinv.problem.signs import (
    Guesses,
    are_drawdowns,
    as_measured,
    notice_units,
    signed_rates,
    types_of,
)
from pdeinv.problem.tables import InputTable, RowsOrTable


class PointData(NoisyData):
    noise_sd: Parameter = None
    noise_covariance: InputTable | None = None

    def table(self, context: Context) -> Table:
        if self.noise_sd is not None and self.noise_covariance is not None:
            raise InputError("Give either noise_sd or noise_covariance.")
        from_table = self.noise_sd is None and self.noise_covariance is None
        table = context.table(self.source, ["value"], ["sd"] * from_table, measured=True)
        if from_table and "sd" not in table:
            advice = ""
            if spare := table.other("sd"):
                remedy = self.source.remedy("columns", {"sd": spare.header})
                advice = f" If '{spare.header}' is the standard deviation, give {remedy}."
            raise InputError(
                f"Give noise_sd or noise_covariance, or a column sd in {self.file}.{advice}"
            )
        if from_table and (wrong := table["sd"] <= 0).any():
            raise InputError(f"{self.file}, row {table.rows[wrong][0]}: sd must be positive.")
        return table

    def likelihood(self, context: Context, model: Any, table: Table) -> Any:
        """The errors about `model`, which predicts the rows of `table`."""
        noise: dict[str, Any]
        if self.noise_covariance is not None:
            noise = {"covariance": on_root(context.comm, lambda: self._covariance(table.kept))}
        elif self.noise_sd is None:
            noise = {"sd": table["sd"]}
        else:
            noise = {"sd": self.positive(context, "noise_sd")}
        tests = table.other("test")
        names = {"name": table.names, "row": table.rows, "test": tests and tests.cells}
        names = {key: column for key, column in names.items() if column is not None}
        likelihood = self.with_errors(context, model, table["value"], names=names, **noise)
        if "sd" not in table:
            self._notice_overridden(table, noise)
        return likelihood

    def _notice_overridden(self, table: Table, noise: dict[str, Any]) -> None:
        if (column := table.other("sd")) is None:
            return
        key = "noise_sd" if "sd" in noise else "noise_covariance"
        used = noise["sd"] if "sd" in noise else np.sqrt(np.diag(noise["covariance"]))
        stated = np.array([loose_number(cell) for cell in column.cells], dtype=float)
        differs = ~np.isnan(stated)
        if isinstance(used, float | np.ndarray):
            differs &= ~np.isclose(stated, used, rtol=0.01, atol=0)
        if differs.any():
            advice = f"To use it, leave out {key}"
            if column.header.casefold() != "sd":
                advice += f" and give {self.source.remedy('columns', {'sd': column.header})}"
            example = f"row {table.rows[differs][0]} has {stated[differs][0]:g}"
            notice_column(self.source, column, f", since {key} overrides it ({example}). {advice}")

    def _covariance(self, kept: Any) -> Array:
        assert self.noise_covariance is not None
        matrix = read_matrix(self.noise_covariance)
        if matrix.shape != (len(kept), len(kept)):
            raise InputError(
                f"{self.noise_covariance} is {matrix.shape[0]} by {matrix.shape[1]}, but "
                f"{self.file} has {len(kept)} rows."
            )
        return matrix[np.ix_(kept, kept)]

    def columns_of(self, model: Any, predicted: Array) -> dict[str, Array]:
        """The table that `pdeinv forward` writes."""
        axes = dict(zip("xyz", model.sensors.T, strict=False))
        return {**model.data_names, **axes, "value": predicted}


class Darcy(Section):
    data_section: ClassVar[type[Section]] = PointData

    source: Source = 0.0
    dirichlet: dict[str, float] | None = None
    flux: Fluxes = None
    rivers: Rivers = None
    bottom: Level = None
    wells: RowsOrTable = None
    well_radius: float | list[float] | None = None
    experiments: Experiments = None
    degree: int | None = None
    solver: str | None = None

    _guesses: Guesses | None = PrivateAttr(None)

    @property
    def field_name(self) -> str:
        return "transmissivity" if self.bottom is None else "conductivity"

    def sites(self, context: Context, data: PointData) -> Array:
        """Rows (x, y, radius or 0) of the wells and the sensors."""
        with in_data():
            sensors = context.points(data.table(context))
        table = self._table_of_wells(context)
        wells = finite_array("wells", context.points(table) if table else self.wells or [])
        if wells.size and not table and wells.shape[1:] != (3,):
            raise InputError("wells must be rows of 2 coordinate(s) and a rate.")
        wells = wells[:, :2] if wells.size else np.zeros((0, 2))
        radii = np.append(self._radii(table, len(wells)), np.zeros(len(sensors)))
        return np.column_stack([np.vstack([wells, sensors]), radii])

    def likelihood(self, context: Context, data: PointData) -> Any:
        with in_data():
            table = data.table(context)
        self._guesses = Guesses(table)
        model = self.model(context, data, table, self._guesses)
        with in_data():
            return data.likelihood(context, model, table)

    def model(self, context: Context, data: PointData, table: Table, guesses: Guesses) -> Any:
        """That of the rows of `table`, which for a scenario has no values."""
        settings = self.given("source", "dirichlet", "flux", "rivers", "bottom", "experiments")
        points, tests = context.points(table), table.other("test")
        listed = self._table_of_wells(context)
        tests, theirs = in_use(tests, listed and listed.other("test"), self.experiments or {})
        wells = self._wells(context, listed, theirs, guesses, settings) if listed else self.wells
        if not guesses.settled:
            guesses.wells, guesses.by_test = listed, theirs is not None
        elif guesses.by_test and theirs is None and listed and listed.other("test"):
            raise InputError(
                f"The wells in {self.wells} differ from test to test, but {data.file} names none "
                "of those tests. Give it a column test, or give wells without one."
            )
        notice_ignored(table, data.source, [tests, None if "sd" in table else table.other("sd")])
        notice_units(table, data.source)
        if data.noise_covariance is None and not guesses.settled:
            meaning = "Each counts as a reading of the same head, with an error of its own"
            notice_repeats(data.source, table.rows, points, meaning, tests and tests_of(tests))
        wells, settings = as_measured(wells, settings, guesses, data.source)
        guesses.settled = True
        settings = {key: built(context, value, key) for key, value in settings.items()}
        radii = self._radii(listed, 0 if wells is None else len(wells))
        pumps, own = {"wells": wells, "well_radius": radii}, settings.pop("experiments", {})
        if tests is not None:
            settings |= as_experiments(tests, theirs, own, pumps, self.wells)
        settings |= pumps | self.given("degree", "solver")
        try:
            model = models.Darcy(context.mesh, points, **settings)
        except SensorOutsideMeshError as error:
            row = table.rows[error.index]
            raise BadDataError(f"data: {data.file}, row {row}: {error}") from None
        if are_drawdowns(guesses.data):
            model.state_name = "drawdown"
        return model

    def _table_of_wells(self, context: Context) -> Table | None:
        if not isinstance(file := self.wells, TableFile):
            return None
        if len(context.axes) == 2:
            table = context.table(file, ["rate"], ["radius"], drop_missing=False)
            if "radius" in table and table.headers:  # there, an empty cell must not drop its row
                for name in ("x", "y", "rate"):
                    if (empty := np.isnan(table[name])).any():
                        raise InputError(f"{file}, row {table.rows[empty][0]}: {name} is missing.")
                if (negative := table["radius"] < 0).any():
                    raise InputError(f"{file}, row {table.rows[negative][0]}: radius is negative.")
                return table
        return context.table(file, ["rate"])

    def _radii(self, table: Table | None, count: int) -> Array:
        """Of each well: from its row or else from `well_radius`, and 0 where unknown."""
        given = finite_array("well_radius", 0.0 if self.well_radius is None else self.well_radius)
        if given.shape not in ((), (count,)):
            raise InputError(f"well_radius must be one number, or one for each of {count} wells.")
        own = table["radius"] if table and "radius" in table else np.full(count, np.nan)
        return np.where(np.isnan(own), given, own)

    def _wells(
        self, context: Context, table: Table, tests: Any, guesses: Guesses, settings: dict[str, Any]
    ) -> Array:
        """Rows of coordinates and a rate. `tests` is the table's column of them, if it counts."""
        file, points = self.wells, context.points(table)
        notice_ignored(table, file, [tests, types_of(table)])
        notice_units(table, file)
        notice_repeats(file, table.rows, points, "Their rates are added", tests and tests_of(tests))
        return np.column_stack([points, signed_rates(table, file, guesses, settings)])

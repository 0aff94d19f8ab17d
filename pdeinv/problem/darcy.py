"""The tables of a Darcy problem: the [model], and its [data] of a value at each of some points."""

from typing import Any, ClassVar

import numpy as np

from pdeinv import models
from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, SensorOutsideMeshError
from pdeinv.files.tables.ignored_columns import notice_column, notice_ignored
from pdeinv.files.tables.numerals import loose_number
from pdeinv.files.tables.reading import read_matrix
from pdeinv.files.tables.table import Table
from pdeinv.files.tables.table_file import TableFile
from pdeinv.parallel.failure import on_root
from pdeinv.problem.context import Context, notice_repeats
from pdeinv.problem.experiments import DarcyTests, pumping_in, tests_of
from pdeinv.problem.noise import NoisyData
from pdeinv.problem.parameters import Parameter
from pdeinv.problem.section import BadDataError, Section, in_data
from pdeinv.problem.signs import as_measured, notice_units, signed_rates, types_of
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
        tests = {"test": model.tests} if isinstance(model, DarcyTests) else {}
        return {**tests, **dict(zip("xyz", model.sensors.T, strict=False)), "value": predicted}


class Darcy(Section):
    data_section: ClassVar[type[Section]] = PointData

    source: float | dict[str, float] = 0.0
    dirichlet: dict[str, float] | None = None
    flux: dict[str, float] | None = None
    wells: RowsOrTable = None
    degree: int | None = None
    solver: str | None = None

    def likelihood(self, context: Context, data: PointData) -> Any:
        with in_data():
            table = data.table(context)
        try:
            model = self._model(context, data, table)
        except SensorOutsideMeshError as error:
            row = table.rows[error.index]
            raise BadDataError(f"data: {data.file}, row {row}: {error}") from None
        with in_data():
            return data.likelihood(context, model, table)

    def _model(self, context: Context, data: PointData, table: Table) -> Any:
        settings = self.given("source", "dirichlet", "flux", "degree", "solver")
        wells, running = self._wells(context, table, settings)
        points, tests = context.points(table), table.other("test")
        used = [tests if running else None, None if "sd" in table else table.other("sd")]
        notice_ignored(table, data.source, used)
        notice_units(table, data.source)
        if data.noise_covariance is None:
            keys = tests_of(tests) if tests and running else None
            meaning = "Each counts as a reading of the same head, with an error of its own"
            notice_repeats(data.source, table.rows, points, meaning, keys)
        wells, settings = as_measured(wells, settings, table, data.source)
        if tests is None or running is None:
            return models.Darcy(context.mesh, points, wells=wells, **settings)
        return DarcyTests(context.mesh, points, tests, np.array(wells), running, settings)

    def _wells(self, context: Context, data: Table, settings: dict[str, Any]) -> tuple[Any, Any]:
        """Rows of coordinates and a rate; and which of them run in each test, if any."""
        if not isinstance(file := self.wells, TableFile):
            return self.wells, None
        table = context.table(file, ["rate"])
        ours, theirs = data.other("test"), table.other("test")
        running = pumping_in(ours, theirs, file) if ours and theirs else None
        notice_ignored(table, file, [theirs if running else None, types_of(table)])
        notice_units(table, file)
        keys = tests_of(theirs) if theirs and running else None
        points = context.points(table)
        notice_repeats(file, table.rows, points, "Their rates are added", keys)
        rates = signed_rates(table, file, data, settings)
        return np.column_stack([points, rates]), running

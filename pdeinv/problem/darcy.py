"""The tables of a Darcy problem: the [model], and its [data] of a value at each of some points."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from pdeinv import likelihoods, models
from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, SensorOutsideMeshError
from pdeinv.core.hyperparameters import positive_parameter
from pdeinv.files.tables.reading import read_matrix
from pdeinv.parallel.failure import on_root
from pdeinv.problem.context import Context
from pdeinv.problem.parameters import Parameter
from pdeinv.problem.section import BadDataError, InputFile, RowsOrFile, Section, in_data


class PointData(Section):
    file: InputFile
    noise_sd: Parameter = None
    noise_covariance: InputFile | None = None
    noise_scale: Parameter = 1.0
    columns: dict[str, str] | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    def likelihood(self, context: Context, model_at: Callable[[Array], Any]) -> Any:
        """Gaussian noise about the model that `model_at` makes for the table's points."""
        with in_data():
            table = self._table(context)
        try:
            model = model_at(np.column_stack([table[axis] for axis in context.axes]))
        except SensorOutsideMeshError as error:
            row = table.rows[error.index]
            raise BadDataError(f"data: {self.file}, row {row}: {error}") from None
        with in_data():
            if self.noise_covariance is not None:
                noise = {"covariance": on_root(context.comm, lambda: self._covariance(table.kept))}
            elif self.noise_sd is None:
                noise = {"sd": table["sd"]}
            else:
                noise = {"sd": self._positive(context, "noise_sd")}
            scale = self._positive(context, "noise_scale")
            return likelihoods.Gaussian(model, table["value"], scale=scale, **noise)

    def _positive(self, context: Context, key: str) -> Any:
        return positive_parameter(key, context.parameter(key, getattr(self, key)))

    def _table(self, context: Context) -> Any:
        if self.noise_sd is not None and self.noise_covariance is not None:
            raise InputError("Give either noise_sd or noise_covariance.")
        from_table = self.noise_sd is None and self.noise_covariance is None
        table = context.table(
            self.file,
            [*context.axes, "value"],
            optional=["sd"] * from_table,
            rename=self.columns,
            **self.given("decimal", "sheet", "encoding"),
        )
        if from_table and "sd" not in table:
            raise InputError(f"Give noise_sd or noise_covariance, or a column sd in {self.file}.")
        if from_table and (wrong := table["sd"] <= 0).any():
            raise InputError(f"{self.file}, row {table.rows[wrong][0]}: sd must be positive.")
        return table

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
        return {**dict(zip("xyz", model.sensors.T, strict=False)), "value": predicted}


class Darcy(Section):
    data_section: ClassVar[type[Section]] = PointData

    source: float | dict[str, float] = 0.0
    dirichlet: dict[str, float] | None = None
    flux: dict[str, float] | None = None
    wells: RowsOrFile = None
    degree: int | None = None
    solver: str | None = None

    def likelihood(self, context: Context, data: PointData) -> Any:
        settings = self.given("source", "dirichlet", "flux", "degree", "solver")
        wells = context.rows(self.wells, "rate")
        return data.likelihood(
            context, lambda points: models.Darcy(context.mesh, points, wells=wells, **settings)
        )

"""The [model] table. Each kind of model names the section that reads its [data] table."""

from typing import Any, ClassVar

from pdeinv import models
from pdeinv.inputs.problem.context import Context
from pdeinv.inputs.problem.eit import EIT
from pdeinv.inputs.problem.point_data import PointData
from pdeinv.inputs.problem.section import RowsOrFile, Section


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


MODELS: dict[str, type[Section]] = {"darcy": Darcy, "eit": EIT}

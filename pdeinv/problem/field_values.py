"""Measurements of an unknown field itself, such as transmissivities from earlier tests."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from pdeinv import models, priors
from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, OutsideMeshError, notice, unknown_name
from pdeinv.files.tables.headers import unit_of
from pdeinv.files.tables.ignored_columns import notice_ignored
from pdeinv.files.tables.table import Table
from pdeinv.files.tables.units import parse_unit
from pdeinv.priors.transforms import Transform
from pdeinv.problem.context import Context
from pdeinv.problem.darcy import PointData
from pdeinv.problem.fields import MAIN
from pdeinv.problem.section import Section


class MeasuredField(PointData):
    field: str | None = None
    log: bool | None = None


class FieldValues(Section):
    """Stands in for a model's section."""

    data_section: ClassVar[type[Section]] = MeasuredField

    def sites(self, context: Context, data: MeasuredField) -> Array:
        return np.pad(context.points(data.table(context)), ((0, 0), (0, 1)))

    def likelihood(self, context: Context, data: MeasuredField) -> Any:
        table = data.table(context)
        model, log = self.model(context, data, table)
        return data.likelihood(context, model, _in_logs(table, data) if log else table)

    def model(self, context: Context, data: MeasuredField, table: Table) -> tuple[Any, bool]:
        """That of the rows of `table`, and whether it predicts their logarithms."""
        (name, prior), log = _measured(context.prior(), data.field), data.log
        notice_ignored(table, data.source, [None if "sd" in table else table.other("sd")])
        _check_units(table, data, context.units())
        if log is None:
            log = isinstance(prior, priors.Exp)
            if isinstance(prior, Transform):
                _notice_meaning(data, log)
        try:
            model = models.PointValues(prior.space, context.points(table), log=log, field_name=name)
        except OutsideMeshError as error:
            raise InputError(f"{data.file}, row {table.rows[error.index]}: {error}") from None
        return model, log


def _measured(prior: Any, name: str | None) -> tuple[str | None, Any]:
    """The name of the unknown, if there are several, and its prior."""
    if not isinstance(prior.space, Mapping):
        if name not in (None, MAIN):
            raise InputError("The only unknown field is that of [prior], so leave out field.")
        return None, prior
    if (name := name or MAIN) not in prior.parts:
        raise unknown_name("field", name, prior.parts)
    return name, prior.parts[name]


def _check_units(table: Table, data: MeasuredField, units: dict[str, str]) -> None:
    """Nothing is converted, since the errors' size would have to be too."""
    for header in table.headers.values() if units else ():
        words = [word for word in re.split(r"[\W\d_]+", unit_of(header) or "") if word]
        stated = [parse_unit(word) for word in words]
        ours = " and ".join(units.values())
        found = [(unit.kind, unit.length or unit.time) for unit in stated if unit]
        if any(kind == "rate" or units.get(kind, name) != name for kind, name in found):
            raise InputError(
                f"{data.file}: '{header}' is not in the model's units, {ours}: convert it."
            )
        if None in stated:
            notice(f"{data.file}: '{header}' is taken to be in the model's units, {ours}.")


def _notice_meaning(data: MeasuredField, log: bool) -> None:
    meaning = "of the values' logarithms, so 0.1 is about 10%" if log else "in the values' own unit"
    notice(
        f"{data.file}: the errors are taken to be {meaning}. If that is right, say so with "
        f"log = {str(log).lower()}. If not, give log = {str(not log).lower()}."
    )


def _in_logs(table: Table, data: MeasuredField) -> Table:
    if (wrong := table["value"] <= 0).any():
        raise InputError(
            f"{data.file}, row {table.rows[wrong][0]}: the value must be positive, not "
            f"{table['value'][wrong][0]:g}. Give the field's own values, and not their logarithms."
        )
    return replace(table, columns=table.columns | {"value": np.log(table["value"])})

"""Planned readings at points: steady heads, and values of the field itself."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, notice
from pdeinv.files.tables.headers import level_of, unit_of
from pdeinv.files.tables.reading import load_table
from pdeinv.files.tables.table import Table
from pdeinv.files.tables.table_file import TableFile, listed_rows
from pdeinv.files.tables.units import parse_unit
from pdeinv.parallel.failure import on_root
from pdeinv.problem.context import Context
from pdeinv.problem.darcy import Darcy, PointData
from pdeinv.problem.experiments import among
from pdeinv.problem.field_values import FieldValues
from pdeinv.problem.plans.plan import (
    RESULT,
    Origin,
    Plan,
    carried,
    filled_sd,
    notice_left_out,
    other_unit,
)
from pdeinv.problem.signs import Guesses
from pdeinv.report.predictions import Layout


def plan_points(context: Context, section: Any, data: Any, origin: Origin) -> Plan:
    theirs = origin.kind and origin.tables.data.table(context)
    if origin.same_rows and theirs:
        table = theirs
        notice_left_out(data.file, table.dropped)
    else:
        data, table = on_root(context.comm, lambda: origin.read(data, partial(_read, context)))
        if theirs:
            _check_units(data.file, table, theirs)
    columns, header = (
        _columns(context, data.file, table),
        (theirs or table).headers.get("value", ""),
    )
    tests = table.other("test")
    names = {"unit": unit_of(header) or "", "layout": Layout(table.names, tests and tests.cells)}
    if isinstance(section, FieldValues):
        model, log = section.model(context, data, table)
        about: dict[str, Any] = names | {"quantity": model.field_name or "field", "logarithms": log}
    else:
        model = (
            origin.likelihood.model
            if origin.unchanged
            else _darcy(context, section, data, table, origin)
        )
        about = names | {"quantity": model.state_name}
    if origin.unchanged:
        return Plan(origin.likelihood.model, origin.likelihood, columns, **about)
    return Plan(model, _errors(context, data, model, table, theirs, origin), columns, **about)


def _read(context: Context, data: PointData) -> Table:
    """Every row that has a place. Values are looked for only so that they can be left out."""
    file, axes = data.source, context.axes
    try:
        table = load_table(file, axes, ["value", "sd"], drop_missing=False, planned=True)
    except InputError as error:
        try:  # without a header, the number of columns has to fit
            table = load_table(file, [*axes, "value"], drop_missing=False)
        except InputError:
            raise error from None
    if RESULT in table.order:
        others = [column for column in table.unread if column.header != RESULT]
        table = replace(table, columns={axis: table[axis] for axis in axes}, unread=others)
    if not (placed := ~np.isnan([table[axis] for axis in axes]).any(axis=0)).any():
        raise InputError(f"{file}: every row lacks one of {', '.join(axes)}.")
    if not placed.all():
        notice(f"{file}: dropped {listed_rows(table.rows[~placed])}, for a missing coordinate.")
        table = table.only(placed)
    if "sd" in table and (wrong := table["sd"] <= 0).any():
        raise InputError(f"{file}, row {table.rows[wrong][0]}: sd must be positive.")
    return table


def _check_units(file: TableFile, table: Table, theirs: Table) -> None:
    """Nothing is converted here, so a new table has to state what the run's did."""
    for name, header in table.headers.items():
        old = theirs.headers.get(name) or theirs.headers.get("value" if name == "sd" else "x", name)
        new_unit, old_unit = (
            unit and (parse_unit(unit) or unit) for unit in map(unit_of, (header, old))
        )
        if name == "value":
            if new_unit not in (None, old_unit) or level_of(header) not in (None, level_of(old)):
                notice(
                    f"{file}: the results are in the terms of the run's '{old}', not of '{header}'."
                )
        elif new_unit and old_unit and new_unit != old_unit:
            raise other_unit(file, header, old)
        elif new_unit and not old_unit:
            notice(f"{file}: '{header}' is not converted, as the run's '{old}' states no unit.")


def _columns(context: Context, file: TableFile, table: Table) -> dict[str, Any]:
    found = {table.headers.get(axis, axis): table[axis] for axis in context.axes}
    for header, kind, cells in table.unread:
        if header and header not in found and kind not in ("sd", "variance", "=value"):
            found[header] = carried(file, header, cells)
    return {header: found[header] for header in [*table.order, *found] if header in found}


def _darcy(context: Context, section: Darcy, data: PointData, table: Table, origin: Origin) -> Any:
    guesses = origin.kind and origin.kind.model._guesses
    if guesses is None:  # a kind of data that the run lacks: heads, as the keys state them
        heads = replace(table, headers=table.headers | {"value": "head"})
        guesses = Guesses(heads, settled=True)
    if "wells" in origin.changed and guesses.wells and (wells := section._table_of_wells(context)):
        _check_units(section.wells, wells, guesses.wells)
    if guesses.drawdown and (idle := origin.changed & {"source", "flux", "dirichlet", "rivers"}):
        notice(
            f"The run's data are drawdowns, in which sources, fluxes and levels cancel. So such "
            f"values under {min(idle)} change nothing."
        )
    if section.experiments and "experiments" not in origin.changed:
        read = among(section.experiments, table.other("test"))
        section = section.model_copy(update={"experiments": read})
    return section.model(context, data, table, guesses)


def _errors(
    context: Context, data: PointData, model: Any, table: Table, theirs: Any, origin: Origin
) -> Any:
    own: Array | None = table.columns.get("sd")
    new_sd = own is not None and not (theirs and theirs.other("sd"))
    noise: dict[str, Any]
    if "noise_covariance" in origin.changed or (
        data.noise_covariance and origin.same_rows and "noise_sd" not in origin.changed
    ):
        noise = {"covariance": on_root(context.comm, lambda: data._covariance(table.kept))}
    elif data.noise_sd is not None and ("noise_sd" in origin.changed or not new_sd):
        noise = {"sd": data.positive(context, "noise_sd")}
    else:
        known = theirs and theirs.columns.get("sd")
        if data.noise_covariance:
            known = np.diag(on_root(context.comm, lambda: data._covariance(theirs.kept))) ** 0.5
        elif isinstance(data.noise_sd, float):
            known = np.array([data.noise_sd])
        noise = {"sd": filled_sd(data.file, own, len(table), known)}
        if noise["sd"] is None:
            return None
        if data.noise_sd is not None:
            notice(f"{data.file}: the column sd takes the place of the run's noise_sd.")
    return data.with_errors(context, model, np.zeros(len(table)), **noise)

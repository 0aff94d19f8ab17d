"""Planned readings of pumping tests."""

from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, BoolArray
from pdeinv.core.errors import InputError, notice
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.files.pumping.campaign import Campaign
from pdeinv.files.pumping.data import PumpingData, planned
from pdeinv.files.pumping.levels import lengths
from pdeinv.files.pumping.system import Stated, stated
from pdeinv.files.pumping.times import Elapsed
from pdeinv.files.tables.headers import kind_of
from pdeinv.parallel.failure import on_root
from pdeinv.problem.context import Context
from pdeinv.problem.plans.plan import RESULT, Origin, Plan, carried, filled_sd, notice_left_out
from pdeinv.problem.pumping import Drawdowns, PumpingTests
from pdeinv.report.predictions import Layout


class _Rows(NamedTuple):
    """`read` and `sd` are of the rows that come `after` the start of their test."""

    read: PumpingData
    columns: dict[str, Any]
    after: BoolArray
    sd: Array | None
    wells: list[str]
    new_sd: bool
    layout: Layout


def plan_pumping(context: Context, section: PumpingTests, data: Drawdowns, origin: Origin) -> Plan:
    known = context.units()
    for kind, unit in known.items():
        if f"{kind}_unit" not in origin.changed:
            section = section.model_copy(update={f"{kind}_unit": unit})
    data, rows = on_root(
        context.comm, lambda: origin.read(data, lambda d: _read(section, d, origin, known))
    )
    places = np.where(rows.after, np.cumsum(rows.after) - 1, -1)
    about: dict[str, Any] = {"quantity": "drawdown", "unit": rows.read.units["length_unit"] or ""}
    about["layout"] = rows.layout
    if origin.unchanged:
        return Plan(origin.likelihood.model, origin.likelihood, rows.columns, places, **about)
    if isinstance(section.skin, dict):  # The model refuses the skin of a well that it lacks.
        idle = set(rows.wells) - rows.read.wells.keys()
        skins = {well: skin for well, skin in section.skin.items() if well not in idle}
        section = section.model_copy(update={"skin": skins})
        before = origin.likelihood.model.skins if origin.kind else ()
        for test, well in dict.fromkeys(row[:2] for row in rows.read.readings):
            if well in rows.read.tests[test] and well not in {*skins, *before}:
                notice(f"'{well}' is read while it is pumped, and its skin is taken to be 0.")
    model = section._model(context, rows.read)
    return Plan(model, _errors(context, data, model, rows, origin), rows.columns, places, **about)


def _read(section: PumpingTests, data: Drawdowns, origin: Origin, units: dict[str, str]) -> _Rows:
    campaign = section.campaign(data, blanks=not origin.same_rows)
    readings, records, new_sd = campaign.readings, campaign.readings.records, False
    if RESULT in records.headers:
        records.positions.pop("sd", None)
    if not origin.unchanged:
        theirs = origin.kind and origin.tables.model.campaign(origin.tables.data)
        _check_units(campaign, theirs, units, origin)
        new_sd = "sd" in records and not (theirs and "sd" in theirs.readings.records)
    if origin.kind and origin.same_rows:
        taken = origin.kind.model._taken
        pairs = {(row, well) for row, (_, well, _) in zip(taken.rows, taken.readings, strict=True)}
        wells = np.array(campaign.wells.names.names)[campaign.well]
        wanted = np.array([p in pairs for p in zip(records.rows[readings.row], wells, strict=True)])
        notice_left_out(data.file, np.count_nonzero(~wanted))
    else:  # A wide table has a gap where a pumped well cannot be read.
        both = zip(campaign.test, campaign.well, strict=True)
        pumped = np.array([well in campaign.tests[test].steps for test, well in both])
        wanted = ~(readings.gap & pumped & (campaign.places[campaign.well, 2] == 0))
    read, labels, after = planned(campaign, wanted)
    wanted &= ~np.isnan(campaign.time)
    for quantity, column in readings.columns.values():
        if quantity != "drawdown" or campaign.system.factor(column.unit) != 1:
            notice(
                f"The results are drawdowns in {campaign.system.name('length')}, unlike "
                f"{column.label}."
            )
            break
    sd = lengths(campaign, records, "sd", readings.row)[wanted][after] if "sd" in records else None
    if sd is not None and (sd <= 0).any():
        raise InputError(f"{data.file}, row {read.rows[sd <= 0][0]}: sd must be positive.")
    columns = _columns(campaign, labels, wanted)
    times, unit = campaign.time[wanted], campaign.system.time
    layout = Layout(labels["well"], labels["test"], times, "time" + f" ({unit})" * bool(unit))
    return _Rows(read, columns, after, sd, campaign.wells.names.names, new_sd, layout)


def _columns(campaign: Campaign, labels: dict[str, Array], wanted: BoolArray) -> dict[str, Any]:
    """The test, the well and the time under the table's own headers, and its other columns."""
    readings, records = campaign.readings, campaign.readings.records
    found = {}
    for name, own in ("test", "test"), ("well", "well"), ("time", readings.time_column):
        found[records.header(own) if own in records else name] = labels[name]
    for index in records.others():
        header = records.headers[index]
        if header not in found and kind_of(header) not in ("sd", "variance"):
            column = carried(records.file, header, records.cells(index))
            found[header] = column[readings.row[wanted]]
    order = records.headers if "test" in records and "well" in records else []
    return {header: found[header] for header in [*order, *found] if header in found}


def _stated(campaign: Campaign) -> dict[tuple[str, str], list[Stated]]:
    """The columns whose units count in a prediction, by their table and their kind."""
    readings, records = campaign.readings, campaign.readings.records
    tables = {"x": campaign.wells.units[:2], "radius": campaign.wells.units[2:]}
    tables["tests"] = campaign.schedule.units
    tables["readings"] = [readings.times.stated] if isinstance(readings.times, Elapsed) else []
    if "sd" in records:
        of_levels = next((column.unit for _, column in readings.columns.values()), None)
        tables["sd"] = [stated(records, "sd", "length", records.unit("sd", "length") or of_levels)]
    found: dict[tuple[str, str], list[Stated]] = {}
    for table, columns in tables.items():
        for column in columns:
            found.setdefault((table, column.kind), []).append(column)
    return found


def _check_units(campaign: Campaign, theirs: Any, units: dict[str, str], origin: Origin) -> None:
    """The field is in the run's units, so everything has to be taken to those."""
    for kind, unit in ("length", campaign.system.length), ("time", campaign.system.time):
        if kind in units and unit != units[kind]:
            raise InputError(
                f"The run's field is in its own unit of {kind}, {units[kind]}, so {kind}_unit "
                "cannot change. State a column's unit in its header, and it is converted."
            )
        if unit and kind not in units and f"{kind}_unit" not in origin.changed:
            raise InputError(
                f"The new tables state a unit of {kind}, but the run's stated none, so they cannot "
                f"be converted. Say which the run's was, as with --set model.{kind}_unit={unit}."
            )
    before = _stated(theirs) if theirs else {}
    for key, columns in _stated(campaign).items():
        old = before.get(key, [])
        converted = [column for column in old if theirs.system.factor(column.unit) != 1]
        bare = [column for column in columns if column.unit is None]
        if bare and converted and all(column.unit for column in old):
            raise InputError(
                f"The column {bare[0].label} states no unit. It may be in that of the run's "
                f"{converted[0].label}, or in {campaign.system.name(key[1])}: add it to the header."
            )


def _errors(context: Context, data: Drawdowns, model: Any, rows: _Rows, origin: Origin) -> Any:
    sd: Array | float | Hyperparameter | None
    if data.noise_sd is not None and ("noise_sd" in origin.changed or not rows.new_sd):
        sd = data.positive(context, "noise_sd")
    else:
        known = origin.kind and origin.kind.model._taken.sd
        known = np.array([data.noise_sd]) if isinstance(data.noise_sd, float) else known
        if (sd := filled_sd(data.file, rows.sd, model.size, known)) is None:
            return None
        if data.noise_sd is not None:
            notice(f"{data.file}: the column sd takes the place of the run's noise_sd.")
    return data.with_errors(context, model, np.zeros(model.size), sd=sd)

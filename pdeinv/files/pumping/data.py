"""Pumping tests as the model and the likelihood take them."""

from dataclasses import dataclass, field

import numpy as np

from pdeinv.core.arrays import Array, BoolArray, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.files.pumping.campaign import Campaign
from pdeinv.files.pumping.levels import drawdowns, lengths
from pdeinv.files.pumping.sense import check_sense
from pdeinv.files.pumping.thinning import thinned
from pdeinv.files.tables.table_file import listed_rows


@dataclass(frozen=True, eq=False)
class PumpingData:
    """What `read_pumping_tests` has read, in one system of units.

    Attributes:
        wells: {name: (x, y, radius)} of the wells that are used. A radius of 0 is unknown.
        tests: {test: {pumped well: [(start time, rate), ...]}}. A positive rate abstracts.
        readings: Rows (test, well, time since the test's time 0).
        drawdowns: One for each reading, positive downwards.
        sd: Each drawdown's standard deviation, or None if the table has no column sd.
        rows: Each reading's row in its file.
        units: {"length_unit": ..., "time_unit": ...}, each None if nothing states it.
    """

    wells: dict[str, tuple[float, float, float]]
    tests: dict[str, dict[str, list[tuple[float, float]]]]
    readings: list[tuple[str, str, float]] = field(repr=False)
    drawdowns: Array = field(repr=False)
    sd: Array | None = field(repr=False)
    rows: IntArray = field(repr=False)
    units: dict[str, str | None]


def wells_of(campaign: Campaign) -> dict[str, tuple[float, float, float]]:
    return {
        campaign.wells.names.names[i]: tuple(campaign.places[i].tolist()) for i in campaign.used
    }


def _chosen(campaign: Campaign, kept: BoolArray, values: Array, sd: Array | None) -> PumpingData:
    names, tests = campaign.wells.names.names, campaign.tests
    if not kept.any():
        raise InputError(
            f"{campaign.readings.records.file} has no reading after the start of a test."
        )
    columns = (column[kept].tolist() for column in (campaign.test, campaign.well, campaign.time))
    return PumpingData(
        wells_of(campaign),
        {
            tests[index].name: {names[well]: steps for well, steps in tests[index].steps.items()}
            for index in np.unique(campaign.test[kept])
        },
        [(tests[test].name, names[well], time) for test, well, time in zip(*columns, strict=True)],
        values[kept],
        None if sd is None else sd[kept],
        campaign.readings.records.rows[campaign.readings.row[kept]],
        {"length_unit": campaign.system.length, "time_unit": campaign.system.time},
    )


def planned(
    campaign: Campaign, among: BoolArray | None = None
) -> tuple[PumpingData, dict[str, Array], BoolArray]:
    """For a prediction: the readings after their starts, all rows' labels, and which those are.

    Args:
        among: A mask of the readings that are wanted, if not all are.
    """
    timed, readings = ~np.isnan(campaign.time), campaign.readings
    among = np.ones_like(timed) if among is None else among
    _notice_dropped(campaign, among & ~timed, "without a time")
    timed &= among
    campaign.check_rows(
        timed, early=all(kind == "drawdown" for kind, _ in readings.columns.values())
    )
    labels = {
        "test": np.array(campaign.schedule.names.names)[campaign.test][timed],
        "well": np.array(campaign.wells.names.names)[campaign.well][timed],
        "time": campaign.written_times()[timed],
    }
    after = timed & (campaign.since_start > 0)
    return _chosen(campaign, after, np.zeros(len(after)), None), labels, after[timed]


def measured(campaign: Campaign, per_decade: int) -> PumpingData:
    """The readings that carry information, with `per_decade` for each decade of a long record."""
    if (
        isinstance(per_decade, bool)
        or not isinstance(per_decade, int | np.integer)
        or per_decade < 0
    ):
        raise InputError(
            f"readings_per_decade must be a whole number, or 0 for all, not {per_decade!r}."
        )
    readings, records = campaign.readings, campaign.readings.records
    values, since = drawdowns(campaign), campaign.since_start
    known = ~np.isnan(values + since)
    if not known.any():
        raise InputError(f"{records.file}: every reading lacks its time or its value.")
    _notice_dropped(campaign, ~known, "for a missing value")
    _notice_dropped(campaign, known & (since < 0), "from before the start of their test")
    _notice_dropped(campaign, known & (since == 0), "at time 0, when every drawdown is 0")
    usable = known & (since > 0)
    kept, repeated = np.zeros_like(usable), []
    for curve in campaign.curves(usable):
        # A rate that only wavers does not start a new curve.
        changes = campaign.tests[campaign.test[curve[0]]].changes(share=0.1)
        kept[curve[thinned(campaign.time[curve], changes, per_decade)]] = True
        repeated += [
            curve[i : i + 2] for i in np.flatnonzero(np.diff(campaign.time[curve]) == 0)[:1]
        ]
    if repeated:
        notice(
            f"{records.file}: {listed_rows(records.rows[readings.row[repeated[0]]])} have the same "
            "test, well and time. Times must count from the start of the test, in steps and "
            "recovery too."
        )
    if kept.sum() < usable.sum():
        notice(
            f"{records.file}: long records were thinned evenly in log time, and {kept.sum()} of "
            f"{usable.sum()} readings remain. To keep more, raise readings_per_decade from "
            f"{per_decade}."
        )
    check_sense(campaign, values, kept)
    sd = lengths(campaign, records, "sd", readings.row) if "sd" in records else None
    return _chosen(campaign, kept, values, sd)


def _notice_dropped(campaign: Campaign, dropped: BoolArray, reason: str) -> None:
    if dropped.any():
        records = campaign.readings.records
        rows = listed_rows(records.rows[np.unique(campaign.readings.row[dropped])])
        notice(f"{records.file}: dropped {dropped.sum()} reading(s) {reason} ({rows}).")

"""From the levels that were read to drawdowns."""

import re

import numpy as np

from pdeinv.core.arrays import Array, BoolArray, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.files.pumping.campaign import RECOVERED, Campaign
from pdeinv.files.pumping.times import SECOND
from pdeinv.files.tables.headers import level_of
from pdeinv.files.tables.records import Records

_DOWNWARDS = {"drawdown": 0, "head": -1, "depth": 1}
WHICH_QUANTITY = 'If the readings are misjudged, give quantity = "drawdown", "head" or "depth".'


def per_reading(campaign: Campaign) -> tuple[Array, Array]:
    """For each reading: its unit's factor, and the sign of a level's rise, or 0 for a drawdown."""
    readings = campaign.readings
    factors, signs = np.ones(len(readings.row)), np.zeros(len(readings.row))
    for index, (quantity, stated) in readings.columns.items():
        own = readings.column == index
        factors[own], signs[own] = campaign.system.factor(stated.unit), _DOWNWARDS[quantity]
    return factors, signs


def lengths(campaign: Campaign, records: Records, column: str, rows: IntArray) -> Array:
    """A column's entry for each reading. Without a unit, it has that of the readings."""
    unit = records.unit(column, "length")
    factor = campaign.system.factor(unit) if unit else per_reading(campaign)[0]
    return records.numbers(column, measured=True)[rows] * factor


def drawdowns(campaign: Campaign) -> Array:
    """Each reading's drawdown, or NaN where it has no value."""
    factors, signs = per_reading(campaign)
    values = campaign.readings.levels() * factors
    known = ~np.isnan(values + campaign.time)
    if campaign.readings.assumed:
        _refuse_levels(campaign, values, known & (signs == 0))
    campaign.check_rows(known & (signs == 0), early=True)
    campaign.check_rows(known & (signs != 0), early=False)
    since, stated = campaign.since_start, _stated_levels(campaign, signs)
    result, sources = values.copy(), dict[tuple[str, str], dict[str, None]]()
    for curve in campaign.curves(known & (signs != 0)):
        if since[curve[-1]] <= 0:
            continue
        name = campaign.wells.names.names[campaign.well[curve[0]]]
        static, before = stated[curve], _baseline(campaign, curve, known, since)
        level = np.median(values[before]) if len(before) else np.nan
        if abs(static[0] - level) > 0.2 * np.ptp(values[curve]):
            notice(
                f"{campaign.readings.place(before[-1])}: '{name}' stood at {level:g} before the "
                f"test, but its static level is given as {static[0]:g}. The static level was used."
            )
        if np.isnan(static).any() and not len(before):
            raise InputError(
                f"{campaign.readings.place(curve[0])}: '{name}' has no static level to count "
                "drawdowns from. Add a reading at or before the start of the test, or a column "
                f"'static' to {campaign.wells.records.file}. If these are drawdowns, give quantity "
                '= "drawdown".'
            )
        source = (
            "the readings at or before the start"
            if np.isnan(static[0])
            else "the column of static levels"
        )
        kind = "Heads" if signs[curve[0]] < 0 else "Depths to water"
        sources.setdefault((kind, source), {})[name] = None
        result[curve] = signs[curve] * (values[curve] - np.where(np.isnan(static), level, static))
    for (kind, source), names in sources.items():
        notice(
            f"{campaign.readings.records.file}: {kind} were turned into drawdowns, with the static "
            f"level of {', '.join(names)} from {source}."
        )
    return result


def _refuse_levels(campaign: Campaign, values: Array, among: BoolArray) -> None:
    """Numbers that are only assumed to be drawdowns must start from 0, and not from a level."""
    wells, since, largest = campaign.wells.records, campaign.since_start, np.abs(values[among])
    static = lengths(campaign, wells, "static", campaign.well) if "static" in wells else None
    for curve in campaign.curves(among):
        first, spread = values[curve[0]], np.ptp(values[curve])
        at_rest = since[curve[0]] <= 0 and abs(first) > max(0.5 * spread, 0.1 * largest.max())
        near = static is not None and abs(first - static[curve[0]]) < 0.25 * abs(first)
        if at_rest or near:
            raise InputError(
                f"{campaign.readings.place(curve[0])}: {first:g} looks like a water level, and not "
                'like a drawdown. Give quantity = "head", "depth" (to water) or "drawdown".'
            )


def _stated_levels(campaign: Campaign, signs: Array) -> Array:
    """Each reading's static level, from its own row or else from its well's."""
    stated, readings = np.full(len(signs), np.nan), campaign.readings
    for records, rows in (campaign.wells.records, campaign.well), (readings.records, readings.row):
        if "static" in records and signs.any():
            header = records.header("static")
            said = (
                1
                if level_of(header) == "depth"
                else -1
                if re.search("(?i)head|elev|asl", header)
                else 0
            )
            if (signs * said < 0).any():
                raise InputError(
                    f"{records.header_place}: of '{header}' and the readings, one is a height and "
                    f"the other a depth. Give both from the same datum. {WHICH_QUANTITY}"
                )
            found = lengths(campaign, records, "static", rows)
            stated = np.where(np.isnan(found), stated, found)
    for curve in campaign.curves(signs != 0):  # It may stand in a curve's first row alone.
        given = stated[curve][~np.isnan(stated[curve])]
        stated[curve] = np.where(
            np.isnan(stated[curve]), given[0] if len(given) else np.nan, stated[curve]
        )
    return stated


def _baseline(campaign: Campaign, curve: IntArray, known: Array, since: Array) -> IntArray:
    """The last few readings of a curve's well while it was at rest before the test."""
    before, times = curve[since[curve] <= 0], since
    if campaign.moments is not None:  # They were counted to the test before, if there was one.
        origin = campaign.tests[campaign.test[curve[0]]].origin
        times = (campaign.moments - origin) * campaign.system.factor(SECOND)
        ends = np.array([test.ends for test in campaign.tests])[campaign.test]
        just_before = times > -np.where(since > ends, 0.1, 0.01) * since
        resting = (since <= 0) | (since > RECOVERED * ends) | just_before
        before = np.flatnonzero(
            known & resting & (times <= 0) & (campaign.well == campaign.well[curve[0]])
        )
        before = before[np.argsort(times[before])]
    if not len(before):
        return before
    return before[times[before] >= times[before[-1]] - 0.1 * since[curve[-1]]][-10:]

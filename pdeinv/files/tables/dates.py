"""Dates and times of day, as people, loggers and spreadsheets write them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.files.tables.numerals import Locator, is_missing

DAY = 86400.0
ORDERS = ("dmy", "mdy")
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Only abbreviations with one meaning: CST, BST and IST have several.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_ZONES |= {"edt": -4, "mdt": -6, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONE = re.compile(rf"({'|'.join(_ZONES)})? ?(?:([+-])(\d\d?)(?::?(\d\d))?)?")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?(.*)")
_SPAN = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")


@dataclass
class Stamps:
    """Moments, with NaN for a part that a cell lacks.

    Attributes:
        days: Two rows of day numbers, one for each of `ORDERS`; infinite for no such day.
        seconds: The time of day.
        offsets: The seconds by which the time zone is ahead of UTC.
    """

    days: Array
    seconds: Array
    offsets: Array
    cells: Sequence[str]
    locate: Locator

    @property
    def dated(self) -> bool:
        return not np.isnan(self.days).all()

    @property
    def clocked(self) -> bool:
        return not np.isnan(self.seconds).all()

    def moments(self, order: int) -> Array:
        """Seconds since a fixed day, or since midnight if there are no dates."""
        seconds = (
            DAY * self.days[order] + np.nan_to_num(self.seconds) if self.dated else self.seconds
        )
        return seconds - np.nan_to_num(self.offsets)

    def on(self, dates: "Stamps") -> "Stamps":
        """These times of day, with the date beside each or, failing that, the last one above."""
        last = np.maximum.accumulate(np.arange(len(self.cells)) * ~np.isnan(dates.days[0]))
        days = np.where(
            np.isnan(self.days) & ~np.isnan(self.seconds), dates.days[:, last], self.days
        )
        pairs = zip(last.tolist(), self.cells, strict=True)
        cells = [f"{dates.cells[i].removesuffix(' 00:00:00')} {cell}" for i, cell in pairs]
        return Stamps(days, self.seconds, self.offsets, cells, self.locate)


def read_stamps(cells: Sequence[str], header: str, locate: Locator) -> Stamps:
    """A header may state the order, as in "Date (dd/mm/yyyy)", and the zone, as in "Time (UTC)"."""
    header = header.casefold()
    order = (
        0 if re.search(r"d\W?mm?\W?y", header) else 1 if re.search(r"m\W?dd?\W?y", header) else None
    )
    stated = re.search(
        rf"(?<![a-z])(?:{'|'.join([*_ZONES][1:])})(?![a-z])(?: ?[+-][\d:]+)?", header
    )
    days, zones = cache(_days), cache(_offset)
    zone, found = stated[0] if stated else "", {}
    for cell in dict.fromkeys(cells):  # The wells of a long table mostly share their times.
        try:
            if clock := _CLOCK.search(text := cell[:80].lower()):
                day = days(text[: clock.start()].rstrip("t ,_"))
                found[cell] = *day, _seconds(clock), zones(clock[5] or zone)
            else:
                found[cell] = *days("" if is_missing(cell) else text), math.nan, math.nan
        except ValueError:
            raise InputError(
                f"{locate(cells.index(cell))}: '{cell[:40]}' is not a date or a time of day. Write "
                "it like 2024-05-31 14:30:00."
            ) from None
    parts = np.array([found[cell] for cell in cells], dtype=float)
    both = parts[:, :2].T if order is None else parts[:, [order, order]].T
    return Stamps(both, parts[:, 2], parts[:, 3], cells, locate)


def serial_stamps(values: Array, cells: Sequence[str], locate: Locator) -> Stamps:
    """From a spreadsheet's count of days. A count with few decimals is rounded to seconds."""
    days = np.floor(values)
    coarse = np.allclose(values.round(7), values, rtol=0, atol=1e-10, equal_nan=True)
    seconds = ((values - days) * DAY).round(0 if coarse else 3)
    return Stamps(
        np.tile(days + _SPREADSHEET_EPOCH, (2, 1)), seconds, values * np.nan, cells, locate
    )


def _seconds(clock: re.Match[str]) -> float:
    hours, minutes = int(clock[1]), int(clock[2])
    seconds = float(clock[3].replace(",", ".")) if clock[3] else 0.0
    if hours > (12 if clock[4] else 24) or minutes > 59 or seconds > 60:
        raise ValueError
    hours = hours % 12 + 12 * (clock[4] == "p") if clock[4] else hours
    return 3600 * hours + 60 * minutes + seconds


def _offset(text: str) -> float:
    if not (zone := _ZONE.fullmatch(text)):
        raise ValueError
    shift = int(f"{zone[2]}1") * (int(zone[3]) + int(zone[4] or 0) / 60) if zone[2] else 0
    return 3600 * (_ZONES.get(zone[1], 0) + shift) if text else math.nan


def _days(text: str) -> tuple[float, float]:
    """The day's number if the day comes first, and if the month does."""
    if not text:
        return math.nan, math.nan
    text = re.sub(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)", "", text)
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    first, second, third = re.findall(r"\d+|[^\W\d_]+", text)
    if len(first) == 4 and first.isdigit():
        readings = [(first, second, third)] * 2
    elif not first.isdigit():
        readings = [(third, first, second)] * 2
    elif "." in text or not second.isdigit():
        readings = [(third, second, first)] * 2
    elif "-" in text and len(third) < 4:  # 24-05-06 may also begin with the year
        raise ValueError
    else:
        readings = [(third, second, first), (third, first, second)]
    day_first, month_first = (_day(*reading) for reading in readings)
    if math.isinf(min(day_first, month_first)):
        raise ValueError
    return day_first, month_first


def _day(year: str, month: str, day: str) -> float:
    try:
        full = int(year) if len(year) > 2 else 1969 + (int(year) - 69) % 100
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return date(full, number, int(day)).toordinal()
    except ValueError:
        return math.inf


def settle_order(columns: Sequence[Stamps], given: str | None) -> int:
    """Which of `ORDERS` the columns are in. It may stay open if no time span depends on it."""
    if given not in (None, *ORDERS):
        raise unknown_name("date_order", given, ORDERS)
    columns = [column for column in columns if column.dated]
    faults = {}
    for order in range(2):
        for column in columns:
            if len(wrong := np.flatnonzero(np.isinf(column.days[order]))):
                faults[order] = (
                    f"{column.locate(wrong[0])}: '{column.cells[wrong[0]]}' is no date with the "
                    f"{('day', 'month')[order]} first."
                )
    possible = [k for k, name in enumerate(ORDERS) if k not in faults and given in (None, name)]
    if not possible:
        told = [fault for order, fault in faults.items() if given in (None, ORDERS[order])]
        raise InputError(f"{' '.join(told)} Write all dates in one order.")
    if len(possible) == 2 and columns:
        shifts = np.concatenate([column.days[0] - column.days[1] for column in columns])
        if np.nanmin(shifts) < np.nanmax(shifts):
            column, row = next(
                (c, int(row))
                for c in columns
                for row in np.flatnonzero(abs(c.days[0] - c.days[1]) > 0)
            )
            raise InputError(
                f"{column.locate(row)}: in '{column.cells[row]}' the day or the month may come "
                'first. Say which, with date_order = "dmy" or "mdy".'
            )
    return possible[0]


def check_zones(columns: Sequence[Stamps]) -> None:
    """A time with a zone cannot be compared with one without."""
    examples = {}
    for column in columns:
        for zoned in True, False:
            rows = np.flatnonzero(~np.isnan(column.seconds) & (np.isnan(column.offsets) != zoned))
            if len(rows):
                examples[zoned] = f"'{column.cells[rows[0]]}' ({column.locate(rows[0])})"
    if len(examples) == 2:
        raise InputError(
            f"{examples[True]} has a time zone, but {examples[False]} has none. Give it one, in "
            "its cells or in its header, as in 'start (UTC+1)'."
        )


def read_spans(cells: Sequence[str], header: str, locate: Locator) -> Array:
    """Seconds from lengths of time such as 1:30:00. The header must say what 1:30 means."""
    short = 60 if re.search(r"(?i)h:m", header) else 1 if re.search(r"(?i)m(in)?:s", header) else 0
    seconds = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        if (span := _SPAN.fullmatch(cell)) and (span[4] or short):
            whole = (60 * int(span[2]) + int(span[3])) * (60 if span[4] else short)
            seconds[index] = (
                DAY * int(span[1] or 0) + whole + float((span[4] or "0").replace(",", "."))
            )
        elif not is_missing(cell):
            raise InputError(
                f"{locate(index)}: '{cell[:40]}' is not a length of time. Give a number, or write "
                "it like 1:30:00, or put (hh:mm) or (mm:ss) in the header."
            )
    return seconds

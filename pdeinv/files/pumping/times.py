"""A column of times, which holds either lengths of time or dates and times of day."""

import re
from dataclasses import dataclass

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.files.pumping.system import Stated, stated
from pdeinv.files.tables.dates import Stamps, read_spans, read_stamps, serial_stamps
from pdeinv.files.tables.records import Records
from pdeinv.files.tables.units import Unit

SECOND = Unit(1.0, None, "s")
_SERIALS = 15_000, 80_000  # a spreadsheet's numbers for the days of 1941 to 2119


@dataclass
class Elapsed:
    values: Array
    stated: Stated


def read_elapsed(records: Records, column: str) -> Elapsed:
    if records.holds_numbers(column):
        return Elapsed(records.numbers(column), stated(records, column, "time"))
    header = records.header(column)
    seconds = read_spans(records.cells(column), header, lambda row: records.place(row, column))
    return Elapsed(seconds, stated(records, column, "time", SECOND))


def are_serials(records: Records, column: str) -> bool:
    """Whether a column could hold a spreadsheet's numbers for dates."""
    if not records.holds_numbers(column) or re.search(r"[(\[]", records.header(column)):
        return False
    values = records.numbers(column)
    return bool(_SERIALS[0] < np.nanmin(values) and np.nanmax(values) < _SERIALS[1])


def read_moments(records: Records, column: str, dates: str | None = None) -> Stamps:
    """A column of dates or of times of day. The latter take their days from the column `dates`."""
    cells = records.cells(column)

    def locate(row: int) -> str:
        return records.place(row, column)

    if are_serials(records, column):
        stamps = serial_stamps(records.numbers(column), cells, locate)
    else:
        stamps = read_stamps(cells, records.header(column), locate)
    if dates is not None and dates in records and not stamps.dated:
        return stamps.on(read_moments(records, dates))
    return stamps

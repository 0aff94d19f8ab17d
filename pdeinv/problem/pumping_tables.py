"""Reading the tables of pumping tests from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pdeinv.files.pumping.campaign import Campaign
from pdeinv.files.pumping.data import PumpingData, measured
from pdeinv.files.pumping.thinning import USUAL_PER_DECADE
from pdeinv.files.tables.table_file import TableFile
from pdeinv.files.text import PathLike
from pdeinv.problem.document import as_toml
from pdeinv.problem.tables import parse_table

type Source = PathLike | Mapping[str, Any]


def read_pumping_tests(
    wells: Source,
    tests: Source,
    readings: Source,
    *,
    length_unit: str | None = None,
    time_unit: str | None = None,
    quantity: str | None = None,
    date_order: str | None = None,
    readings_per_decade: int = USUAL_PER_DECADE,
) -> PumpingData:
    """Read the three tables of pumping tests, in the forms that docs/pumping-tests.md lists.

    Each table is a file, or a dict with options such as {"file": "site.xlsx", "sheet": "wells"}.

    Args:
        wells: The columns name, x and y, and perhaps radius and static.
        tests: The columns well and rate, and perhaps test, start, end and duration.
        readings: The columns test, well, time and drawdown, or a column for each well.
        length_unit: "m", "cm", "mm", "km", "ft" or "in": that of the result, and of columns that
            state none. By default, that of x.
        time_unit: "s", "min", "h" or "d", likewise. By default, that of the rate.
        quantity: "drawdown", "head" or "depth" (to water), if the readings' headers do not say.
        date_order: "dmy" or "mdy", for dates such as 03/04/2024.
        readings_per_decade: How many readings a long record keeps for each tenfold rise in the
            time since the rate changed. 0 keeps all.

    Returns:
        The `wells`, `tests`, `readings` and `units` for `models.PumpingTests`, of which `wells`
        also serves `around_sensors`; the `drawdowns` and their `sd` for a likelihood; and each
        reading's row in its file, `rows`.
    """

    def named(source: Source, key: str) -> TableFile:
        value = as_toml(source if isinstance(source, Mapping) else Path(source))
        return parse_table(value, Path, key, "argument")

    files = named(wells, "wells"), named(tests, "tests"), named(readings, "readings")
    campaign = Campaign(files, length_unit, time_unit, quantity, date_order)
    return measured(campaign, readings_per_decade)

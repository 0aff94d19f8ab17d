"""Headers that imply another sign or unit than that of Darcy's heads and rates.

A user may have solved for drawdown on purpose, with positive rates that pump. So a sign is turned
only where the numbers as they stand cannot mean that.
"""

import re
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, notice
from pdeinv.files.tables.headers import is_withdrawal, level_of, unit_of
from pdeinv.files.tables.table import Table, Unread
from pdeinv.files.tables.table_file import TableFile, listed_rows

_DRIVING_KEYS = "source", "dirichlet", "flux", "experiments"
_INJECTION = re.compile("inj|rechar", re.IGNORECASE)
_LENGTHS = {"mm": 1e-3, "cm": 1e-2, "km": 1e3} | dict.fromkeys(("ft", "feet"), 0.3048)
_LENGTHS |= dict.fromkeys(("m", "masl", "metres", "meters"), 1.0)


@dataclass
class Guesses:
    """How a run's tables were understood. A scenario's are understood alike, whatever they hold.

    Attributes:
        data, wells: The run's own tables.
        turned: Whether rates that are said to pump had their signs turned; None without any.
        drawdown: Whether the model was turned into one of drawdown.
        by_test: Whether the wells differ from test to test.
        settled: Whether the run's model has been built, so that nothing here may change.
    """

    data: Table
    wells: Table | None = None
    turned: bool | None = None
    drawdown: bool = False
    by_test: bool = False
    settled: bool = False


def _is_nonzero(setting: Any) -> bool:
    return any(map(_is_nonzero, setting.values())) if isinstance(setting, dict) else bool(setting)


def _has_datum(settings: dict[str, Any]) -> bool:
    """Whether the settings state a level, which only heads have."""
    stages = (river["stage"] for river in settings.get("rivers", {}).values())
    return "bottom" in settings or _is_nonzero(settings.get("dirichlet")) or any(stages)


def _is_driven(settings: dict[str, Any]) -> bool:
    """Whether anything but the wells moves the water."""
    return _has_datum(settings) or any(_is_nonzero(settings.get(key)) for key in _DRIVING_KEYS)


def _level(data: Table) -> str | None:
    return level_of(data.headers.get("value", ""))


def types_of(wells: Table) -> Unread | None:
    """The column that says of each running well whether it pumps or injects, if there is one."""
    types = wells.other("type")
    running = compress(types.cells, wells["rate"] != 0) if types else ()
    return types if all(is_withdrawal(c) or _INJECTION.search(c) for c in running) else None


def signed_rates(
    wells: Table, file: TableFile, guesses: Guesses, settings: dict[str, Any]
) -> Array:
    """The wells' rates, negative where a header or a column of types says that they pump."""
    rates, header, types = wells["rate"], wells.headers.get("rate", ""), types_of(wells)
    pumps, otherwise = np.full(len(wells), is_withdrawal(header)), "call the column 'rate'"
    if types is not None:
        injects = np.array([bool(_INJECTION.search(cell)) for cell in types.cells])
        named = np.array([is_withdrawal(cell) for cell in types.cells])
        if not pumps.any():
            header, otherwise = types.header, f"give {file.remedy('ignore', [types.header])}"
        pumps = (pumps | named) & ~injects
    opposed, data = pumps & (rates > 0), guesses.data
    for_drawdown = _level(data) == "drawdown" and not guesses.drawdown
    are_heads = (
        guesses.drawdown
        or _level(data) == "head"
        or (_level(data) is None and (_has_datum(settings) or data["value"].sum() < 0))
    )
    turn = bool(are_heads and opposed.any() and (rates >= 0).all())
    if not guesses.settled:
        guesses.turned = turn if pumps.any() else None
    elif guesses.turned is not None:
        turn = guesses.turned
        if turn and not pumps.any() and (rates > 0).any():
            notice(
                f"{file}: a positive '{header}' injects, whereas the run's positive rates pumped. "
                "Make it negative to pump."
            )
    all_alike = guesses.settled or ((opposed == (rates != 0)).all() and not _is_driven(settings))
    if not opposed.any() or (all_alike and for_drawdown):
        return rates
    said = f"{file}: '{header}' says that water is taken out in {listed_rows(wells.rows[opposed])}"
    if turn:
        notice(
            f"{said}, so the sign of the rate was turned. To say so yourself, make it negative. To "
            f"inject, {otherwise}."
        )
        return np.where(pumps & (rates != 0), -rates, rates)
    notice(
        f"{said}, but the rate there is positive, which injects, and its sign was left as it is. "
        f"Make it negative to pump. If the sign is right, {otherwise}."
    )
    return rates


def are_drawdowns(data: Table) -> bool:
    return _level(data) == "drawdown"


def as_measured(
    wells: Any, settings: dict[str, Any], guesses: Guesses, file: TableFile
) -> tuple[Any, dict[str, Any]]:
    """The wells and the other settings of a model that predicts what the data's header names."""
    data = guesses.data
    level, header = _level(data), data.headers.get("value")
    if level == "depth":
        notice(
            f"{file}: '{header}' grows downwards, but was read as a head, which has the opposite "
            "sign. Subtract it from the elevation that it was measured from, in a column 'value'."
        )
    if level != "drawdown":
        return wells, settings
    if "bottom" in settings:
        raise InputError(
            f"{file}: '{header}' is a drawdown, but unconfined flow needs heads. Subtract it from "
            "the head before pumping, in a column 'value'."
        )
    rates = np.array(
        [row[-1] for row in (() if wells is None else wells) if np.ndim(row) and len(row)]
    )
    positive = data["value"].sum() > 0
    pumped, injected = (rates < 0).any(), (rates > 0).any()
    driven = _is_driven(settings)
    if not guesses.settled:
        guesses.drawdown = bool(positive and pumped and not injected)
    if guesses.drawdown:
        notice(
            f"{file}: '{header}' has the opposite sign to a head, so the model predicts drawdown: "
            "the head without the wells, less the head with them."
            + " Sources, fluxes and the values of fixed heads cancel in that."
            * driven
        )
        # The equation is linear, so that difference is the response to the wells alone.
        unforced = {key: value for key, value in settings.items() if key not in _DRIVING_KEYS}
        for key in settings.keys() & {"dirichlet", "flux"}:
            unforced[key] = dict.fromkeys(settings[key], 0.0)
        if rivers := settings.get("rivers"):
            unforced["rivers"] = {name: river | {"stage": 0.0} for name, river in rivers.items()}
        rows = () if wells is None else wells
        return [
            [*row[:-1], -row[-1]] if np.ndim(row) and len(row) else row for row in rows
        ], unforced
    if guesses.settled:
        if pumped and not driven:
            notice("In this run a positive rate draws the water down, so a negative one injects.")
    elif driven or pumped == injected or positive != injected:
        notice(
            f"{file}: '{header}' was read as a head, although a drawdown has the opposite sign. "
            "Give heads in a column 'value'; or keep drawdowns there, and write the rates, sources "
            "and fixed heads for drawdown, so that a positive rate pumps."
        )
    return wells, settings


def notice_units(table: Table, file: TableFile) -> None:
    """Heads and rates must be in the coordinates' unit of length."""
    units = {name: (unit_of(header) or "").split(" ")[0] for name, header in table.headers.items()}
    lengths = {_LENGTHS[units[name]] for name in ("x", "value") if units.get(name) in _LENGTHS}
    if len(lengths) > 1:
        notice(
            f"{file}: '{table.headers['value']}' and '{table.headers['x']}' state different units "
            "of length. No unit is converted: convert one of them."
        )
    stated, usual = units.get("radius"), [units["x"]] if units.get("x") else ["m", "ft"]
    if stated and _LENGTHS.get(stated, stated) not in [_LENGTHS.get(unit, unit) for unit in usual]:
        notice(
            f"{file}: the unit of '{table.headers['radius']}' is not converted. Give the radius in "
            "the coordinates' unit of length."
        )
    if re.match(r"(m?l|lit(er|re)s?|gal\w*)([/_]|s|min|$)|[gl]p[smhd]|mgd", units.get("rate", "")):
        notice(
            f"{file}: the unit of '{table.headers['rate']}' is not converted. Give the rate in the "
            "cube of the mesh's unit of length, such as m3/d."
        )

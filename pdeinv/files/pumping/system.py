"""One system of units for all columns of the three tables."""

from dataclasses import dataclass
from typing import NamedTuple

from pdeinv.core.errors import InputError, notice, unknown_name
from pdeinv.files.tables.records import Records
from pdeinv.files.tables.units import METRES, SECONDS, Unit, parse_unit


class Stated(NamedTuple):
    """A column of a `kind` of quantity: "length", "time" or "rate"."""

    label: str
    kind: str
    unit: Unit | None


def stated(records: Records, column: str | int, kind: str, unit: Unit | None = None) -> Stated:
    label = f"'{records.header(column)}' in {records.file.path.name}"
    return Stated(label, kind, unit or records.unit(column, kind))


@dataclass(frozen=True)
class System:
    """The units of length and time. One is None if nothing states it."""

    length: str | None
    time: str | None

    def factor(self, unit: Unit | None) -> float:
        """What takes numbers in `unit` to this system."""
        if unit is None:
            return 1.0
        metres, seconds = METRES.get(self.length or "", 1.0), SECONDS.get(self.time or "", 1.0)
        return (
            unit.size / {"length": metres, "time": seconds, "rate": metres**3 / seconds}[unit.kind]
        )

    def name(self, kind: str) -> str:
        length, time = self.length or "(unit of length)", self.time or "(unit of time)"
        return {"length": length, "time": time, "rate": f"{length}³/{time}"}[kind]


def _named(kind: str, given: str | None) -> str | None:
    if given is None:
        return None
    unit = parse_unit(str(given))
    if unit is None or unit.kind != kind:
        raise unknown_name(f"{kind}_unit", given, METRES if kind == "length" else SECONDS)
    return unit.length or unit.time


def choose_system(columns: list[Stated], length: str | None, time: str | None) -> System:
    """The given units, or else those of x and of the rate, which come first in `columns`."""
    known = [column for column in columns if column.unit]
    bare = [column for column in columns if not column.unit]
    system = System(
        _named("length", length) or _length(columns, known, bare),
        _named("time", time) or _time(known, bare),
    )
    if known:
        taken = [
            f"{column.label} is taken to be in {system.name(column.kind)}"
            for column in bare
            if (system.time if column.kind == "time" else system.length)
        ]
        length, time = system.name("length"), system.name("time")
        notice(
            f"The tables were converted to {length} and {time}. So the transmissivity and its "
            f"prior are in {length}²/{time}, a resistance is in {time}, and noise_sd, curve_sd and "
            f"all coordinates are in {length}."
            + f" For want of a unit, {'; '.join(taken)}."
            * bool(taken)
        )
    return system


def _length(columns: list[Stated], known: list[Stated], bare: list[Stated]) -> str | None:
    if columns[0].unit:
        length = columns[0].unit.length
        # Nobody takes a bare drawdown or rate to be in the kilometres of the coordinates.
        doubtful = length not in ("m", "ft")
    else:
        length, doubtful = None, False
    imperial = {c.unit.length in ("ft", "in"): c for c in known if c.unit and c.unit.length}
    unsure = [column for column in bare if column.kind != "time"]
    if unsure and (doubtful or len(imperial) == 2):
        raise _unstated(unsure[0], columns[0] if doubtful else imperial[True], "length")
    return length or (None if not imperial else "ft" if True in imperial else "m")


def _time(known: list[Stated], bare: list[Stated]) -> str | None:
    timed = [column for column in known if column.unit and column.unit.time]
    unsure = [column for column in bare if column.kind != "length"]
    # Rates per day with times in minutes are so common that neither tells the other's unit.
    if timed and unsure:
        units = {column.unit.time for column in timed if column.unit}
        if len(units) > 1 or {column.kind for column in timed} != {"rate", "time"}:
            raise _unstated(unsure[0], timed[-1], "time")
    return timed[0].unit.time if timed and timed[0].unit else None


def _unstated(column: Stated, other: Stated, kind: str) -> InputError:
    example = {"length": "(m)", "time": "(min)", "rate": "(m3/d)"}[column.kind]
    return InputError(
        f"The column {column.label} states no unit, but {other.label} has one. Add the unit to its "
        f"header, such as {example}, or give the {kind}_unit of all columns that state none."
    )

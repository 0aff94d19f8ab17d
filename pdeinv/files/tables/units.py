"""Units of length, time and flow rate, as they are written in headers."""

import re
import unicodedata
from typing import NamedTuple

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_GALLON = 231 * METRES["in"] ** 3

_LENGTHS = {
    "m": r"m|utm.*|met(?:er|re)s?|m(?:a?m?sl|aod|ahd|nap|nn|nhn|bgl|bgs|btoc)",
    "cm": r"cm|centimet(?:er|re)s?",
    "mm": r"mm|millimet(?:er|re)s?",
    "km": r"km|kilomet(?:er|re)s?",
    "ft": r"ft|feet|foot",
    "in": r"in|inch|inches",
}
_TIMES = {
    "s": r"s|secs?|seconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"d|days?",
}
# Cubic metres in each volume, and the length that goes with it.
_VOLUMES = {
    r"m3|cbm|cum|cubicmet(?:er|re)s?|kl": (1.0, "m"),
    r"l|lit(?:er|re)s?|dm3": (1e-3, "m"),
    r"cm3|cc": (1e-6, "m"),
    r"ft3|cuft|cubicf(?:ee|oo)t": (METRES["ft"] ** 3, "ft"),
    r"(?:us)?gal(?:lons?)?": (_GALLON, "ft"),
    r"(?:imp|uk|i)gal(?:lons?)?": (4.54609e-3, "ft"),
}
_SHORT = {"lps": "l/s", "lpm": "l/min", "lph": "l/h", "gpm": "gal/min", "usgpm": "gal/min"}
_SHORT |= {"igpm": "igal/min", "gph": "gal/h", "gpd": "gal/d", "cfs": "ft3/s", "cfm": "ft3/min"}
_SHORT |= {"cfd": "ft3/d", "cumecs": "m3/s"}
_RATE = re.compile(rf"({'|'.join(_VOLUMES)}|ml)(?:/|per)?({'|'.join(_TIMES.values())})(?:-1)?")
_TYPED = re.compile(r"([-+−]?[\d.,]+(?:[eE][-+]?\d+)?)\s*([^\W\d_].*)")
# What may follow a length: "m asl", "ft below top of casing", "m NAP".
_DATUM = re.compile(
    r"[ _,.]+(?:(?:above|below|ü|u)\b.*|a\.?m?\.?s\.?l\.?|msl|aod|ahd|nap|n[h]?n|navd ?\d*"
    r"|ngvd ?\d*|b\.?g\.?[ls]\.?|bls|b?toc|bmp|utm.*|h2o)$"
)


class Unit(NamedTuple):
    """Its `size` in metres and seconds, and the units of `length` and `time` that it suggests."""

    size: float
    length: str | None = None
    time: str | None = None

    @property
    def kind(self) -> str:
        return "time" if not self.length else "rate" if self.time else "length"


def _lookup(patterns: dict[str, str], text: str) -> str | None:
    return next((name for name, pattern in patterns.items() if re.fullmatch(pattern, text)), None)


def parse_unit(text: str) -> Unit | None:
    """None for what is no unit, or could be either of two."""
    written = unicodedata.normalize("NFKC", text[:80]).replace("−", "-").strip().removeprefix("in ")
    plain = re.sub(r"[\s_^*·.]", "", _DATUM.sub("", written.casefold()))
    if length := _lookup(_LENGTHS, plain):
        return Unit(METRES[length], length)
    if time := _lookup(_TIMES, plain):
        return Unit(SECONDS[time], None, time)
    if not (match := _RATE.fullmatch(_SHORT.get(plain, plain))):
        return None
    time = str(_lookup(_TIMES, match[2]))
    if match[1] == "ml":  # Megalitres go with days, and millilitres with shorter times.
        mega = written.startswith("M")
        return (
            Unit((1e3 if mega else 1e-6) / SECONDS[time], "m", time)
            if mega == (time == "d")
            else None
        )
    volume, length = next(v for pattern, v in _VOLUMES.items() if re.fullmatch(pattern, match[1]))
    return Unit(volume / SECONDS[time], length, time)


def split_header(header: str) -> tuple[str, list[str]]:
    """The name and what may be units: ("Q", ["L/s"]) from "Q (L/s)", "Q in L/s" or "Q_L_s"."""
    header = unicodedata.normalize("NFKC", header[:200])
    remarks = [text.strip() for text in re.findall(r"[(\[{]([^()\[\]{}]*)[)\]}]", header)]
    name = re.sub(r"[(\[{].*[)\]}]", " ", header).strip()
    for gap in re.finditer(r"[ _/,.-]+", name):
        rest = name[gap.end() :]
        if gap.start() and (parse_unit(rest) or parse_unit(rest.removeprefix("in_"))):
            return name[: gap.start()], [rest.removeprefix("in_"), *remarks]
        if "/" in gap[0]:  # so that the "s" of an unknown "kg/s" is not taken for seconds
            return name, [name, *remarks]
    return name, [text for text in remarks if text not in ("", "-")]


def take_units(cells: list[str]) -> list[str] | None:
    """Take the units out of a column of cells such as "5 L/s", and return them."""
    first = next((cell for cell in cells if cell), "")
    if not ((match := _TYPED.fullmatch(first)) and parse_unit(match[2])):
        return None
    units = [""] * len(cells)
    for index, cell in enumerate(cells):
        if match := _TYPED.fullmatch(cell):
            cells[index], units[index] = match.groups()
    return units

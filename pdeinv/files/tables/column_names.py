"""Matching the columns that are wanted to the names in a user's header."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pdeinv.core.errors import InputError, notice, unknown_name

# Only names with one meaning: "sigma" may be a conductivity, and "depth" points downwards.
_SYNONYMS = {
    "x": ("easting", "east", "utmx", "xutm", "utme", "utmeasting", "xcoord", "xcoordinate"),
    "y": ("northing", "north", "utmy", "yutm", "utmn", "utmnorthing", "ycoord", "ycoordinate"),
    "z": ("zcoord", "zcoordinate"),
    "value": ("values", "observed", "observation", "measured", "measurement"),
    "sd": ("std", "stdev", "stddev", "standarddeviation"),
    "rate": ("pumpingrate", "flowrate"),
}
_SHARE_A_UNIT = (("x", "y", "z"), ("value", "sd"))
_UNITS = "[kcm]?m|ft|feet|met(?:er|re)s|masl|[mu]?v|m?a|[km]?pa|bar|(?:m|m3|l)[/_]?(?:s|h|d|day)"
_UNIT_PATTERNS = (
    re.compile(r"(.+?) ?[(\[{](.*)[)\]}]"),
    re.compile(rf"(.+?)(?: in |[ _/,.]+)({_UNITS})"),
)


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name[:200]).casefold().split()).strip("'\"#: ")


def _name_and_unit(header: str) -> tuple[str, str | None]:
    """("x", "m") from "X (m)", "x [m]", "x/m" or "x_m"."""
    name, unit = _fold(header), None
    for pattern in _UNIT_PATTERNS:
        if match := pattern.fullmatch(name):
            name, unit = match[1], match[2].strip()
            break
    return re.sub(r"[\W_]", "", name), unit


@dataclass(frozen=True)
class WantedColumns:
    required: Sequence[str]
    optional: Sequence[str]
    rename: Mapping[str, str]

    def __post_init__(self) -> None:
        for name in self.rename:
            if name not in self.names:
                raise unknown_name("column to rename", name, self.names)

    @property
    def names(self) -> list[str]:
        return [*self.required, *self.optional]

    def candidates(self, header: Sequence[str]) -> dict[str, list[int]]:
        """For each wanted column that the header has, the positions that fit it best."""
        folded = [_fold(cell) for cell in header]
        bare = [_name_and_unit(cell)[0] for cell in header]
        found: dict[str, list[int]] = {}
        taken: set[int] = set()
        for name in sorted(self.names, key=lambda name: name not in self.rename):
            theirs = self.rename.get(name, name)
            synonyms = () if name in self.rename else _SYNONYMS.get(name, ())
            for cells, accepted in (
                (header, [theirs] if name in self.rename else []),
                (folded, [_fold(theirs)]),
                (bare, [re.sub(r"[\W_]", "", _fold(theirs))]),
                (bare, synonyms),
            ):
                fits = [i for i, cell in enumerate(cells) if cell in accepted and i not in taken]
                if fits:
                    found[name] = fits
                    taken.update(fits)
                    break
        return found

    def fit(self, header: Sequence[str]) -> bool:
        return set(self.required) <= set(self.candidates(header))

    def positions(self, header: Sequence[str], place: str) -> dict[str, int]:
        """The position of each wanted column, or an error that says which one is in doubt."""
        found = self.candidates(header)
        for name in self.names:
            if name not in found and (name in self.required or name in self.rename):
                used = {index for fits in found.values() for index in fits}
                raise self._absent(name, header, used, place)
            if len(found.get(name, ())) > 1:
                rivals = " and ".join(f"'{header[i]}' (column {i + 1})" for i in found[name][:5])
                raise InputError(
                    f"{place}: {rivals} could each be the column '{name}'. Keep one of them, or "
                    "choose one with the rename option."
                )
        positions = {name: found[name][0] for name in self.names if name in found}
        _notice_mixed_units({name: header[index] for name, index in positions.items()}, place)
        return positions

    def in_order(self, width: int, place: str) -> dict[str, int]:
        """The positions in a table without a header."""
        if width != len(self.required):
            raise InputError(
                f"{place}: there are {width} column(s) and no header that names them. Name them, "
                f"or give exactly these, in this order: {', '.join(self.required)}."
            )
        return {name: index for index, name in enumerate(self.required)}

    def _absent(self, name: str, header: Sequence[str], used: set[int], place: str) -> InputError:
        theirs = self.rename.get(name, name)
        spare = [cell for index, cell in enumerate(header) if cell and index not in used]
        close = difflib.get_close_matches(theirs, spare, n=1) or (spare if len(spare) == 1 else [])
        example = f'rename = {{{name} = "{close[0][:40] if close else "..."}"}}'
        listed = ", ".join(f"'{cell[:40]}'" for cell in header[:30] if cell)
        title = "" if used else " If this line is a title, put # before it."
        return InputError(
            f"{place}: there is no column '{theirs}' among {listed}. Change the header, or say "
            f"which column it is with {example}.{title}"
        )


def _notice_mixed_units(headers: Mapping[str, str], place: str) -> None:
    for group in _SHARE_A_UNIT:
        present = [headers[name] for name in group if name in headers]
        units = {_name_and_unit(header)[1] for header in present} - {None}
        if len({str(unit).split(" ")[0] for unit in units}) > 1:
            notice(
                f"{place}: the columns {', '.join(present)} state different units. "
                "No unit is converted."
            )

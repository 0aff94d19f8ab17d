"""Matching the columns that are wanted to the names in a user's header."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pdeinv.core.errors import InputError, notice, unknown_name
from pdeinv.files.tables.headers import bare_name, fold, kind_of, level_of, unit_of, words_of
from pdeinv.files.tables.numerals import is_missing, is_number
from pdeinv.files.tables.table_file import TableFile

# Only names with one meaning: "sigma" may be a conductivity, and "depth" points downwards.
_SYNONYMS = {
    "x": "easting east utmx xutm utme utmeasting xcoord xcoordinate xlocation",
    "y": "northing north utmy yutm utmn utmnorthing ycoord ycoordinate ylocation",
    "z": "zcoord zcoordinate zlocation",
    "value": "values observed observation measured measurement",
    "sd": "std stdev stddev standarddeviation",
    "rate": "pumpingrate flowrate extractionrate abstractionrate withdrawalrate injectionrate",
}
# Likely enough to suggest, but not to assume.
_GUESSES = {
    "x": "lon long longitude e rechtswert",
    "y": "lat latitude n hochwert z",
    "z": "elevation elev altitude height",
    "value": "head drawdown level pressure voltage k conductivity transmissivity",
    "rate": "q flow flux discharge pumping extraction abstraction withdrawal injection yield",
}
_SHARE_A_UNIT = (("x", "y", "z"), ("value", "sd"))
# Columns that a user may point out although they are not read as numbers.
_LABELS = ("name", "test", "sd")


@dataclass(frozen=True)
class WantedColumns:
    required: Sequence[str]
    optional: Sequence[str]
    file: TableFile

    def __post_init__(self) -> None:
        for name in self.file.columns:
            if name not in (*self.names, *_LABELS):
                raise unknown_name("column to rename", name, self.names)

    @property
    def names(self) -> list[str]:
        return [*self.required, *self.optional]

    def ignores(self, cell: str) -> bool:
        return any(fold(name) in (fold(cell), bare_name(cell)) for name in self.file.ignore)

    def candidates(self, header: Sequence[str]) -> dict[str, list[int]]:
        """For each wanted column that the header has, the positions that fit it best."""
        folded, bare = [fold(cell) for cell in header], [bare_name(cell) for cell in header]
        rename = self.file.columns
        found: dict[str, list[int]] = {}
        taken: set[int] = set()
        for name in dict.fromkeys([*rename, *self.names]):
            theirs = rename.get(name, name)
            if not isinstance(theirs, str):
                cell = header[theirs - 1] if theirs <= len(header) else ""
                tiers = [[] if is_number(cell) or is_missing(cell) else [theirs - 1]]
            else:
                synonyms = [] if name in rename else _SYNONYMS.get(name, "").split()
                synonyms = [word for word in synonyms if word not in self.names]
                tiers = [
                    [index for index, cell in enumerate(cells) if cell in accepted]
                    for cells, accepted in (
                        (header, [theirs] if name in rename else []),
                        (folded, [fold(theirs)]),
                        (bare, [re.sub(r"[\W_]", "", fold(theirs))]),
                        (bare, synonyms),
                    )
                ]
            for tier in tiers:
                free = [index for index in tier if index not in taken]
                if fits := [i for i in free if name in rename or not self.ignores(header[i])]:
                    found[name] = fits
                    taken.update(fits)
                    break
        return found

    def fit(self, header: Sequence[str]) -> bool:
        return set(self.required) <= set(self.candidates(header))

    def positions(self, header: Sequence[str], place: str) -> dict[str, int]:
        """The position of each wanted column, or an error that says which one is in doubt."""
        found = self.candidates(header)
        if absent := [name for name in (*self.required, *self.file.columns) if name not in found]:
            used = {index for fits in found.values() for index in fits}
            raise self._absent(list(dict.fromkeys(absent)), header, used, place)
        for name, fits in found.items():
            if len(fits) > 1:
                rivals = " and ".join(f"'{header[i]}' (column {i + 1})" for i in fits[:5])
                raise InputError(
                    f"{place}: {rivals} could each be the column '{name}'. Keep one of them, or "
                    f"choose one, as with {self._choice({name: fits[0]}, header)}."
                )
        positions = {name: found[name][0] for name in self.names if name in found}
        return positions

    def in_order(self, width: int, place: str, labels: int = 0) -> dict[str, int]:
        """The positions in a table without a header, whose first `labels` columns are text."""
        given = {name: self.file.columns.get(name) for name in self.names}
        numbers = {k: n - 1 for k, n in given.items() if n and not isinstance(n, str)}
        if set(self.required) <= set(numbers) and max(numbers.values(), default=width) < width:
            return numbers
        positions = {name: index for index, name in enumerate(self.required)}
        if width != len(positions) or not numbers.items() <= positions.items():
            guess = {name: labels + index + 1 for name, index in positions.items()}
            listed, remedy = ", ".join(map(str, guess.values())), self.file.remedy("columns", guess)
            advice = f" Or number them all: if they are the columns {listed}, give {remedy}."
            raise InputError(
                f"{place}: there are {width} column(s) and no header that names them. Name them, "
                f"or give exactly these, in this order: {', '.join(self.required)}."
                + advice
                * (width >= labels + len(positions))
            )
        if len(numbers) < len(self.file.columns):
            notice(
                f"{place}: there is no header, so the columns' names were not used, and they were "
                f"read in the order {', '.join(self.required)}."
            )
        return positions

    def unread(self, header: Sequence[str], positions: Mapping[str, int]) -> dict[int, str]:
        """The kind of each other column. A rival of the column "x" is of the kind "=x"."""
        named = {fits[0]: name for name, fits in self.candidates(header).items()}
        chosen = [name for name in positions if name not in self.file.columns]
        kinds = {}
        for index, cell in enumerate(header):
            if index in positions.values() or (self.ignores(cell) and index not in named):
                continue
            kind = named.get(index) or kind_of(cell)
            rival = next((name for name in chosen if _is_rival(cell, name)), None)
            if rival and kind in (None, rival, "z"):
                kind = f"={rival}"
            if index in named or kind not in self.file.columns:
                kinds[index] = kind or "other"
        return kinds

    def _choice(self, positions: Mapping[str, int], header: Sequence[str]) -> str:
        unique = {
            k: header[i] if header.count(header[i]) == 1 else i + 1 for k, i in positions.items()
        }
        return self.file.remedy("columns", unique)

    def _absent(
        self, names: list[str], header: Sequence[str], used: set[int], place: str
    ) -> InputError:
        spare = [
            i for i, cell in enumerate(header) if cell and i not in used and not is_number(cell)
        ]
        pairs = [(name, index) for name in names for index in spare]
        likeness = {(k, i): _likeness(k, self.file.columns.get(k, k), header[i]) for k, i in pairs}
        guesses: dict[str, int] = {}
        for name, index in sorted(pairs, key=lambda pair: -likeness[pair]):
            if likeness[name, index] and name not in guesses and index not in guesses.values():
                guesses[name] = index
        advice = "Add it, or change the header."
        if len(guesses) == len(names):
            example = self._choice({name: guesses[name] for name in names}, header)
            advice = f"Change the header, or say which column it is, as with {example}."
        listed = ", ".join(f"'{cell[:40]}'" for cell in header[:30] if cell)
        title = "" if used else " If this line is a title, put # before it."
        theirs = self.file.columns.get(names[0], names[0])
        return InputError(f"{place}: there is no column '{theirs}' among {listed}. {advice}{title}")


def _is_rival(cell: str, name: str) -> bool:
    return (
        name in words_of(cell)
        or bare_name(cell) in _SYNONYMS.get(name, "").split()
        or (name == "value" and level_of(cell) in ("head", "drawdown"))
    )


def _likeness(name: str, theirs: str | int, cell: str) -> float:
    """How well a spare column would serve as `name`: 0 for one that holds something else."""
    kind, spelling = kind_of(cell), difflib.SequenceMatcher(None, fold(str(theirs)), fold(cell))
    if spelling.ratio() > 0.75:
        return 3 + spelling.ratio()
    if kind == name or (
        kind in (None, "z") and words_of(cell) & {name, *_GUESSES.get(name, "").split()}
    ):
        return 3 if kind in (None, name) else 2
    return 1 if kind is None or (name == "value" and level_of(cell)) else 0


def notice_mixed_units(headers: Mapping[str, str], place: str) -> None:
    for group in _SHARE_A_UNIT:
        present = [headers[name] for name in group if name in headers]
        units = {unit_of(header) for header in present} - {None}
        if len({str(unit).split(" ")[0] for unit in units}) > 1:
            notice(
                f"{place}: the columns {', '.join(present)} state different units. "
                "No unit is converted."
            )

"""Columns that are known by patterns for their headers."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from pdeinv.files.tables.column_names import WantedColumns
from pdeinv.files.tables.headers import fold
from pdeinv.files.tables.units import parse_unit, split_header


@dataclass(frozen=True)
class Vocabulary(WantedColumns):
    """What a kind of table calls its columns.

    Attributes:
        patterns: For each column, patterns for its header, best first and separated by spaces.
            They see only its letters and digits, with "@" in place of a unit of time.
        text: The columns that hold names.
        complete: Given the columns found and the header, whether this is the table sought.
    """

    patterns: Mapping[str, str]
    text: Sequence[str]
    complete: Callable[[Mapping[str, list[int]], Sequence[str]], bool] = lambda *_: True

    def candidates(self, header: Sequence[str]) -> dict[str, list[int]]:
        chosen = self.file.columns
        found = {k: fits for k, fits in super().candidates(header).items() if k in chosen}
        keys = ["" if self.ignores(cell) else _key(cell) for cell in header]
        for name, patterns in self.patterns.items():
            taken = {index for fits in found.values() for index in fits}
            for pattern in [] if name in chosen else patterns.split():
                fits = [i for i, key in enumerate(keys) if re.fullmatch(f"(?:{pattern})@?", key)]
                if fits := [index for index in fits if index not in taken and keys[index]]:
                    found[name] = fits
                    break
        return found

    def fit(self, header: Sequence[str]) -> bool:
        found = self.candidates(header)
        return set(self.required) <= set(found) and self.complete(found, header)


@lru_cache(1024)
def _key(header: str) -> str:
    name, remarks = split_header(header)
    if re.search(r"°[cf]|deg ?[cf]\b|\bm2/", fold(header)):  # "T" may be no time
        return ""
    timed = any((unit := parse_unit(text)) and unit.kind == "time" for text in remarks)
    return re.sub(r"[\W_]", "", fold(name)) + "@" * timed

"""Finding a well or a test by its name, as another table spells it."""

import unicodedata
from collections.abc import Iterable

import numpy as np

from pdeinv.core.arrays import IntArray
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.files.tables.numerals import loose_number
from pdeinv.files.tables.records import Records


def tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def _key(name: str) -> str | float:
    """Spreadsheets turn the name 01 into 1 or 1.0, and people type "mw 1" for "MW1"."""
    number = loose_number(name)
    return "".join(tidy(name).casefold().split()) if number is None else number


class Names:
    def __init__(self, kind: str, names: Iterable[str]) -> None:
        self.kind, self.names = kind, list(names)
        self._exact = {name: index for index, name in enumerate(self.names)}
        self._loose: dict[str | float, int | None] = {}
        for name, index in self._exact.items():
            self._loose[_key(name)] = None if _key(name) in self._loose else index

    def find(self, name: str) -> int | None:
        return self._exact.get(tidy(name), self._loose.get(_key(name)))

    def column(self, records: Records, column: str) -> IntArray:
        """The index of the name in each row."""
        cells = records.cells(column)
        found = {cell: self.find(cell) for cell in dict.fromkeys(cells)}
        for cell, index in found.items():
            if index is None:
                fault = unknown_name(self.kind, cell, self.names)
                text = fault if cell else f"the {self.kind} is missing. Name it in every row."
                raise InputError(f"{records.place(cells.index(cell))}: {text}")
        return np.array([found[cell] for cell in cells])


def required_names(records: Records, column: str) -> list[str]:
    names = [tidy(cell) for cell in records.cells(column)]
    if "" in names:
        raise InputError(f"{records.place(names.index(''), column)}: the name is missing.")
    return names

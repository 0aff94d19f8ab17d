"""A table as it was read."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

from pdeinv.core.arrays import Array, BoolArray, IntArray
from pdeinv.files.tables.headers import name_rank


class Unread(NamedTuple):
    """A column that was not asked for, and what `kind` of thing it holds."""

    header: str
    kind: str
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of floats by name.

    Attributes:
        columns: The required columns, and those optional ones that the file has.
        rows: For each kept row, its line or row number in the file, counted from 1.
        kept: For each data row of the file, whether it was kept.
        headers: What the file calls each of `columns`, if it has a header.
        unread: The other columns, as text.
        order: All the file's headers.
    """

    columns: dict[str, Array]
    rows: IntArray
    kept: BoolArray
    headers: dict[str, str] = field(default_factory=dict)
    unread: list[Unread] = field(default_factory=list, repr=False)
    order: list[str] = field(default_factory=list, repr=False)

    @property
    def names(self) -> list[str] | None:
        """For each kept row, its name from a column such as name, well or id. None without one."""
        found = [column for column in self.unread if column.kind == "name" and any(column.cells)]
        best = min(found, key=lambda column: name_rank(column.header), default=None)
        return None if best is None else [" ".join(cell.split()) for cell in best.cells]

    @property
    def dropped(self) -> int:
        """The number of rows dropped for a missing value."""
        return len(self.kept) - len(self.rows)

    def only(self, chosen: BoolArray) -> "Table":
        """The rows that a mask picks."""
        kept, picks = self.kept.copy(), chosen.tolist()
        kept[self.kept] = chosen
        columns = {name: values[chosen] for name, values in self.columns.items()}
        unread = [own._replace(cells=list(compress(own.cells, picks))) for own in self.unread]
        return replace(self, columns=columns, rows=self.rows[chosen], kept=kept, unread=unread)

    def other(self, kind: str) -> Unread | None:
        """The first unread column of a kind, such as "test"."""
        return next((column for column in self.unread if column.kind == kind), None)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.rows)

"""What all plans share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.files.tables.headers import kind_of
from pdeinv.files.tables.numerals import is_missing, parse_numbers
from pdeinv.files.tables.table_file import OPTIONS, TableFile
from pdeinv.problem.kinds import Kind
from pdeinv.report.predictions import Layout

_MEASURED = "value", "drawdown", "head", "depth"
RESULT = "sd_measured"  # marks a table of earlier results, whose sd is not that of the noise


class Plan(NamedTuple):
    """Readings that are wanted, whether or not they have been measured.

    Attributes:
        likelihood: Of made-up data, for its errors alone; None if they are unknown.
        columns: What says where and when each row is, under the user's headers.
        rows: Each row's place among the model's predictions, or -1 where that is 0 for certain.
            None if they are the same.
        offset: Is added to each row.
        quantity, unit: What the rows hold, if that is known.
        logarithms: Whether the model predicts those of the quantity.
    """

    model: Any
    likelihood: Any
    columns: dict[str, Any]
    rows: IntArray | None = None
    offset: Array | float = 0.0
    quantity: str = ""
    unit: str = ""
    logarithms: bool = False
    layout: Layout = Layout()


@dataclass(frozen=True)
class Origin:
    """What the run has of the kind of data that is planned.

    Attributes:
        kind, likelihood: The run's own, or None if it has none by that name and of that type.
        tables: The same `Kind`, for reading its files as they were when the run began.
        changed: The keys of the model and of the data that the scenario sets, such as "wells".
        typical: Gives a model's mean prediction over a few of the run's draws.
    """

    kind: Kind | None
    likelihood: Any
    tables: Any
    changed: frozenset[str]
    typical: Callable[[Any], Array]

    @property
    def same_rows(self) -> bool:
        return self.kind is not None and not self.changed & {
            "file",
            "readings_per_decade",
            *OPTIONS,
        }

    @property
    def unchanged(self) -> bool:
        return self.kind is not None and not self.changed

    def read[T](self, data: Any, read: Callable[[Any], T]) -> tuple[Any, T]:
        """The data's section and what `read` makes of it. Options that suit only the run's own
        table, such as its sheet or the header of its values, are let go.
        """
        errors = []
        for section in self._lenient(data):
            try:
                found = read(section)
            except InputError as error:
                errors.append(error)
                continue
            numbered = [k for k, v in (section.columns or {}).items() if isinstance(v, int)]
            if numbered and self.changed & {"file", "columns"} == {"file"}:
                notice(
                    f"{data.file}: {', '.join(numbered)} were found by the run's column numbers."
                )
            return section, found
        raise errors[min(2, len(errors) - 1)]  # the last that still knew the run's headers

    def _lenient(self, data: Any) -> Iterator[Any]:
        inherited = data.options().keys() - self.changed if "file" in self.changed else set()
        if "sheet" in inherited and data.file.path.suffix.lower() not in (".xlsx", ".mat", ".npz"):
            data = data.model_copy(update={"sheet": None})
        yield data
        for dropped in (_MEASURED, (*_MEASURED, "sd")) if "columns" in inherited else ():
            places = {name: own for name, own in data.columns.items() if name not in dropped}
            yield data.model_copy(update={"columns": places})
        for keys in ["columns"], ["sheet"], ["columns", "sheet", "decimal"]:
            if inherited & {*keys}:
                yield data.model_copy(update=dict.fromkeys(inherited & {*keys}))


def carried(file: TableFile, header: str, cells: Sequence[str]) -> Any:
    """A column that is only handed on: numbers if it holds nothing else, and is none of names."""
    padded = any(cell[:1] == "0" and cell[1:2].isdigit() for cell in cells)
    if not padded and kind_of(header) not in ("name", "test") and not all(map(is_missing, cells)):
        try:
            numbers = parse_numbers(cells, str, replace(file, missing=()), None)
        except InputError:
            pass
        else:
            whole = ((numbers % 1 == 0) & (np.abs(numbers) < 1e15)).all()
            return numbers.astype(int) if whole else numbers
    return np.array(cells, dtype=str)


def filled_sd(file: TableFile, sd: Array | None, count: int, known: Array | None) -> Array | None:
    """The errors of `count` rows. Those that state none get the median of the `known` ones."""
    sd = np.full(count, np.nan) if sd is None else sd
    if not (gaps := np.isnan(sd)).any():
        return sd
    if not len(known := sd[~gaps] if known is None else known):
        return None
    notice(
        f"{file}: {gaps.sum()} of {count} rows state no sd, so their noise is taken to be "
        f"{np.median(known):.3g}, the median of the measured rows. To give another, fill in a "
        "column sd, or set noise_sd."
    )
    return np.where(gaps, np.median(known), sd)


def notice_left_out(file: TableFile, count: int | np.integer) -> None:
    if count:
        key = file.key if "." in file.key else "data.file"
        notice(
            f"{count} reading(s) in {file.name} are left out, as they were from the run. To "
            f"predict all, name the table anew: --set {key}={file.name}."
        )


def other_unit(file: TableFile, header: str, theirs: str) -> InputError:
    return InputError(
        f"{file}: the column '{header}' is not in the unit of the run's '{theirs}'. Convert it, "
        "and give it the same unit in its header."
    )

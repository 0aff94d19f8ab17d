"""The table of candidate sensors, from a file or from Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, BoolArray, array_with_gaps
from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit
from pdeinv.fem.points import as_points
from pdeinv.files.pumping.columns import READINGS
from pdeinv.files.pumping.names import tidy
from pdeinv.files.pumping.system import System
from pdeinv.files.pumping.times import read_elapsed
from pdeinv.files.tables.column_names import WantedColumns, notice_mixed_units
from pdeinv.files.tables.layout import find_header
from pdeinv.files.tables.numerals import loose_number
from pdeinv.files.tables.reading import holds_arrays, load_table, read_grid
from pdeinv.files.tables.records import Records
from pdeinv.files.tables.table import Table
from pdeinv.files.tables.table_file import TableFile
from pdeinv.files.tables.vocabulary import Vocabulary
from pdeinv.problem.document import as_toml
from pdeinv.problem.tables import parse_table

_TEXT = "name", "test"
_HEADERS = {
    "x": "x xcoord(?:inate)?|easting|east|utm[xe]|xutm|utmeasting|xlocation",
    "y": "y ycoord(?:inate)?|northing|north|utm[yn]|yutm|utmnorthing|ylocation",
    "z": "z zcoord(?:inate)?|zlocation",
    "sd": f"{READINGS['sd']} noisesd",
    "test": READINGS["test"],
    "time": f"{READINGS['elapsed']} {READINGS['time']}",
    "name": f"name {READINGS['well']}|label|site|candidate",
    **{name: name for name in ("a", "b", "m", "n", "entry")},
}


class Wanted(NamedTuple):
    """The columns that describe a kind of sensor. Any may also have a name and an sd.

    Attributes:
        units: Those of "length" and "time" to convert to, for a model that reads drawdowns.
        by_name: Whether a known well's name can stand for the `required` columns.
    """

    required: Sequence[str]
    optional: Sequence[str] = ()
    units: Mapping[str, str] = {}
    by_name: bool = False


@dataclass
class Candidates:
    """A table of them.

    Attributes:
        columns: All of the table's columns, under its own headers and in its own order.
        numbers, texts: Those that have a meaning, by their usual names.
        rows, source: Each row's number, and the file's name.
    """

    columns: dict[str, Any]
    numbers: dict[str, Array]
    texts: dict[str, list[str]] = field(default_factory=dict)
    rows: Any = None
    source: str = "candidates"

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def number(self, index: int | np.integer) -> int:
        return int(index + 1 if self.rows is None else self.rows[index])

    def place(self, index: int | np.integer) -> str:
        return f"{self.source}, row {self.number(index)}"

    def refuse(self, wrong: BoolArray, fault: str) -> None:
        """Name the first of the rows that are `wrong`, if there are any."""
        if wrong.any():
            raise InputError(f"{self.place(wrong.argmax())}: {fault}")


def candidates_file(given: Any) -> TableFile | None:
    """The file, if the candidates are given as a path or as a dict with one and its options."""
    if isinstance(given, str | PathLike) or (isinstance(given, Mapping) and "file" in given):
        named = as_toml(given if isinstance(given, Mapping) else Path(given))
        return parse_table(named, Path, "candidates", "argument")
    return given if isinstance(given, TableFile) else None


def read_candidates(given: Any, wanted: Wanted) -> Candidates:
    """From a file, named columns, or rows of the required numbers. No row is dropped."""
    if (file := candidates_file(given)) is not None:
        table = _from_file(file, wanted)
    else:
        table = _from_python(given.columns if isinstance(given, Table) else given, wanted)
    if not len(table):
        raise InputError(f"{table.source} has no rows.")
    check_limit("CANDIDATES", len(table), "The number of candidates")
    for name, values in table.numbers.items():
        if name == "sd":
            table.refuse(values <= 0, "sd must be positive.")
        elif not (wanted.by_name and name in wanted.required and "name" in table.texts):
            table.refuse(np.isnan(values), f"{name} is missing.")
    return table


def _from_python(given: Any, wanted: Wanted) -> Candidates:
    if not hasattr(given, "keys"):
        rows = as_points("candidates", given, len(wanted.required))
        given = dict(zip(wanted.required, rows.T, strict=True))
    columns = {str(name): np.asarray(column) for name, column in dict(given).items()}
    absent = [name for name in wanted.required if name not in columns]
    named = next((columns[key] for key in ("name", "well") if key in columns), None)
    if absent and not (wanted.by_name and named is not None):
        raise InputError(f"candidates has no column '{absent[0]}'.")
    if len(shapes := {column.shape for column in columns.values()}) > 1 or len(shapes.pop()) != 1:
        raise InputError("The columns of candidates must be flat lists of one length.")
    used = {k: columns[k] for k in (*wanted.required, *wanted.optional, "sd") if k in columns}
    used |= {} if named is None else {"name": named}
    return Candidates(
        columns,
        {k: array_with_gaps(k, column) for k, column in used.items() if k not in _TEXT},
        {k: list(map(str, column)) for k, column in used.items() if k in _TEXT},
    )


def _from_file(file: TableFile, wanted: Wanted) -> Candidates:
    plain = WantedColumns(wanted.required, [*wanted.optional, "sd"], file)
    if holds_arrays(file) or find_header(read_grid(file, plain), plain) is None:
        table = load_table(file, plain.required, ["sd"], drop_missing=False)
        return Candidates(dict(table.columns), table.columns, {}, table.rows, str(file))
    records = _records(file, wanted)
    system = System(wanted.units.get("length"), wanted.units.get("time"))
    if not system.length:
        headers = {name: records.header(name) for name in records.positions}
        notice_mixed_units(headers, records.header_place)
    written, numbers = {}, {}
    for name, index in records.positions.items():
        if name == "time":
            elapsed = read_elapsed(records, name)
            if elapsed.stated.unit and not system.time:
                raise InputError(
                    f"{records.header_place}: the run has no time_unit, so '{records.header(name)}'"
                    " cannot be converted. Give plain numbers, in the unit of the run's times."
                )
            numbers[name] = elapsed.values * system.factor(elapsed.stated.unit)
        elif name not in _TEXT:
            written[index] = records.numbers(name)
            unit = records.unit(name, "length") if system.length else None
            numbers[name] = written[index] * system.factor(unit)
    records.notice_unread([kind for kind in ("y", "z", "sd", "variance") if kind not in records])
    texts = {name: list(map(tidy, records.cells(name))) for name in _TEXT if name in records}
    return Candidates(_as_written(records, written), numbers, texts, records.rows, str(file))


def _records(file: TableFile, wanted: Wanted) -> Records:
    names = [*wanted.required, *wanted.optional, "sd", "name"]

    def read(required: Sequence[str]) -> Records:
        optional = [name for name in names if name not in required]
        headers = {name: _HEADERS[name] for name in names}
        return Records(Vocabulary(required, optional, file, headers, _TEXT))

    try:
        return read(wanted.required)
    except InputError as error:
        try:
            if wanted.by_name and not any(map((found := read(["name"])).__contains__, "xy")):
                return found
        except InputError:
            pass
        raise error from None


def _as_written(records: Records, numbers: Mapping[int, Array]) -> dict[str, Any]:
    """Columns of numbers stay numbers, unless they are names such as 007."""
    columns: dict[str, Any] = {}
    named = [records.positions.get(name) for name in _TEXT]
    for index, header in enumerate(records.headers):
        if not header and records.is_empty(index):
            continue
        cells: Any = records.cells(index)
        if index in numbers:
            cells = numbers[index]
        elif index not in named and all(map(_is_plain_number, cells)):
            cells = np.array([loose_number(cell) for cell in cells])
        if isinstance(cells, np.ndarray) and (np.abs(cells) < 1e15).all() and not (cells % 1).any():
            cells = cells.astype(int)
        columns[f"{header} ({index + 1})" if header in columns else header] = cells
    return columns


def _is_plain_number(cell: str) -> bool:
    padded = cell[:1] == "0" and cell[1:2].isdigit()
    return loose_number(cell) is not None and "," not in cell and not padded and len(cell) < 16

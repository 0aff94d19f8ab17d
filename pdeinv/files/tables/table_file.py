"""A table's file with the options to read it by, and how its user would write another option."""

import json
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

from pdeinv.core.errors import InputError

OPTIONS = ("columns", "decimal", "sheet", "encoding", "missing", "ignore")

# Where the options are written: as a function's keywords, as keys of [data], or together with the
# file's name as the value of one key, command-line flag or Python argument.
type Style = Literal["keywords", "data", "key", "flag", "argument"]


@dataclass(frozen=True)
class TableFile:
    """The options are those of `read_table`, whose `rename` is `columns` here.

    Attributes:
        key, name: What the user gave the file as, and its name as they wrote it.
    """

    path: Path
    columns: Mapping[str, str | int] = field(default_factory=dict)
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    missing: Sequence[float | str] = ()
    ignore: Sequence[str] = ()
    style: Style = "keywords"
    key: str = ""
    name: str = ""

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ",", not {self.decimal!r}.')
        for option, kinds in ("missing", Real | str), ("ignore", str):
            given = getattr(self, option)
            listed = (
                [given] if isinstance(given, Real | str) else [] if given is None else list(given)
            )
            if not all(isinstance(item, kinds) for item in listed):
                raise InputError(f"{option} cannot be {given!r}.")
            object.__setattr__(self, option, listed)
        for name, theirs in self.columns.items():
            if not (isinstance(theirs, str) or (isinstance(theirs, Integral) and theirs >= 1)):
                raise InputError(
                    f"The column '{name}' needs a header, or a number from 1, not {theirs!r}."
                )

    def __str__(self) -> str:
        return str(self.path)

    def remedy(self, option: str, value: Any) -> str:
        """What to write where the file is named, to add `value` to the options that it has."""
        old = getattr(self, option)
        if isinstance(value, dict | list):
            value = {**old, **value} if isinstance(value, dict) else [*old, *value]
        if self.style == "keywords":
            return f"{'rename' if option == 'columns' else option}={_python(value)}"
        if self.style == "data":
            return f"{option} = {_toml(value)} under [{self.key.rpartition('.')[0] or 'data'}]"
        given = {key: getattr(self, key) for key in OPTIONS if getattr(self, key)}
        whole = {"file": self.name, **given, option: value}
        if self.style == "flag":
            return f"--{self.key} {shlex.quote(_toml(whole))}"
        return (
            f"{self.key} = {_toml(whole)}"
            if self.style == "key"
            else f"{self.key}={_python(whole)}"
        )


def _python(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=lambda number: number.item())


def _toml(value: Any) -> str:
    if not isinstance(value, dict):
        return _python(value)
    return f"{{ {', '.join(f'{key} = {_toml(inner)}' for key, inner in value.items())} }}"


def listed_rows(rows: Sequence[int] | Any) -> str:
    """ "row 3", or "rows 3, 5, 8"."""
    more = f" and {len(rows) - 8} more" if len(rows) > 8 else ""
    return f"row{'s' if len(rows) > 1 else ''} {', '.join(map(str, rows[:8]))}{more}"

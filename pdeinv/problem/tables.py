"""Naming a table in a problem file: by its file alone, or with options."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from pdeinv.core.errors import InputError
from pdeinv.files.tables.table_file import OPTIONS, Style, TableFile
from pdeinv.problem.section import InputFile, Resolver, Section, parse


class TableOptions(Section):
    columns: dict[str, str | int] | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    missing: list[float | str] | float | str | None = None
    ignore: list[str] | str | None = None

    def options(self) -> dict[str, Any]:
        return {key: value for key, value in self.given(*OPTIONS).items() if value is not None}


class _NamedTable(TableOptions):
    file: InputFile


def parse_table(value: Any, resolve: Resolver, key: str, style: Style = "key") -> TableFile:
    """From "wells.csv", or from { file = "wells.csv", decimal = "," }."""
    if not isinstance(value, str | dict):
        raise InputError(f"Expected a file's name in quotes, not {value!r}.")
    if isinstance(value, str):
        return TableFile(resolve(value), style=style, key=key, name=value)
    named = parse(_NamedTable, value, resolve)
    return TableFile(named.file, **named.options(), style=style, key=key, name=value["file"])


def names_a_table(value: Any) -> bool:
    return isinstance(value, str) or (
        isinstance(value, dict) and bool({"file", *OPTIONS} & {*value})
    )


def table_or(
    other: Callable[[Any, Resolver], Any] | None = None,
    is_table: Callable[[Any], bool] = names_a_table,
) -> PlainValidator:
    """For `Annotated`: a key that names a table, or else has a value that `other` converts."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        assert info.context is not None and info.field_name is not None
        if other is None or is_table(value):
            return parse_table(value, info.context, info.field_name)
        return other(value, info.context)

    return PlainValidator(validate)


def _rows(value: Any, resolve: Resolver) -> Any:
    if not isinstance(value, list):
        raise InputError(f"Expected rows of numbers, or a file's name in quotes, not {value!r}.")
    for row in value:
        if not all(type(x) in (int, float) for x in (row if isinstance(row, list) else [row])):
            raise InputError(f"Expected numbers, not {row!r}.")
    return value


InputTable = Annotated[TableFile, table_or()]
RowsOrTable = Annotated[Any, table_or(_rows)]


class DataSection(TableOptions):
    """A [data] table, in which the options of its file may stand beside the key `file`."""

    file: InputTable

    @property
    def source(self) -> TableFile:
        return replace(self.file, **self.options(), style="data")

"""Checking one table of a problem file, with errors that name the key."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, ValidationInfo

from pdeinv.core.errors import InputError, unknown_name

type Resolver = Callable[[str], Path]


class Section(BaseModel):
    """A table's keys and their types. Ranges are checked by the classes that it builds."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these keys, or of all, that the file sets, so defaults live in one place."""
        names = names or tuple(type(self).model_fields)
        return {name: getattr(self, name) for name in names if name in self.model_fields_set}


class BadKeyError(InputError):
    """What is wrong, and under which dotted key."""

    def __init__(self, key: str, text: str) -> None:
        super().__init__(f"{key}: {text}" if key else text)
        self.key, self.text = key, text

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.key, self.text)


class BadDataError(InputError):
    """An error in the [data] table, whose message says so, found while the model is built."""


@contextmanager
def in_data() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise BadDataError(f"data: {error}") from None


def _joined(*keys: object) -> str:
    return ".".join(str(key) for key in keys if key != "")


def parse[S: Section](kind: type[S], table: Any, resolve: Resolver, where: str = "") -> S:
    if not isinstance(table, dict):
        raise BadKeyError(where, f"This must be a table, not {table!r}.")
    for key in table:
        if key not in kind.model_fields:
            raise BadKeyError(where, str(unknown_name("key", key, kind.model_fields)))
    try:
        return kind.model_validate(table, context=resolve)
    except ValidationError as failure:
        errors = failure.errors()
    key = errors[0]["loc"][0] if errors[0]["loc"] else ""
    own = [error for error in errors if error["loc"][:1] == errors[0]["loc"][:1]]
    for error in own:
        if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
            inner, text = (cause.key, cause.text) if isinstance(cause, BadKeyError) else ("", cause)
            names = [name for name in error["loc"][1:] if name in _keys(table.get(key))]
            raise BadKeyError(_joined(where, key, *names, inner), str(text))
    if own[0]["type"] == "missing":
        raise BadKeyError(where, f"The key '{key}' is missing.")
    deepest = max(len(error["loc"]) for error in own)
    closest = [error for error in own if len(error["loc"]) == deepest]
    wanted = dict.fromkeys(error["msg"].removeprefix("Input should be ") for error in closest)
    raise BadKeyError(
        _joined(where, key), f"Expected {' or '.join(wanted)}, not {closest[0]['input']!r}."
    )


def _keys(value: Any) -> list[str]:
    return list(value) if isinstance(value, dict) else []


def parse_one_of(
    kinds: Mapping[str, Any], table: Any, resolve: Resolver, where: str = "", key: str = "type"
) -> Any:
    """The section that the table's `key` names. A bare name stands for a table with just that."""
    table = {key: table} if isinstance(table, str) else table
    if not isinstance(table, dict):
        raise BadKeyError(where, f"This must be a table, not {table!r}.")
    name = table.get(key)
    if name is None:
        raise BadKeyError(where, f"The key '{key}' is missing. Choose from: {', '.join(kinds)}.")
    if not isinstance(name, str) or name not in kinds:
        raise BadKeyError(where, str(unknown_name(key, name, kinds)))
    return parse(kinds[name], {k: v for k, v in table.items() if k != key}, resolve, where)


def checked_by(check: Callable[[Any, Resolver], Any]) -> PlainValidator:
    """For `Annotated`: a key whose value `check` converts, or refuses with an `InputError`."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        assert info.context is not None
        return check(value, info.context)

    return PlainValidator(validate)


def _file(value: Any, resolve: Resolver) -> Path:
    if not isinstance(value, str):
        raise InputError(f"Expected a file's name in quotes, not {value!r}.")
    return resolve(value)


# Every file must be named through a `Resolver`, so that the run folder gets a copy.
InputFile = Annotated[Path, checked_by(_file)]

"""A problem file's text as nested tables, with the command line's changes."""

import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pdeinv.core.errors import InputError
from pdeinv.files.tables.table_file import OPTIONS
from pdeinv.files.text import read_text

# A quoted path with single backslashes, which TOML would take for escapes.
_WINDOWS_PATH = re.compile(r'"((?:[^"\\\n]*\\(?![\\"]))+[^"\\\n]*\.[A-Za-z0-9]{1,4})"')
_STRING_OR_HARD_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\u00a0""")
_HINTS = {
    "=[^#\n]*[“”„‘’]": " Replace its curly quotes by plain ones.",
    r"= *-?\d+,\d": " Write numbers with a decimal point.",
}


def read_document(path: Path) -> dict[str, Any]:
    text = "\n".join(read_text(path).splitlines())
    text = _WINDOWS_PATH.sub(_with_slashes, text)
    text = _STRING_OR_HARD_SPACE.sub(lambda found: found[1] or " ", text)  # pasted from a web page
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, text)), "")
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def _with_slashes(quoted: re.Match[str]) -> str:
    return re.sub(r"\\(?!u[0-9A-Fa-f]{4})", "/", quoted[0])


def find_file(folder: Path, typed: set[str], name: str) -> Path:
    """A file named relative to `folder` or, if it was `typed`, first to the working folder."""
    folders = [Path(), folder] if name in typed else [folder]
    for spelling in (name, name.replace("\\", "/")):
        for base in folders:
            path = base / os.path.expanduser(spelling)  # noqa: PTH111 (these two never raise)
            if os.path.isfile(path):  # noqa: PTH113
                return path
    hint = ""
    with suppress(OSError, ValueError):  # Windows ignores letter case
        beside = {other.name.lower(): other.name for other in path.parent.iterdir()}
        if close := difflib.get_close_matches(path.name.lower(), beside, n=1, cutoff=0.85):
            hint = f" Did you mean '{beside[close[0]]}'?"
    raise InputError(f"There is no file {folders[0] / name}.{hint}")


def parse_override(text: str) -> tuple[str, Any]:
    """`section.key=VALUE`, where the value is TOML or else a bare string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not all(key.split(".")) or not ("." in key or value.startswith("{")):
        raise InputError(f"--set takes section.key=VALUE, such as sampler.draws=500, not '{text}'.")
    return key, parse_value(value, f"--set {key}")


def parse_value(value: str, place: str) -> Any:
    try:
        return tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if value.startswith(("[", "{")):
            raise InputError(f"{place}: {value} is not valid TOML: {error}.") from None
        return value


def apply_overrides(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    for key, value in overrides.items():
        *path, last = key.split(".")
        table = document
        for depth, name in enumerate(path, start=1):
            if isinstance(table.get(name), str) and [*path, last][depth] in ("file", *OPTIONS):
                table[name] = {"file": table[name]}
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"Cannot set {key}: {'.'.join(path[:depth])} is not a table.")
        table[last] = as_toml(value)


def as_toml(value: Any) -> Any:
    """Python's tuples, paths and arrays as TOML would give them."""
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, Mapping):
        return {key: as_toml(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [as_toml(inner) for inner in value]
    return value.tolist() if hasattr(value, "tolist") else value


def strings_in(value: Any) -> set[str]:
    value = as_toml(value)
    if isinstance(value, dict | list):
        inner = value.values() if isinstance(value, dict) else value
        return set().union(*map(strings_in, inner))
    return {value} if isinstance(value, str) else set()

"""Numbers as people, spreadsheets and Fortran programs write them."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.files.tables.table_file import TableFile

# Names the file, line and column of the cell with a given index.
type Locator = Callable[[int], str]

_MISSING = {"", "-", "--", "---", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "#na", "<na>"}
_MISSING |= {"nan", "-nan", "+nan", "null", "none", "missing", "nd", "n.d."}
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None}
)


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?P<gap>[{grouping} '])\d{{3}}(?:(?P=gap)\d{{3}})*|\d+"
    return re.compile(
        rf"(?P<digits>[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+))"
        # Fortran drops the letter from an exponent of three digits: 0.15-102.
        rf"(?:[eEdDqQ](?P<power>[+-]?\d+)|(?<=[{mark}\d]\d)(?P<bare>[+-][1-3]\d\d))?",
        re.ASCII,
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_NOT_PLAIN = re.compile(r"[^0-9eE+\-.]")
_NOTE = re.compile(r"\s[#!]")


class StoredNumber(str):
    """The digits of a number that the file stores as one, so that its point is in no doubt."""


def _tidy(cell: str) -> str:
    """A cell without typographic signs, a note after it, or a spreadsheet's mark for text."""
    return _NOTE.split(cell.translate(_TYPOGRAPHY), maxsplit=1)[0].strip().strip("'")


def _value(text: str, mark: str) -> float | None:
    match = _NUMBER[mark].fullmatch(text)
    if match is None or (match["bare"] and mark not in text):
        return None
    digits = match["digits"].replace(match["gap"], "") if match["gap"] else match["digits"]
    return float(f"{digits.replace(',', '.')}e{match['power'] or match['bare'] or 0}")


def is_missing(cell: str) -> bool:
    return _tidy(cell).casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return loose_number(cell) is not None


def loose_number(cell: str) -> float | None:
    """The value of `cell` with whichever decimal mark it has, or None."""
    text = _tidy(cell)
    value = _value(text, ".")
    return _value(text, ",") if value is None else value


def parse_numbers(
    cells: Sequence[str], locate: Locator, file: TableFile, delimiter: str | None, mark: str = ""
) -> Array:
    """The cells' values, with NaN for missing ones. By default they show the decimal `mark`."""
    if marks := {code.casefold() for code in file.missing if isinstance(code, str)}:
        cells = ["" if cell.casefold() in marks else cell for cell in cells]
    mark = mark or file.decimal or decimal_mark(cells, locate, file, delimiter)
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        value = _parse(cell, "." if isinstance(cell, StoredNumber) else mark)
        if value is None:
            wanted = f"a number with '{mark}' as decimal mark" if is_number(cell) else "a number"
            advice = f", or if it marks a missing value, give {file.remedy('missing', [cell])}"
            raise InputError(
                f"{locate(index)}: '{cell[:40]}' is not {wanted}. Correct it"
                f"{'' if is_number(cell) or len(cell) > 40 else advice}."
            )
        if math.isinf(value):
            raise InputError(f"{locate(index)}: '{cell[:40]}' is too large a number.")
        values[index] = value
    return values


def _parse(cell: str, mark: str) -> float | None:
    # float() is much the quickest, but would also take "1_0" and "infinity".
    plain = cell if mark == "." else cell.replace(".", "?").replace(",", ".")
    if not _NOT_PLAIN.search(plain):
        try:
            return float(plain)
        except ValueError:
            pass
    return math.nan if is_missing(cell) else _value(_tidy(cell), mark)


def decimal_mark(
    cells: Sequence[str], locate: Locator, file: TableFile, delimiter: str | None
) -> str:
    """The one decimal mark that the cells show. "1,234" alone does not show it."""
    if delimiter != ";" and not any("," in cell for cell in cells):
        return "."
    proofs: dict[str, int] = {}  # mark -> first cell that is a number with that mark only
    doubts: dict[str, int] = {}  # sign -> first cell in which it could also group thousands
    grouped = False
    for index, cell in enumerate(cells):
        signs = [sign for sign in ".," if sign in cell]
        if not signs or isinstance(cell, StoredNumber):
            continue
        if len(signs) == cell.count(signs[0]) == 1 and signs[0] in proofs:
            continue
        text = _tidy(cell)
        marks = [mark for mark in ".," if _value(text, mark) is not None]
        if len(marks) == 1:
            proofs.setdefault(marks[0], index)
            grouped |= signs != marks
        elif marks and signs[0] in text:
            doubts.setdefault(signs[0], index)

    if len(proofs) == 2:
        first, second = sorted(proofs.values())
        raise InputError(
            f"{locate(second)}: '{cells[second]}' has another decimal mark than '{cells[first]}' "
            f"({locate(first)}). Use one throughout."
        )
    mark = next(iter(proofs), "," if delimiter == ";" else ".")
    doubt = doubts.get("," if mark == "." else ".")
    # Beside decimal points, a quoted "1,234" is how spreadsheets write thousands to a CSV file.
    if doubt is None or grouped or (delimiter == "," and "." in proofs):
        return mark
    raise InputError(
        f"{locate(doubt)}: in '{cells[doubt]}' the mark may be a decimal mark or may group "
        f"thousands. Say which the decimal mark is, with {file.remedy('decimal', '.')} or with "
        f"{file.remedy('decimal', ',')}."
    )

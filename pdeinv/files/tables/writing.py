"""Writing the plain tables that the reader reads."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.errors import writing
from pdeinv.files.suffixes import output_suffix
from pdeinv.files.tables.headers import kind_of
from pdeinv.files.tables.text_marks import marked

_DELIMITERS = dict.fromkeys((".csv", ".txt", ".dat", ".out", ".xyz"), ",") | {
    ".tsv": "\t",
    ".tab": "\t",
}


def write_text(path: Path, text: str) -> None:
    with writing(path):
        path.write_text(text, encoding="utf-8")


def table_suffix(path: Path) -> str:
    """The format in which a table would be written to `path`, or an error."""
    return output_suffix(path, [*_DELIMITERS, ".xlsx", ".npz", ".mat"], lenient=True)


def write_table(path: Path, columns: Mapping[str, Any], suffix: str = ".csv") -> None:
    """A table whose numbers read back exactly, or to a spreadsheet's 16 digits. Text stays text."""
    arrays: dict[str, Any] = {name: np.asarray(column) for name, column in columns.items()}
    content = io.BytesIO()  # so that a table which cannot be written spares an older file
    if suffix in _DELIMITERS:
        content.write(_delimited(arrays, _DELIMITERS[suffix]))
    elif suffix == ".npz":
        np.savez(content, **{f"{k}_" if k == "file" else k: v for k, v in arrays.items()})
    elif suffix == ".mat":
        from scipy.io import savemat

        savemat(content, _variables(arrays), oned_as="column")
    else:
        _workbook(arrays).save(content)
    with writing(path):
        path.write_bytes(content.getvalue())


def _delimited(arrays: Mapping[str, Any], delimiter: str) -> bytes:
    columns = []
    for header, array in arrays.items():
        names = kind_of(header) not in ("time", "date")
        cells = [marked(c, names) if isinstance(c, str) else c for c in array.tolist()]
        columns.append([marked(header), *cells])
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows(zip(*columns, strict=True))
    text = file.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the signature


def _variables(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Under names that MATLAB accepts, such as "time_min" for "time (min)"."""
    found: dict[str, Any] = {}
    for number, (header, array) in enumerate(arrays.items(), start=1):
        name = re.sub(r"[^A-Za-z0-9]+", "_", header).strip("_")[:31]
        found[name if name[:1].isalpha() and name not in found else f"column_{number}"] = array
    return found


def _workbook(arrays: Mapping[str, Any]) -> Any:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    for column, (header, array) in enumerate(arrays.items(), start=1):
        for row, value in enumerate([header, *array.tolist()], start=1):
            cell = book.active.cell(row, column)
            if isinstance(value, str):
                cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", value)
                cell.data_type, cell.quotePrefix = "s", marked(value) != value
            elif np.isfinite(value):
                cell.value = value
    return book

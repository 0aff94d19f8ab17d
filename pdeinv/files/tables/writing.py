"""Writing the plain tables that the reader reads."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.errors import writing
from pdeinv.files.suffixes import output_suffix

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
    """A table whose numbers read back exactly, or to a spreadsheet's 16 digits."""
    arrays: dict[str, Any] = {name: np.asarray(column) for name, column in columns.items()}
    rows = [list(arrays), *zip(*(array.tolist() for array in arrays.values()), strict=True)]
    if suffix in _DELIMITERS:
        text = io.StringIO()
        csv.writer(text, delimiter=_DELIMITERS[suffix], lineterminator="\n").writerows(rows)
        write_text(path, text.getvalue())
        return
    with writing(path), path.open("wb") as file:
        if suffix == ".npz":
            np.savez(file, **arrays)
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(file, arrays, oned_as="column")
        else:
            from openpyxl import Workbook

            book = Workbook()
            for row in rows:
                book.active.append(row)
            book.save(file)

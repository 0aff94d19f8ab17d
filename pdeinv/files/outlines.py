"""An aquifer's outline, from a file or from Python's lists."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.errors import InputError, notice
from pdeinv.fem.meshing.outlines import Line, Outline, Ring, checked_outline, joined, rings_of
from pdeinv.fem.meshing.polylines import as_polyline
from pdeinv.files.geojson import geojson_outline, is_geojson, read_json, side_name
from pdeinv.files.tables.headers import words_of
from pdeinv.files.tables.ignored_columns import notice_ignored
from pdeinv.files.tables.reading import load_table
from pdeinv.files.tables.table import Table, Unread
from pdeinv.files.tables.table_file import OPTIONS, TableFile, listed_rows

_SIDE_WORDS = "side", "sides", "boundary", "edge", "name", "label", "type", "condition", "bc"
_RING_WORDS = "ring", "hole"
_GIS_FILES = ".shp", ".gpkg", ".kml", ".kmz", ".dxf", ".gml", ".zip"


def read_outline(given: Any) -> Outline:
    """From any of the forms that `around_sensors` takes, or from a `TableFile`."""
    if isinstance(given, str | os.PathLike):
        given = TableFile(Path(given), style="argument", key="outline", name=str(given))
    if isinstance(given, TableFile):
        return _from_file(given)
    given, source = getattr(given, "__geo_interface__", given), "the outline"
    if isinstance(given, Mapping) and isinstance(given.get("type"), str):
        return geojson_outline(given, source)
    if isinstance(given, Mapping) and given:
        return checked_outline(*joined(named_lines(given), source), source)
    try:
        listed = given if np.ndim(given[0][0]) else [given]
        rings = [ring for rows in listed for ring in _from_rows(rows)]
    except (TypeError, LookupError):
        raise InputError("outline must be a file's name, or rows [x, y] or [x, y, name].") from None
    return checked_outline(rings, [], source)


def named_lines(lines: Mapping[str, Any]) -> list[Line]:
    if not isinstance(lines, Mapping) or not all(isinstance(name, str) and name for name in lines):
        raise InputError('Each line needs a name, as in {"river": [[0, 0], [50, 10]]}.')
    return [(name, as_polyline(f"The line '{name}'", rows)) for name, rows in lines.items()]


def _from_rows(rows: Any) -> list[Ring]:
    for row in rows:
        if len(row) not in (2, 3) or not all(isinstance(name, str | None) for name in row[2:]):
            raise InputError(f"A row of the outline must be [x, y] or [x, y, name], not {row}.")
    names = [side_name(row[2]) if len(row) > 2 else "" for row in rows]
    return rings_of(as_polyline("The outline", [row[:2] for row in rows]), names)


def _from_file(file: TableFile) -> Outline:
    source = f"the outline {file}"
    if file.path.suffix.lower() in _GIS_FILES:
        raise InputError(f"{file}: this format cannot be read. Export the outline as GeoJSON.")
    if is_geojson(file.path):
        if extra := [key for key in OPTIONS if key != "encoding" and getattr(file, key)]:
            raise InputError(f"{file} is GeoJSON and not a table, so '{extra[0]}' does not apply.")
        return geojson_outline(read_json(file.path, file.encoding), source)
    table = load_table(file, ["x", "y"], drop_missing=False)
    rows = np.column_stack([table["x"], table["y"]])
    known = np.isfinite(rows).sum(axis=1)
    if (half := known == 1).any():
        raise InputError(f"{file}, {listed_rows(table.rows[half])}: a corner needs both x and y.")
    if not known.all():
        notice(f"{file}: left out {listed_rows(table.rows[known == 0])}, without x and y.")
    sides = table.other("name") if "name" in file.columns else _column(table, _SIDE_WORDS)
    parts = _column(table, _RING_WORDS)
    notice_ignored(table, file, [sides])
    points = as_polyline(str(file), rows[known > 0])
    names, numbers = (
        np.array([side_name(cell) for cell in column.cells] if column else [""] * len(rows))[
            known > 0
        ]
        for column in (sides, parts)
    )
    starts = np.flatnonzero((numbers[1:] != numbers[:-1]) & (numbers[1:] != "")) + 1
    pieces = zip(np.split(points, starts), np.split(names, starts), strict=True)
    rings = [ring for corners, own in pieces for ring in rings_of(corners, own.tolist())]
    named = [own for ring in rings for own in ring.names if own]
    if named and len(set(named)) == len(named) < sum(len(ring.names) for ring in rings):
        notice(
            f"{file}: a name holds only as far as the next row, and sides that start at a row "
            "without one stay unnamed. If a side is longer, repeat its name in each of its rows."
        )
    return checked_outline(rings, [], source)


def _column(table: Table, words: Sequence[str]) -> Unread | None:
    """The column with the earliest of `words` in its header."""
    return next((c for word in words for c in table.unread if word in words_of(c.header)), None)

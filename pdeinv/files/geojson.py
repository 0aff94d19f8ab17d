"""An outline and its named lines from GeoJSON."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pdeinv.core.errors import InputError, notice, unknown_name
from pdeinv.fem.meshing.outlines import Line, Outline, Ring, checked_outline, joined, rings_of
from pdeinv.fem.meshing.polylines import Points, as_polyline, place
from pdeinv.files.text import checked_file, read_text

_TYPES = (
    *("FeatureCollection", "Feature", "GeometryCollection", "Polygon", "LineString", "Point"),
    *("MultiPolygon", "MultiLineString", "MultiPoint"),
)
_NAME_KEYS = "side", "boundary", "name", "label"
_LIST_KEYS = "sides", "side_names", "boundaries", "edges", "names"


def is_geojson(path: Path) -> bool:
    with checked_file(path).open("rb") as file:
        start = file.read(200).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return path.suffix.lower() in (".geojson", ".json") or start.startswith(b"{")


def read_json(path: Path, encoding: str | None = None) -> Any:
    try:
        return json.loads(read_text(path, encoding))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: this is not valid JSON "
            f"({error.msg})."
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be GeoJSON.") from None


def side_name(value: Any) -> str:
    """A name as a table or a GIS gives it; empty for none."""
    return "" if value is None else " ".join(str(value).split())


def geojson_outline(content: Any, source: str) -> Outline:
    """The one polygon, or else the rings that the lines form. Points are passed over."""
    polygons: list[list[Ring]] = []
    lines: list[Line] = []
    try:
        for kind, coordinates, properties in _geometries(content, {}):
            if kind == "polygon":
                polygons.append(_polygon(coordinates, properties, source))
            elif kind == "linestring":
                names = (side_name(properties.get(key)) for key in _NAME_KEYS)
                name = next(filter(None, names), "")
                lines.append((name, _points(coordinates, f"A line of {source}")))
    except (TypeError, LookupError, AttributeError, RecursionError):
        raise InputError(
            f"Cannot read {source} as GeoJSON: each part needs its 'type', and a geometry needs "
            "'coordinates' that are nested as its type demands."
        ) from None
    if len(polygons) > 1:
        raise InputError(
            f"There are {len(polygons)} polygons in {source}, the second at "
            f"{place(polygons[1][0].points[0])}. Keep one, which may have holes."
        )
    if not polygons and not lines:
        raise InputError(f"There is no polygon and no line in {source}.")
    rings, lines = (polygons[0], lines) if polygons else joined(lines, source)
    if unnamed := [line for name, line in lines if not name]:
        notice(
            f"{len(unnamed)} line(s) of {source} have no property 'name' and were ignored, such "
            f"as the one from {place(unnamed[0][0])}."
        )
    return checked_outline(rings, [line for line in lines if line[0]], source)


def _geometries(part: Any, properties: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """The type, the coordinates and the feature's properties of each single geometry."""
    if (kind := part["type"].strip().lower()) not in map(str.lower, _TYPES):
        raise unknown_name("GeoJSON type", part["type"], _TYPES)
    own = {key.strip().lower(): value for key, value in (part.get("properties") or {}).items()}
    properties = own or properties
    if kind in ("featurecollection", "geometrycollection"):
        for member in part["features" if kind == "featurecollection" else "geometries"]:
            yield from _geometries(member, properties if kind == "geometrycollection" else {})
    elif kind == "feature":
        if part["geometry"] is not None:
            yield from _geometries(part["geometry"], properties)
    else:
        parts = part["coordinates"] if kind.startswith("multi") else [part["coordinates"]]
        yield from ((kind.removeprefix("multi"), one, properties) for one in parts if len(one))


def _points(positions: Any, name: str) -> Points:
    return as_polyline(name, [position[:2] for position in positions])  # without any height


def _polygon(coordinates: Any, properties: Mapping[str, Any], source: str) -> list[Ring]:
    rings = [_points(ring, f"A ring of {source}") for ring in coordinates]
    counts = [len(ring) - int(ring[0] == ring[-1]) for ring in rings]
    key = next((key for key in _LIST_KEYS if properties.get(key)), "")
    listed = properties[key] if key else []
    if isinstance(listed, str):  # A GIS keeps a list as text.
        listed = [name.strip(" '\"") for name in listed.strip("[] ").replace(";", ",").split(",")]
    if not isinstance(listed, list | tuple):
        raise InputError(f"The property '{key}' of {source} must list the name of each edge.")
    if listed and not all(isinstance(item, list | tuple) for item in listed):
        flat, listed = list(listed), []
        for count in counts if len(flat) == sum(counts) else [len(flat)]:
            listed, flat = [*listed, flat[:count]], flat[count:]
    if len(listed) > len(rings):
        raise InputError(f"The property '{key}' of {source} has more lists than there are rings.")
    found = []
    for index, (ring, count) in enumerate(zip(rings, counts, strict=True)):
        names = [side_name(name) for name in listed[index]] if index < len(listed) else [""] * count
        if len(names) != count and (len(names) != len(ring) or names[-1] not in ("", names[0])):
            raise InputError(
                f"The property '{key}' of {source} has {len(names)} names for a ring of {count} "
                "edges. Give one for each edge, and null for an edge without a name."
            )
        found += rings_of(ring, [*names, ""])
    return found

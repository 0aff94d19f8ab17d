"""Every way to write an outline gives the same polygon, and a problem file can name it."""

import json

import numpy as np
import pytest

import pdeinv
from pdeinv.files.outlines import read_outline

A, B, C, D = CORNERS = [0, 0], [90, 0], [90, 60], [0, 60]
HOLE = [[70, 40], [80, 40], [70, 50]]
SIDES = {
    frozenset({0, 90}): {"river"},
    frozenset({90, 90 + 60j}): {"hills"},
    frozenset({90 + 60j, 60j}): {"hills"},
    frozenset({60j, 0}): set(),
}
NAMES = ["river", "hills", "hills", None]


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties or None}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def read(folder, content):
    if isinstance(content, str):
        (path := folder / "outline.csv").write_text(content.replace("|", "\n"))
    else:
        (path := folder / "outline.geojson").write_text(json.dumps(content), "utf-8-sig")
    return read_outline(path)


def sides(ring):
    pairs = zip(ring.points, ring.points[1:], ring.names, strict=False)
    return {frozenset({a, b}): names for a, b, names in pairs}


@pytest.mark.parametrize(
    "content",
    [
        "x,y,side|0,0,river|90,0,hills|90,60,hills|0,60,",
        "id;Boundary;Easting (m);Northing (m)|1;;0,0;0|2;hills;0;60|3;hills;90;60|4;river;90;0",
        "name,x,y|river,0,0|hills,90,0|hills,90,0|hills,90,60|,0,60|river,0,0",
        feature("Polygon", [[*CORNERS, A]], sides=NAMES),
        feature("Polygon", [[[*corner, 310.5] for corner in CORNERS]], Sides="river,hills,hills,"),
        collection(feature("Point", A), feature("MultiPolygon", [[[*CORNERS, A]]], sides=[NAMES])),
        collection(
            feature("LineString", [A, D]),
            feature("MultiLineString", [[D, C], [B, C]], NAME="hills"),
            feature("LineString", [B, A], side="river"),
        ),
    ],
)
def test_the_forms_of_an_outline_agree(tmp_path, content):
    assert [sides(ring) for ring in read(tmp_path, content).rings] == [SIDES]


@pytest.mark.parametrize(
    "content",
    [
        "x,y|0,0|90,0|90,60|0,60|0,0|70,40|80,40|70,50",
        "ring,x,y|a,70,40|a,80,40|a,70,50|b,0,0|b,90,0|b,90,60|b,0,60",
        {"type": "Polygon", "coordinates": [[*CORNERS, A], [*HOLE, HOLE[0]]]},
    ],
)
def test_holes_are_read(tmp_path, content):
    found = [{*ring.points} for ring in read(tmp_path, content).rings]
    assert found == [{complex(*point) for point in ring} for ring in (CORNERS, HOLE)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y|0,0|90,|90,60|0,60", "row 3: a corner needs both"),
        ('{"type": "Polygon",', "line 1, column 20: this is not valid JSON"),
        ({"type": "Poligon"}, "Did you mean 'Polygon'"),
        ({"type": "Polygon", "coordinates": CORNERS}, "nested as its type demands"),
        (feature("Point", A), "no polygon and no line"),
        (feature("MultiPolygon", [[CORNERS], [HOLE]]), r"2 polygons .* \(70, 40\)"),
        (feature("Polygon", [[*CORNERS, A]], sides=NAMES[:3]), "3 names for a ring of 4"),
        (feature("MultiLineString", [[A, B, C], [C, D, A], [A, C]]), "three or more lines meet"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, content, message):
    with pytest.raises(pdeinv.InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,side|0,0,river|90,0,hills|90,60,|0,60,", "only as far as the next row"),
        ("x,y|0,0|90,0|NA,NA|90,60|0,60", "left out row 4"),
        (collection(feature("Polygon", [CORNERS]), feature("LineString", [A, C])), "were ignored"),
    ],
)
def test_what_is_assumed_is_told(tmp_path, content, message):
    with pytest.warns(pdeinv.PdeinvWarning, match=message):
        read(tmp_path, content)


PROBLEM = """
prior = { type = "zones", grid = [1, 1], transform = "exp" }
model = { type = "darcy", dirichlet = { west = 0.0, river = 6.0 } }
data = { file = "heads.csv", noise_sd = 0.1 }
sampler = { draws = 4, warmup = 0, seed = 1, type = "pcn" }
[mesh]
shape = "around_sensors"
outline = "site.geojson"
"""
INLINE = {
    "mesh.outline": [A, B, C, [*D, "west"]],
    "mesh.boundaries.river": {"polyline": [[60, -9], [60, 99]], "interior": True},
}


@pytest.fixture
def problem(tmp_path):
    site = collection(
        feature("Polygon", [CORNERS]),
        feature("LineString", [A, D], name="west"),
        feature("LineString", [[60, 0], [60, 60]], name="river"),
    )
    (tmp_path / "site.geojson").write_text(json.dumps(site))
    (tmp_path / "heads.csv").write_text("x,y,value\n20,20,2\n35,40,3.5\n70,30,6\n")
    (tmp_path / "problem.toml").write_text(PROBLEM)
    return tmp_path / "problem.toml"


@pytest.mark.parametrize("overrides", [{}, INLINE])
def test_heads_rise_evenly_from_a_side_to_a_river(problem, overrides):
    found = pdeinv.read_problem(problem, overrides)
    heads = found.likelihood.model.evaluate(np.ones(found.mesh.cells.size), {})
    assert heads == pytest.approx([2, 3.5, 6])


def test_a_polyline_inside_must_say_so(problem):
    inside = {"mesh.boundaries.drain": {"polyline": [[10, 0], [10, 60]]}}
    with pytest.raises(pdeinv.InputError, match=r"'drain' does not keep .* interior = true"):
        pdeinv.read_problem(problem, inside).mesh  # noqa: B018


@pytest.mark.filterwarnings("ignore::pdeinv.PdeinvWarning")
def test_the_run_folder_gets_the_outline(problem):
    pdeinv.read_problem(problem).sample(problem.parent / "run", progress=False)
    (copy,) = (problem.parent / "run").rglob("site.geojson")
    assert copy.read_text() == (problem.parent / "site.geojson").read_text()

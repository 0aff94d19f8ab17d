"""The mesh round sensors: its shape against geometry, and its heads against formulas."""

import numpy as np
import pytest

import pdeinv
from pdeinv import models
from pdeinv.fem.selection import _corners
from tests.mpi import on_ranks

WELLS = np.array([[18.0, -1.0], [14.0, 3.0], [21.0, 9.0], [0.0, 0.0], [0.5, 15.0]])
UTM = np.array([512_345.6, 5_412_345.7])
BOX = [[-100, -80, "south"], [100, -80], [100, 80, "north"], [-100, 80]]


def rows(points):
    return np.column_stack([points.real, points.imag])


def triangles(mesh):
    return (mesh.coordinates @ [1, 1j])[mesh.dolfinx.geometry.dofmaps[0][: mesh.cell_count]]


def least_angles(mesh):
    corners = triangles(mesh)
    ratios = (np.roll(corners, 1, axis=1) - corners) / (np.roll(corners, 2, axis=1) - corners)
    return np.abs(np.angle(ratios, deg=True)).min(axis=1)


def area(mesh):
    a, b, c = triangles(mesh).T
    return mesh.comm.allreduce(np.abs(((b - a).conj() * (c - a)).imag).sum() / 2)


def length(mesh, name):
    facets = mesh.boundary(name)
    ends = _corners(mesh, facets[facets < mesh.dolfinx.topology.index_map(1).size_local])
    return mesh.comm.allreduce(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).sum())


def heads(mesh, well, points, **conditions):
    model = models.Darcy(mesh, points, wells=[[*well, 2 * np.pi]], degree=2, **conditions)
    return model.evaluate(np.ones(mesh.cells.size), {})


@pytest.mark.parametrize(
    ("points", "most"),
    [
        (WELLS, 420),
        (WELLS + UTM, 420),
        (WELLS * 1e-4, 420),
        ([[0, 0, 0.2], [30, 0, np.nan], [90, 0]], 400),
        ({"alone": (5, 5, 0.1)}, 300),
        ([*WELLS, *WELLS, [0.001, 0]], 600),
        ([*WELLS, *(WELLS + 8000)], 650),
        (np.random.default_rng(0).uniform(0, 100, (100, 2)), 2200),
    ],
)
def test_sensors_are_nodes_of_a_small_mesh_with_good_angles(points, most):
    mesh = pdeinv.around_sensors(points)
    places = np.array([row[:2] for row in (points.values() if type(points) is dict else points)])
    assert np.isin(places @ [1, 1j], mesh.coordinates @ [1, 1j]).all()
    assert (mesh.window[0] < places).all() and (places < mesh.window[1]).all()
    assert mesh.nodes.size <= most and least_angles(mesh).min() > 24.9
    assert np.array_equal(mesh.boundary("far"), np.sort(mesh.boundary("all")))
    assert mesh.cells.size == 2 * mesh.nodes.size - len(mesh.boundary("all")) - 2  # Euler


def test_sizes_are_as_asked_whatever_the_order_of_the_rows():
    mesh, again = (
        pdeinv.around_sensors(wells, cell_size=2, well_size=0.1) for wells in (WELLS, WELLS[::-1])
    )
    assert np.array_equal(mesh.coordinates, again.coordinates)
    corners = triangles(mesh)
    centres, sides = rows(corners.mean(axis=1)), np.abs(corners - np.roll(corners, 1, axis=1))
    within = ((centres > mesh.window[0]) & (centres < mesh.window[1])).all(axis=1)
    within &= np.linalg.norm(centres[:, None] - WELLS, axis=2).min(axis=1) > 3  # past the grading
    assert np.median(sides[within]) == pytest.approx(2, rel=0.15) and sides[within].max() < 3.2
    assert sides[(corners == 0).any(axis=1)] == pytest.approx(0.1)


@pytest.mark.filterwarnings("ignore:The head is fixed on the edge")
def test_heads_follow_thiem():
    distances = np.linalg.norm(WELLS[1:] - WELLS[0], axis=1)
    found = heads(pdeinv.around_sensors(WELLS + UTM), WELLS[0] + UTM, WELLS[1:] + UTM)
    assert np.ptp(found + np.log(distances)) < 0.003 * np.ptp(np.log(distances))
    found = heads(pdeinv.around_sensors(WELLS, reach=2000), WELLS[0], WELLS[1:])
    assert found == pytest.approx(np.log(2000 / distances), rel=0.003)


@pytest.mark.parametrize(
    "edge",
    [
        {"outline": [[-1e5, -1.3, "river"], [1e5, -1.3], [1e5, 1e5], [-1e5, 1e5]]},
        {"lines": {"river": [[-1e8, -1.3], [1e8, -1.3]]}},
    ],
)
def test_a_river_close_to_a_well_acts_as_its_mirror_image(edge):
    mesh = pdeinv.around_sensors(WELLS, **edge)
    direct, mirrored = (np.linalg.norm(WELLS[1:] - [18, y], axis=1) for y in (-1, -1.6))
    found = heads(mesh, WELLS[0], WELLS[1:], dirichlet={"river": 0.0})
    assert found == pytest.approx(np.log(mirrored / direct), rel=0.005)


def test_a_digitised_outline_is_simplified_and_keeps_its_area_and_sides():
    angles = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    wobble = 0.2 * np.random.default_rng(0).normal(size=4000)
    shore = rows((300 + 100 * np.sin(3 * angles) + wobble) * np.exp(1j * angles)) + UTM
    island = rows(100 + 30 * np.exp(-1j * angles)) + UTM
    lines = {"lake": island[:2001], "bank": np.roll(shore, 100, axis=0)[:200]}
    mesh = pdeinv.around_sensors(WELLS + UTM, outline=[island, shore], lines=lines)
    assert mesh.nodes.size < 700 and least_angles(mesh).min() > 24.9
    assert area(mesh) == pytest.approx(np.pi * (300**2 + 100**2 / 2 - 30**2), rel=0.004)
    assert length(mesh, "lake") == pytest.approx(30 * np.pi, rel=0.01)
    assert np.isin(mesh.boundary("bank"), mesh.boundary("all")).all()
    assert np.isin(lines["bank"][[0, -1]] @ [1, 1j], mesh.coordinates @ [1, 1j]).all()


def test_simplifying_does_not_cut_off_an_island_in_a_shallow_bay():
    bay = [[-900, -500], [0, -500.5], [900, -500], [900, 500], [-900, 500]]
    island = [[-0.1, -500.3], [0.1, -500.3], [0, -500.1]]
    mesh = pdeinv.around_sensors(WELLS, outline=[bay, island])
    assert area(mesh) == pytest.approx(1800 * 1000.25 - 0.02, abs=1e-6)


def test_only_a_sharp_corner_has_thin_cells():
    mesh = pdeinv.around_sensors(WELLS, outline=[[-20, -20], [900, 0], [-20, 30]])
    assert area(mesh) == pytest.approx(920 * 25)
    assert triangles(mesh)[least_angles(mesh) < 24.9].real.min() > 700


def test_a_sensor_on_a_side_or_a_rounding_off_it_is_a_node_there():
    points = [*WELLS, [30, -80], [-100.001, 3], [100, 80]]
    mesh = pdeinv.around_sensors(points, outline=BOX)
    on_edge = _corners(mesh, mesh.boundary("all")) @ [1, 1j]
    assert np.isin([30 - 80j, -100.001 + 3j, 100 + 80j], on_edge).all()
    assert length(mesh, "south") == pytest.approx(200) and mesh.nodes.size < 300


def rivers():
    lines = {
        "main": [[-150, 40], [0, 40], [0, 40], [150, 40]],  # cut off at both ends
        "twin": [[-50, 40], [60, 40]],  # shares its edges
        "brook": [[0, 0], [0, 40], [0, 79.99]],  # from a well, across, and nearly to the side
        "drain": [[-100, -80], [-40, -80], [-40, -30]],  # partly on the side
    }
    mesh = pdeinv.around_sensors(WELLS, outline=BOX, lines=lines)
    with pytest.raises(pdeinv.InputError) as refusal:
        pdeinv.around_sensors(WELLS + 500, outline=BOX)
    lengths = {name: length(mesh, name) for name in mesh.boundary_names}
    return lengths, area(mesh), mesh.nodes.size, mesh.window.tolist(), str(refusal.value)


def test_lines_cross_join_and_end_at_the_outline_on_any_ranks():
    lengths, total, *rest = rivers()
    expected = {"south": 200, "north": 200, "main": 200, "twin": 110, "brook": 80, "drain": 110}
    assert lengths == pytest.approx(expected, rel=0.005) and total == pytest.approx(32_000)
    shared = on_ranks(3, rivers)
    assert shared[0] == pytest.approx(lengths) and list(shared[2:]) == rest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": []}, "one or more rows"),
        ({"points": [1.0, 2.0]}, "one or more rows"),
        ({"points": [[1, 1], [1, 1]]}, "no scale"),
        ({"points": {"A": (0, 0), "B": (1, np.nan)}}, "Point 'B' needs both"),
        ({"cell_size": 0}, "cell_size must be positive"),
        ({"cell_size": 1e-3}, "PDEINV_MAX_GENERATED_CELLS"),
        ({"well_size": 1e-12}, "well_size must be at least"),
        ({"reach": 5}, r"middle of the sensors, \(10.5, 7\)"),
        ({"reach": 500, "outline": BOX}, "cannot have a reach"),
        ({"outline": [[-50, -50], [50, 50], [50, -50], [-50, 50]]}, r"itself at \(0, 0\)"),
        ({"outline": [BOX, [[90, 0], [110, 0], [90, 10]]]}, r"itself at \(100, "),
        ({"outline": [BOX, [[190, 0], [210, 0], [190, 10]]]}, r"separate part at \(190, 0\)"),
        ({"outline": [BOX, [[-2, -1], [2, -1], [0, 3]]]}, r"\(0, 0\) lies in a hole"),
        (
            {"outline": [[-9, -9], [20, -9], [20, 30], [-9, 30]]},
            r"\(21, 9\) lies outside .* 1 from",
        ),
        ({"outline": [[9.1, 48.5], [9.2, 48.5], [9.2, 48.6]]}, "longitude and latitude"),
        ({"outline": [[0, 0], [1, 1], [2, 2]]}, "encloses no area"),
        ({"outline": [[0, 0], [1, 1]]}, "three corners"),
        ({"outline": 3}, "outline must be"),
        ({"outline": {"a": [[0, 0], [9, 0], [9, 9]], "b": [[9, 9], [0, 1]]}}, r"from \(0, [01]\)"),
        ({"outline": BOX, "lines": {"far off": [[200, 0], [300, 0]]}}, "'far off'.* outside"),
        ({"outline": BOX, "lines": {"South": [[0, 0], [30, 0]]}}, "'south' and 'South'"),
        ({"lines": {"all": [[0, 0], [30, 0]]}}, "named 'all'"),
        ({"lines": {"dot": [[0, 0], [0, 0]]}}, "two or more different points"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(pdeinv.InputError, match=message):
        pdeinv.around_sensors(**{"points": WELLS} | arguments)


@pytest.mark.parametrize(
    ("name", "value"), [("MESH_SENSORS", 4), ("OUTLINE_POINTS", 3), ("GENERATED_CELLS", 300)]
)
def test_limits_hold(monkeypatch, name, value):
    monkeypatch.setenv(f"PDEINV_MAX_{name}", str(value))
    with pytest.raises(pdeinv.InputError, match=name):
        pdeinv.around_sensors(WELLS, outline=BOX)


def test_sensors_in_degrees_draw_a_warning():
    with pytest.warns(pdeinv.PdeinvWarning, match="longitude and latitude"):
        pdeinv.around_sensors(WELLS * 1e-5 + [9.05, 48.52])

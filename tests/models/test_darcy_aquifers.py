"""Darcy's experiments, rivers, unconfined flow, unknown inflows and wells with a radius."""

import warnings

import numpy as np
import pytest

import pdeinv
from pdeinv import models
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.parallel.backend import ufl
from tests.mpi import on_ranks

POINTS = np.random.default_rng(0).random((7, 2))
SQUARE_RADIUS = 0.53935  # the conformal radius of the unit square, about its centre


def uniform(flow, value=1.0, **theta):
    return flow.evaluate(np.full(flow.mesh.cell_count, value), theta)


def rough(mesh, size=1.0):
    x, y = mesh.cells.points.T
    return np.exp(size * np.sin(7 * x + 3 * y) * np.cos(5 * y))


def valley(count=6):
    mesh = pdeinv.rectangle((count, count))
    mesh.add_boundary("creek", x=0.5, interior=True)
    return mesh


def slope_of_bottom(x):
    return 0.6 * x[0] + 0.4 * x[1] ** 2


@pytest.mark.parametrize("mesh", [lambda: pdeinv.interval(4), lambda: pdeinv.rectangle((4, 2))])
def test_a_leaky_river_inside_the_mesh_drains_the_recharge(mesh):
    """All of f leaves through the bed at x = 1/4, and each side is a parabola."""
    (mesh := mesh()).add_boundary("creek", x=0.25, interior=True)
    points, river = POINTS[:, : mesh.dim], {"stage": 10.0, "conductance": 0.5}
    flow = models.Darcy(mesh, points, source=3.0, rivers={"creek": river}, degree=2)
    x = points[:, 0]
    bulge = np.where(x < 0.25, 0.25**2 - x**2, 0.75**2 - (1 - x) ** 2)
    np.testing.assert_allclose(uniform(flow, 2.0), 10 + 3 / 0.5 + 3 * bulge / (2 * 2.0))


@pytest.mark.parametrize("leaky", [False, True])
def test_dupuits_parabola_with_recharge(leaky):
    recharge, river = pdeinv.Hyperparameter("f", LogNormal(1, 1)), {"stage": 103, "conductance": 4}
    edge = {"rivers": {"left": river}} if leaky else {"dirichlet": {"left": 103.0}}
    mesh = pdeinv.rectangle((3, 2))
    flow = models.Darcy(mesh, POINTS, source=recharge, bottom=100.0, degree=2, **edge)

    def exact(x):
        return 100 + np.sqrt((3 + leaky * 8 / 4) ** 2 + 8 / 0.5 * x * (2 - x))

    np.testing.assert_allclose(uniform(flow, 0.5, f=8.0), exact(POINTS[:, 0]), rtol=1e-12)
    state = flow.state(np.full(mesh.cell_count, 0.5), {"f": 8.0})
    np.testing.assert_allclose(state.values, exact(mesh.nodes.points[:, 0]), rtol=1e-12)


@pytest.mark.parametrize(("count", "degree"), [(10, 1), (11, 2), (40, 1)])
def test_thiem_in_a_well_on_any_mesh(count, degree):
    mesh = pdeinv.rectangle((count, count), lower=(-500, -500), upper=(500, 500))
    points, well = [[0, 0], [0.05, 0], [3, 4]], {"wells": [[0, 0, -500]], "well_radius": 0.1}
    cone = 500 / (2 * np.pi) * np.log(1000 * SQUARE_RADIUS / np.array([0.1, 0.1, 5]))
    confined = models.Darcy(mesh, points, degree=degree, **well)
    np.testing.assert_allclose(uniform(confined, 100), -cone / 100, rtol=2e-3)
    unconfined = confined.replace(bottom=-20.0)
    np.testing.assert_allclose(uniform(unconfined, 5), np.sqrt(400 - 2 * cone / 5) - 20, rtol=3e-3)


@pytest.mark.parametrize("rivers", [None, {"left": {"stage": 0.0, "conductance": 1e9}}])
def test_a_well_runs_dry_at_its_radius_and_not_at_its_node(rivers):
    mesh, fixed = pdeinv.rectangle((8, 8)), dict.fromkeys(["right", "top", "bottom"], 0.0)
    settings = {"dirichlet": fixed if rivers else None, "rivers": rivers, "bottom": -1.0}
    for radius in (1e-4, 0.08):  # the mesh's own well is in between
        flow = models.Darcy(
            mesh, [[0.2, 0.2]], wells=[[0.5, 0.5, -1]], well_radius=radius, **settings
        )
        critical = np.log(SQUARE_RADIUS / radius) / np.pi
        assert uniform(flow, 1.03 * critical) > -1
        with pytest.raises(pdeinv.SolveError, match=r"runs dry near \(0.5, 0.5\)"):
            uniform(flow, 0.97 * critical)


def test_water_on_an_uneven_bottom_rests_level_and_a_failure_leaves_no_trace():
    river = {"stage": 1.5, "conductance": 2.0}
    flow = models.Darcy(valley(), POINTS, rivers={"creek": river}, bottom=slope_of_bottom)
    np.testing.assert_allclose(flow.evaluate(rough(flow.mesh)), 1.5, rtol=1e-12)
    flow = flow.replace(wells=[[0.8, 0.7, -0.1]])
    before = flow.evaluate(rough(flow.mesh))
    with pytest.raises(pdeinv.SolveError, match="runs dry"):
        uniform(flow, 0.01)
    np.testing.assert_array_equal(flow.evaluate(rough(flow.mesh)), before)


def test_an_uneven_bottom_with_a_river_agrees_with_galerkins_method_in_ufl():
    mesh, settings = pdeinv.rectangle((12, 12)), {"dirichlet": {"right": 2.0}}

    def residual(h, v, k, ds):
        x = ufl.SpatialCoordinate(mesh.dolfinx)
        flow = k * (h - slope_of_bottom(x)) * ufl.inner(ufl.grad(h), ufl.grad(v))
        return (flow - 2 * v) * ufl.dx - 3 * (1 + x[1] / 2 - h) * v * ds("left")

    theirs = models.Variational(mesh, residual, POINTS, element=("Lagrange", 2), **settings)
    river = {"stage": lambda x: 1 + x[1] / 2, "conductance": 3.0}
    ours = models.Darcy(
        mesh,
        POINTS,
        source=2.0,
        rivers={"left": river},
        bottom=slope_of_bottom,
        degree=2,
        **settings,
    )
    np.testing.assert_allclose(ours.evaluate(rough(mesh)), theirs.evaluate(rough(mesh)), atol=2e-4)


def test_experiments_equal_separate_models():
    mesh, river = valley(), {"stage": 1.0, "conductance": 2.0}
    shared = {"source": 1.0, "flux": {"top": 0.5}, "rivers": {"creek": river}}
    own = {
        "a": {"wells": [[0.3, 0.3, -1.0]]},
        "b": {"source": 3.0, "flux": {"top": 0.0}, "stages": {"creek": 2.0}},
    }
    first = models.Darcy(mesh, POINTS, **shared, **own["a"])
    second = models.Darcy(mesh, POINTS, source=3.0, rivers={"creek": river | {"stage": 2.0}})
    values, names = rough(mesh), np.array(list("babbaab"))
    a, b = first.evaluate(values), second.evaluate(values)
    both = models.Darcy(mesh, POINTS, experiments=own, experiment_of=names, **shared)
    np.testing.assert_allclose(both.evaluate(values), np.where(names == "a", a, b))
    np.testing.assert_allclose(both.state(values).at(POINTS), np.column_stack([a, b]))
    listed = both.replace(experiments=list(own.values()), experiment_of=None)
    np.testing.assert_allclose(listed.evaluate(values), np.append(a, b))


BOTTOMS = {"confined": None, "flat": -1.0, "flat, no river": -1.0, "uneven": slope_of_bottom}


def everything(case):
    """A model with all kinds of hyperparameters, its field, and a direction."""
    mesh = pdeinv.Mesh(
        pdeinv.rectangle((6, 6)).dolfinx,
        {"left": lambda x: x[0] < 1e-9, "top": lambda x: x[1] > 1 - 1e-9},
        {"west": lambda x: x[0] < 0.51, "east": lambda x: x[0] > 0.49},
    )
    mesh.add_boundary("creek", x=0.5, interior=True)
    rain, inflow, bed = (pdeinv.Hyperparameter(name, LogNormal(0.7, 1)) for name in "fqc")
    river = {"stage": lambda x: 2 + x[1] / 3, "conductance": bed}
    flow = models.Darcy(
        mesh,
        [*POINTS, [0.3, 0.4], [0.31, 0.42], [0.8, 0.7]],
        source={"west": rain, "east": 0.2},
        dirichlet={"top": 2.5},
        flux={"left": inflow},
        rivers=None if "no river" in case else {"creek": river},
        bottom=BOTTOMS[case],
        well_radius=0.002,
        experiments=[{"wells": [[0.3, 0.4, -0.5]]}, {"wells": [[0.8, 0.7, 0.6]], "source": rain}],
        degree=1 + (case != "flat"),
    )
    return flow, rough(mesh), np.cos(9 * mesh.cells.points.sum(axis=1))


@pytest.mark.parametrize("case", BOTTOMS)
def test_derivatives_match_differences(case):
    flow, values, change = everything(case)
    theta, step = {"f": 0.9, "q": 0.4, "c": 1.3}, 1e-5
    local = flow.linearize(values, theta)
    uniform(flow, 2.0)  # they must outlive this
    ends = [flow.evaluate(values + sign * step * change, theta) for sign in (1, -1)]
    np.testing.assert_allclose(local.jacobian(change), np.subtract(*ends) / (2 * step), atol=1e-8)
    weights = np.sin(np.arange(flow.size))
    assert local.adjoint(weights) @ change == pytest.approx(weights @ local.jacobian(change), 1e-10)
    assert len(flow.hyperparameters) == 3 - ("no river" in case)
    for p in flow.hyperparameters:
        ends = [flow.evaluate(values, theta | {p.name: theta[p.name] + d}) for d in (step, -step)]
        np.testing.assert_allclose(local.slope(p), np.subtract(*ends) / (2 * step), atol=1e-8)
    assert not local.slope(pdeinv.Hyperparameter("other", LogNormal(1, 1))).any()


def results_of_everything():
    found = []
    for case in ("confined", "uneven"):
        flow, values, _ = everything(case)
        local = flow.linearize(values)
        found += [local.value, flow.space.whole(local.adjoint(np.sin(np.arange(flow.size))))]
        found += [flow.state(values).whole().ravel(), *map(local.slope, flow.hyperparameters)]
    with pytest.raises(pdeinv.SolveError) as failure:
        uniform(flow, 1e-3)
    return np.concatenate(found), str(failure.value)


def test_two_ranks_agree_with_one():
    theirs, ours = on_ranks(2, results_of_everything), results_of_everything()
    np.testing.assert_allclose(theirs[0], ours[0], atol=1e-10)
    assert theirs[1] == ours[1]


def notices(*arguments, **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        models.Darcy(*arguments, **settings)
    return " ".join(str(warning.message) for warning in caught)


def test_a_sensor_in_a_running_well_without_a_radius_is_told_of():
    mesh, wells = pdeinv.rectangle((4, 4)), [[0.5, 0.5, -1.0]]
    assert "well_radius" in notices(mesh, [[0.5, 0.5]], wells=wells)
    assert "wall" in notices(pdeinv.box((2, 2, 2)), [[0.5] * 3], wells=[[0.5] * 3 + [1]])
    idle = {"experiments": [{"wells": wells}, {}], "experiment_of": [1, 0]}
    assert not notices(mesh, [[0.5, 0.5], [0.3, 0.5]], **idle)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rivers": {"left": {"stage": 1}}}, "both a stage and a conductance"),
        ({"rivers": {"left": {"stage": 1, "conductanse": 1}}}, "Did you mean 'conductance'"),
        ({"rivers": {"left": {"stage": 1, "conductance": 0}}}, "conductance of 'left'"),
        (
            {"rivers": {"left": {"stage": 1, "conductance": 1}}, "dirichlet": {"all": 0}},
            "has no effect",
        ),
        ({"bottom": 5.0}, "5 below the aquifer's bottom"),
        ({"bottom": lambda x: -1 - x[0], "solver": "gamg"}, "needs the solver 'direct'"),
        ({"wells": [[0.3, 0.3, 1]], "well_radius": [1, 2]}, "each of 1 wells"),
        ({"wells": [[0.3, 0.3, 1]], "well_radius": -1}, "negative"),
        ({"experiments": {"a": {"wells": [[3, 0, 1]]}}}, "Experiment 'a': Well 1 .* outside"),
        ({"experiments": [{"dirichlet": {}}]}, "Unknown setting of an experiment"),
        ({"experiments": [{"stages": {"nile": 1}}]}, "Unknown river"),
        ({"experiments": {"a": {}}, "experiment_of": ["b"]}, "Sensor 1: Unknown experiment 'b'"),
        ({"experiment_of": ["b"]}, "needs experiments"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(pdeinv.InputError, match=message):
        models.Darcy(pdeinv.rectangle((3, 3)), [[0.5, 0.5]], **settings)

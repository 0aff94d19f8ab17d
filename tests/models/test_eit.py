import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.core.hyperparameters import LogNormal
from tests.mpi import ROOT, on_ranks


def resistances(mesh, conductivity=1.0, count=16, **settings):
    injections = np.eye(count) - 1 / count
    model = models.EIT(mesh, injections=injections, measurements="electrodes", **settings)
    return model.evaluate(conductivity * np.ones(mesh.cell_count)).reshape(count, count)


def uneven(mesh):
    x = mesh.cells.points
    return np.exp(np.sin(3 * x[:, 0]) + x[:, 1])


@pytest.fixture(scope="module")
def small():
    return pdeinv.disc(electrodes=8, cell_size=0.2)


def test_resistances_converge_to_an_independent_solution(data_folder):
    exact = np.loadtxt(data_folder / "cem_disc" / "resistance.csv", delimiter=",")

    def error(mesh, degree):
        return abs(resistances(mesh, impedance=0.1, degree=degree) - exact).max() / exact.max()

    meshes = [pdeinv.disc(cell_size=size) for size in (1 / 8, 1 / 16, 1 / 32)]
    errors = [error(mesh, 1) for mesh in meshes]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert error(meshes[1], 2) < 0.002
    # There electrode l lies at the angle 2πl/16, which changes nothing on a disc.
    assert error(pdeinv.read_mesh(ROOT / "meshes" / "electrode_disc.msh"), 2) < 0.002


@pytest.mark.parametrize("degree", [1, 2])
def test_reciprocity(small, degree):
    matrix = resistances(small, uneven(small), 8, impedance=np.linspace(0.01, 1, 8), degree=degree)
    assert abs(matrix - matrix.T).max() < 1e-13


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_bar_of_two_materials_has_its_exact_resistance(cell_type, degree):
    if cell_type in ("triangle", "quadrilateral"):
        mesh, area = pdeinv.rectangle((4, 3), upper=(2, 0.5), cell_type=cell_type), 0.5
    else:
        mesh, area = pdeinv.box((4, 2, 3), upper=(2, 0.5, 0.3), cell_type=cell_type), 0.15
    model = models.EIT(
        mesh, electrodes=["left", "right"], current=3.0, impedance=[0.1, 0.4], degree=degree
    )
    voltage = model.evaluate(np.where(mesh.cells.points[:, 0] < 0.5, 2.0, 5.0))[0]
    assert voltage == pytest.approx(3.0 * (0.5 / 2 + 1.5 / 5 + 0.1 + 0.4) / area, rel=1e-11)
    assert np.allclose(model.electrodes[:, :2], [[0, 0.25], [2, 0.25]])


@pytest.mark.parametrize(
    ("name", "second", "patterns", "solved"),
    [
        ("adjacent", [0, 1, -1, 0, 0, 0, 0, 0], 8, 7),
        ("skip-1", [0, 1, 0, -1, 0, 0, 0, 0], 8, 6),
        ("opposite", [0, 1, 0, 0, 0, -1, 0, 0], 4, 4),
        ("trigonometric", [1, 0, -1, 0, 1, 0, -1, 0], 7, 7),
    ],
)
def test_named_patterns_solve_only_the_independent_ones(small, name, second, patterns, solved):
    model = models.EIT(small, injections=name, measurements="skip-2")
    assert model.injections.shape == (8, patterns) and model.instrument.driven == solved
    assert np.allclose(model.injections[:, 1], second)
    expected = model.injections.T @ resistances(small, uneven(small), 8) @ model.measurements
    assert np.allclose(model.evaluate(uneven(small)), expected.ravel(), atol=1e-12)


def test_voltages_against_the_sink(small):
    model = models.EIT(small, measurements="electrodes", ground="sink")
    voltages = model.injections.T @ resistances(small, uneven(small), 8)
    expected = voltages - np.diag(np.roll(voltages, -1, axis=1))[:, None]
    assert np.allclose(model.evaluate(uneven(small)), expected.ravel(), atol=1e-12)


def joint_posterior(mesh, **settings):
    model = models.EIT(mesh, impedance="inferred", **settings)
    prior = priors.Joint(
        conductivity=priors.Exp(priors.Matern(mesh, tau=3.0, sigma=0.5)),
        impedance=priors.Exp(priors.Normal(len(model.electrodes), mean=-2.0)),
    )
    return pdeinv.Posterior(prior, likelihoods.Gaussian(model, np.cos(range(model.size)), sd=0.5))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"injections": "opposite", "degree": 2},
        {"injections": "skip-1", "measurements": np.eye(8)[:, :3], "ground": "sink"},
    ],
)
def test_derivatives_in_the_plane(small, settings):
    check = pdeinv.check_gradient(joint_posterior(small, **settings))
    assert check.passed and check.order == pytest.approx(2, abs=0.1)
    model = models.EIT(small, **settings)
    likelihood = likelihoods.Gaussian(model, np.zeros(model.size), sd=0.5)
    prior = priors.Exp(priors.Matern(small, tau=3.0))
    assert pdeinv.check_gradient(pdeinv.Posterior(prior, likelihood)).passed


def box_with_three_electrodes():
    return pdeinv.box((6, 3, 3), upper=(3, 1, 1)), ["left", "top", "right"]


def test_derivatives_in_space():
    mesh, names = box_with_three_electrodes()
    assert pdeinv.check_gradient(joint_posterior(mesh, electrodes=names)).passed


def on_any_ranks():
    results = []
    disc = pdeinv.disc(electrodes=4, cell_size=0.2), None
    for mesh, names in (disc, box_with_three_electrodes()):
        model = models.EIT(mesh, electrodes=names, impedance="inferred")
        values = {"conductivity": uneven(mesh), "impedance": 1 + np.arange(len(model.electrodes))}
        local = model.linearize(values)
        pulled = local.adjoint(np.cos(np.arange(model.size)))
        results += [local.value, local.jacobian(values), model.electrodes.ravel()]
        results += [mesh.cells.whole(pulled["conductivity"]), pulled["impedance"]]
    with pytest.raises(pdeinv.InputError, match="overlap"):
        models.EIT(mesh, electrodes=["left", "left"])
    return np.concatenate(results)


def test_three_ranks_agree_with_one_in_two_and_three_dimensions():
    assert np.allclose(on_ranks(3, on_any_ranks), on_any_ranks(), rtol=1e-9, atol=1e-11)


def test_an_impedance_as_a_hyperparameter(small):
    model = models.EIT(small, impedance=pdeinv.Hyperparameter("z", LogNormal(0.1, 1.0)))
    assert [h.name for h in model.hyperparameters] == ["z"]
    fixed = models.EIT(small, impedance=0.3).evaluate(uneven(small))
    assert np.allclose(model.evaluate(uneven(small), {"z": 0.3}), fixed)


def test_the_iterative_and_the_coarse_model_agree_with_the_direct_one():
    mesh = pdeinv.disc(electrodes=8)
    model = models.EIT(mesh, impedance=0.1)
    direct = model.evaluate(uneven(mesh))
    assert np.allclose(model.replace(solver="gamg").evaluate(uneven(mesh)), direct, atol=1e-7)
    assert abs(model.coarsened().evaluate(uneven(mesh), {}) - direct).max() < 0.05 * direct.max()


def test_a_linearization_outlives_later_solves(small):
    model, change = models.EIT(small, injections="opposite"), small.cells.points[:, 0]
    first = model.linearize(uneven(small))
    before = first.jacobian(change)
    model.linearize(1 / uneven(small))
    assert np.array_equal(first.jacobian(change), before)
    with pytest.raises(pdeinv.SolveError, match="conductivity must be positive"):
        model.evaluate(-uneven(small))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"injections": np.eye(8)[:, :2]}, "currents of injection 1 sum to 1"),
        ({"injections": np.zeros((3, 8))}, "row for each of the 8 electrodes.*Transpose"),
        ({"measurements": np.ones((7, 2))}, "measurements must have a row for each of the 8"),
        ({"measurements": np.ones((8, 2))}, "no pattern that tells"),
        ({"injections": "ajacent"}, "Did you mean 'adjacent'"),
        ({"injections": "skip-7"}, "needs more than 8"),
        ({"impedance": [0.1, 0.2]}, "impedance must have 1 or 8"),
        ({"impedance": 0.0}, "impedance must be positive"),
        ({"electrodes": ["electrode_1", "electrode_9"]}, "Unknown boundary 'electrode_9'"),
        ({"electrodes": ["electrode_1", "all"]}, "'electrode_1' and 'all' overlap"),
        ({"ground": "earth"}, "Unknown ground"),
    ],
)
def test_refusals(small, arguments, message):
    with pytest.raises(pdeinv.InputError, match=message):
        models.EIT(small, **arguments)

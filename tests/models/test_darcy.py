import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors
from tests.mpi import on_ranks

CELLS = {
    "interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3,
}  # fmt: skip


def unit_mesh(cell_type, count):
    if cell_type == "interval":
        return pdeinv.interval(count)
    shape = pdeinv.rectangle if CELLS[cell_type] == 2 else pdeinv.box
    return shape((count,) * CELLS[cell_type], cell_type=cell_type)


def scattered(dim, count=200):
    return np.random.default_rng(0).random((count, dim))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell_type", CELLS)
def test_manufactured_solution_converges_at_the_elements_rate(cell_type, degree):
    """p = sin(2x)·exp(y + z) with κ = 3, a Dirichlet value or a flux on every side."""
    dim = CELLS[cell_type]

    def exact(x):
        return np.sin(2 * x[0]) * np.exp(x[1:].sum(axis=0))

    def inflow(x):
        return 6 * np.cos(2 * x[0]) * np.exp(x[1:].sum(axis=0))

    points, errors = scattered(dim, 1000), []
    for count in (4, 8) if dim == 3 else (8, 16):
        mesh = unit_mesh(cell_type, count)
        flow = models.Darcy(
            mesh,
            points,
            source=lambda x: 3 * (5 - dim) * exact(x),
            dirichlet={name: exact for name in mesh.boundary_names if name != "right"},
            flux={"right": inflow},
            degree=degree,
        )
        error = flow.evaluate(np.full(mesh.cell_count, 3.0)) - exact(points.T)
        errors.append(np.sqrt(np.mean(error**2)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.25)


def test_layers_in_series_give_the_harmonic_mean():
    mesh = pdeinv.rectangle((4, 3))
    flow = models.Darcy(
        mesh, [[0.5, 0.3], [1.0, 0.7]], dirichlet={"left": 2.0}, flux={"right": 3.0}
    )
    pressures = flow.evaluate(np.where(mesh.cells.points[:, 0] < 0.5, 1.0, 10.0))
    np.testing.assert_allclose(pressures, [2 + 1.5, 2 + 1.5 + 0.15])


def test_a_well_gives_the_greens_function():
    well, points = np.array([0.43, 0.61]), np.array([[0.2, 0.2], [0.8, 0.4]])
    mesh = pdeinv.rectangle((32, 32))
    flow = models.Darcy(mesh, points, wells=[[*well, -2.0]], degree=2)
    k = np.pi * np.arange(1, 60)[:, None]  # a sine series in x, solved exactly in y
    across = np.sinh(k * points[:, 1]) * np.sinh(k * (1 - well[1])) / (k * np.sinh(k))
    exact = -2.0 * (2 * np.sin(k * well[0]) * np.sin(k * points[:, 0]) * across).sum(axis=0)
    np.testing.assert_allclose(flow.evaluate(np.ones(mesh.cell_count)), exact, rtol=1e-4)


def posterior_on(cell_type, degree, solver="auto", count=None):
    dim = CELLS[cell_type]
    mesh = unit_mesh(cell_type, count or {1: 20, 2: 8, 3: 4}[dim])
    flow = models.Darcy(
        mesh,
        np.vstack([scattered(dim, 6), np.full(dim, 0.5)]),
        source=1.0,
        dirichlet={"left": 1.0},
        flux={"right": 2.0},
        wells=[[0.5] * dim + [1.0]],
        degree=degree,
        solver=solver,
    )
    prior = priors.Exp(priors.Matern(mesh, tau=5, boundary="robin", solver=solver))
    return pdeinv.Posterior(prior, likelihoods.Gaussian(flow, np.ones(7), sd=0.5))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell_type", CELLS)
def test_taylor_remainder_is_of_second_order(cell_type, degree):
    check = pdeinv.check_gradient(posterior_on(cell_type, degree))
    assert check.passed
    assert check.order == pytest.approx(2, abs=0.1)


def misfits_and_gradients():
    found = []
    for case in [
        ("interval", 2),
        ("quadrilateral", 1),
        ("triangle", 2, "multigrid", 21),
        ("tetrahedron", 1, "gamg", 6),
    ]:
        posterior = posterior_on(*case)
        noise = posterior.white_noise(1)
        found.append([posterior.misfit(noise), posterior.gradient(noise).dot(noise)])
    return found


def test_three_ranks_agree_with_one():
    np.testing.assert_allclose(
        on_ranks(3, misfits_and_gradients), misfits_and_gradients(), rtol=1e-6
    )


def test_derivatives_outlive_later_solves():
    posterior = posterior_on("triangle", 1)
    noise = posterior.white_noise(1)
    point = posterior.evaluate(noise.array.copy(), {}, derivatives=True)
    assert point.misfit != posterior.misfit(posterior.white_noise(2))
    np.testing.assert_array_equal(point.gradient, posterior.gradient(noise).array)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"points": [[0.5, 0.5], [1.5, 0.5]]}, r"Sensor 2 at \(1.5, 0.5\) is outside"),
        ({"points": [0.5, 0.5, 0.5]}, "rows of 2 coordinate"),
        ({"dirichlet": {"lft": 0.0}}, "Did you mean 'left'"),
        ({"flux": {"left": 1.0}}, "fluxes alone"),
        ({"dirichlet": {"left": 0.0}, "flux": {"left": 1.0}}, "both"),
        ({"wells": [[0.5, 0.5]]}, "wells must be rows"),
        ({"degree": 3}, "degree"),
        ({"solver": "magic"}, "Unknown solver"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(pdeinv.InputError, match=message):
        models.Darcy(pdeinv.rectangle((4, 4)), **{"points": [[0.5, 0.5]], **settings})


@pytest.mark.parametrize("value", [-1.0, 0.0, np.nan, np.inf])
def test_an_impossible_permeability_fails_and_leaves_the_model_usable(value):
    mesh = pdeinv.rectangle((4, 4))
    flow, ones = models.Darcy(mesh, [[0.5, 0.5]], source=1.0), np.ones(mesh.cell_count)
    before = flow.evaluate(ones)
    with pytest.raises(pdeinv.SolveError):
        flow.evaluate(np.r_[value, ones[1:]])
    assert flow.evaluate(ones) == before


def test_replace_changes_only_what_it_is_given():
    mesh, finer, points = pdeinv.rectangle((4, 4)), pdeinv.rectangle((6, 6)), scattered(2, 5)
    settings = {"dirichlet": {"left": 1.0}, "flux": {"top": 0.3}, "source": 2.0, "degree": 2}
    flow = models.Darcy(mesh, points, wells=[[0.4, 0.6, -1.0]], **settings)
    moved, ones = flow.replace(finer, wells=[[0.7, 0.2, 3.0]]), np.ones(finer.cell_count)
    anew = models.Darcy(finer, points, wells=[[0.7, 0.2, 3.0]], **settings)
    np.testing.assert_array_equal(moved.evaluate(ones), anew.evaluate(ones))

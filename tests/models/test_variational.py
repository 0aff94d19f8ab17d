"""A user's PDE against the built-in model and against exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pdeinv
from pdeinv import models
from pdeinv.parallel.backend import PETSc, ufl
from tests.conftest import ROOT
from tests.models import variational_problems as problems
from tests.models.variational_problems import POINTS, darcy_model, draw, log_normal, square


def ones(mesh):
    return np.ones(mesh.cells.size)


def factorisations(work):
    PETSc.Log.begin()
    events = [PETSc.Log.Event(name) for name in ("MatCholFctrNum", "MatLUFactorNum")]
    before = [event.getPerfInfo()["count"] for event in events]
    work()
    return tuple(e.getPerfInfo()["count"] - count for e, count in zip(events, before, strict=True))


@pytest.mark.parametrize("solver", ["direct", "multigrid", "gamg"])
def test_darcy_and_its_derivatives_match_the_built_in_model(solver):
    mesh, wells = square(40), [[0.4, 0.7, 2.0], [0.52, 0.11, -1.0]]
    dirichlet = {"left": 1.0, "right": lambda x: x[1] ** 2}
    own = darcy_model(mesh, 3.0, 0.5, dirichlet=dirichlet, point_sources=wells, solver=solver)
    built_in = models.Darcy(
        mesh, POINTS, source=3.0, flux={"top": 0.5}, dirichlet=dirichlet, wells=wells
    )
    random = np.random.default_rng(1)
    k, change = np.exp(random.normal(size=(2, mesh.cells.size)))
    left, right, weights = own.linearize(k), built_in.linearize(k), random.normal(size=len(POINTS))
    assert left.value == pytest.approx(right.value, rel=1e-7)
    assert left.jacobian(change) == pytest.approx(right.jacobian(change), rel=1e-6)
    assert left.adjoint(weights) == pytest.approx(right.adjoint(weights), abs=1e-9)
    assert np.array_equal(own.sensors, POINTS)


def test_named_regions_and_boundaries_of_a_mesh_file():
    mesh = pdeinv.read_mesh(ROOT / "meshes" / "aquifer.msh")

    def residual(u, v, k, dx, ds):
        rain = 2e-4 * v * dx("fan") + 1e-4 * v * dx("terrace") + 0.1 * v * ds("recharge")
        return k * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx - rain

    def heads(u, k, dx):
        return [u * dx(name) for name in mesh.region_names] + [u * dx]

    points, river = mesh.cells.points[::300], {"river": 10.0}
    own = models.Variational(mesh, residual, [points, heads], dirichlet=river)
    built_in = models.Darcy(
        mesh, points, source={"fan": 2e-4, "terrace": 1e-4}, flux={"recharge": 0.1}, dirichlet=river
    )
    k = 300 * draw(log_normal(mesh), 1)
    data = own.evaluate(k)
    assert data[:-4] == pytest.approx(built_in.evaluate(k), rel=1e-9)
    assert len(set(data[-4:])) == 4
    assert data[-4:-1].sum() == pytest.approx(data[-1], rel=1e-12)


def test_nonlinear_diffusion_converges_to_kirchhoffs_solution():
    # With w = u + u³/3 the equation is −w'' = 2, and −w' = 2(u − 1/2) on the right.
    def u_of(w):
        return brentq(lambda u: u + u**3 / 3 - w, -9, 9)

    slope = brentq(lambda a: a - 2 + 2 * (u_of(a - 1) - 0.5), -9, 9)
    exact = [u_of(slope * x - x**2) for x in POINTS[:, 0]] + [2 * u_of(slope - 1) ** 2]
    errors = []
    for cells in (8, 32):
        mesh = square(cells)
        values = {"log_k": np.zeros(mesh.nodes.size), "transfer": np.array([2.0, 0.5])}
        model = problems.nonlinear(mesh)[1]
        errors.append(np.abs(model.evaluate(values, {"heating": 2.0}) - exact).max())
    assert errors[1] < min(errors[0] / 10, 1e-3)


def test_a_hyperparameter_acts_as_its_value():
    prior, model = problems.nonlinear()
    fixed, values = problems.nonlinear(model.mesh, heating=3.5)[1], draw(prior, 1)
    assert [h.name for h in problems.posterior_of(prior, model).hyperparameters] == ["heating"]
    assert np.array_equal(model.evaluate(values, {"heating": 3.5}), fixed.evaluate(values))

    reaction = pdeinv.Hyperparameter("reaction", problems.LogNormal(1.0, 1.0))
    in_matrix, k = darcy_model(model.mesh, reaction=reaction), draw(log_normal(model.mesh), 1)
    for value in (1.0, 7.0):
        expected = darcy_model(model.mesh, reaction=value).evaluate(k)
        assert in_matrix.evaluate(k, {"reaction": value}) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_uniaxial_tension_is_exact(solver):
    mesh = square(40)
    model = problems.vector(mesh, solver)[1]
    pulled = model.evaluate(4 * ones(mesh)).reshape(model.shape)[0, 0]
    strain = np.array([1, -problems.POISSON_RATIO]) * 2 / 4
    assert model.shape == (3, 1, 12)
    assert pulled[:10].reshape(5, 2) == pytest.approx(POINTS * strain + [0, 0.1], abs=1e-7)
    assert pulled[10:] == pytest.approx(strain[1], abs=1e-6)


def test_mixed_elements_give_the_exact_flux_through_layers():
    mesh = square(6)
    model, k = problems.mixed(mesh)[1], np.where(mesh.cells.points[:, 0] < 0.5, 1.0, 3.0)
    x = POINTS[:, 0]
    pressure = np.where(x < 0.5, 1 - 1.5 * x, 0.5 * (1 - x))
    expected = np.column_stack([1.5 + 0 * x, 0 * x, pressure])
    assert model.evaluate(k).reshape(5, 3) == pytest.approx(expected, abs=1e-10)
    assert model.state(k).sub(1).collapse().x.array.max() == pytest.approx(1.0)


def test_interior_facets_and_a_users_own_tags():
    model = problems.discontinuous()[1]
    centres = (np.floor(8 * model.sensors[:, 0]) + 0.5) / 8
    exact = centres - centres**2 / 2 + 1 / 8**3  # the two-point scheme is off by h²/8
    assert model.evaluate(ones(model.mesh)) == pytest.approx(exact)


def test_time_stepping_is_exact_for_a_solution_linear_in_time():
    def exact(x, t):
        return 1 + x[0] ** 2 + 3 * t

    mesh, times = square(), [0.0, 0.1, 0.15, 0.4, 0.5]
    nodes = np.array([[0.25, 0.5], [0.75, 0.125]])
    prior, _ = problems.heat_model(mesh, times)
    model = models.Variational(
        mesh, problems.heat, nodes,
        unknown=prior.space, constants={"source": 2 * 3 - 2 * 0.5}, dirichlet={"all": exact},
        times=times, observe_times=[0.1, 0.3, 0.5], initial=lambda x: exact(x, 0),
    )  # fmt: skip
    values = {"k": 0.5 * ones(mesh), "capacity": np.array([2.0])}
    expected = [exact(nodes.T, t) for t in (0.1, 0.3, 0.5)]
    assert model.evaluate(values) == pytest.approx(np.ravel(expected))
    assert model.state(values, step=1).x.array.min() == pytest.approx(1.45)


def test_sources_that_vary_in_time_add_their_heat():
    mesh, times = square(), np.linspace(0, 1, 11)
    _, model = problems.heat_model(
        mesh, times, lambda t: t, point_sources=lambda t: [[t / 2, 0.3, 1.0]] if t < 0.45 else []
    )
    values = {"k": 1e7 * ones(mesh), "capacity": np.array([2.0])}  # so the state is uniform
    supplied = np.cumsum(0.1 * (times[1:] + (times[1:] < 0.45)))
    assert model.evaluate(values) == pytest.approx(np.repeat(supplied / 2, 5), rel=1e-4)


def test_experiments_and_equal_steps_share_one_factorisation():
    experiments = [{"point_sources": [[x, 0.5, 1.0]]} for x in (0.2, 0.5, 0.8)]
    heat = problems.heat_model(square(), np.linspace(0, 0.7, 12), experiments=experiments)
    for prior, model in (problems.vector(), heat):

        def everything(prior=prior, model=model):
            local = model.linearize(draw(prior, 1))
            local.adjoint(local.jacobian(draw(prior, 2)))

        assert factorisations(everything) == (1, 0)


@pytest.mark.parametrize("solver", ["auto", "direct"])
def test_a_symmetric_matrix_that_is_not_definite_is_still_solved(solver):
    mesh, wavenumber = square(96), 5.0
    model = darcy_model(
        mesh, 0.0, reaction=-(wavenumber**2), dirichlet={"left": 0, "right": 1}, solver=solver
    )
    exact = np.sin(wavenumber * POINTS[:, 0]) / np.sin(wavenumber)
    assert model.evaluate(ones(mesh)) == pytest.approx(exact, abs=5e-3)


@pytest.mark.parametrize("coupling", [(1.0, 0.0), (0.0, 1.0)])
def test_one_way_coupling_is_not_taken_for_symmetry(coupling):
    def residual(u, v, k, c):
        return (
            k * ufl.inner(u, v) + c[0] * u[1] * v[0] + c[1] * u[0] * v[1] - v[0] - v[1]
        ) * ufl.dx

    model = models.Variational(
        pdeinv.interval(4),
        residual,
        [0.3],
        element=("Lagrange", 1, (2,)),
        constants={"c": coupling},
    )
    expected = np.linalg.solve([[2, coupling[0]], [coupling[1], 2]], [1, 1])
    assert model.evaluate(np.full(4, 2.0)) == pytest.approx(expected)


def test_units_do_not_matter():
    mesh = square()
    k = draw(log_normal(mesh), 1)
    expected = darcy_model(mesh, 3.0).evaluate(k)
    for scale in (1e-18, 1e18, -1.0):
        assert darcy_model(mesh, 3.0 * scale).evaluate(scale * k) == pytest.approx(expected)


def test_bratus_problem_matches_its_lower_branch():
    root = brentq(lambda a: a - 2 * np.cosh(a / 4), 0, 4)  # for the rate 2
    exact = -2 * np.log(np.cosh((np.array([0.2, 0.55]) - 0.5) * root / 2) / np.cosh(root / 4))
    assert problems.ignition()[1].evaluate(np.full(200, 2.0)) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("level", [0.0, 0.3])
def test_newton_accepts_a_guess_that_is_already_the_solution(level):
    prior = problems.log_normal(pdeinv.interval(24))
    settings = {"times": [0, 0.1, 0.2], "initial": level, "dirichlet": {"all": level}}
    model = problems.on_a_line(problems.burgers, prior, **settings)[1]
    assert model.evaluate(draw(prior, 1)) == pytest.approx(level, abs=1e-14)


@pytest.mark.parametrize("kind", ["steady", "transient", "nonlinear"])
def test_the_coarse_model_approximates_the_fine_one(kind):
    mesh = square(32)
    prior, model = {
        "steady": lambda: (log_normal(mesh), darcy_model(mesh)),
        "transient": lambda: problems.heat_model(mesh, [0, 0.1, 0.2], 1.0, dirichlet={"left": 1}),
        "nonlinear": lambda: problems.nonlinear(mesh),
    }[kind]()
    posterior = problems.posterior_of(prior, model)
    point = posterior.evaluate(posterior.white_noise(1).array, posterior.complete(None))
    assert 1e-6 < np.abs(point.coarse_predicted - point.predicted).max() < 0.02

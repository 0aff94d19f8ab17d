"""Newton's method finds the right root, and a matrix that determines none is refused."""

import numpy as np
import pytest
from scipy.integrate import solve_bvp

import pdeinv
from pdeinv import models
from pdeinv.parallel.backend import MPI, PETSc, basix, dolfinx, ufl
from tests.models import variational_problems as problems
from tests.models.variational_problems import POINTS, darcy_model, grad, inner, square

X = np.array([0.1, 0.5, 0.8])


def on_a_line(u, v, k, conduction, base, reaction, penalty, x, dx, ds):
    above = u - base[0] - base[1] * x[0]
    flux = k * (conduction[0] + conduction[1] * above + conduction[2] * u**2) * u.dx(0)
    sink = reaction[0] + reaction[1] * u / (0.01 + u) + reaction[2] * u * (u - 0.7) * (u - 1)
    sink += reaction[3] * (ufl.exp(ufl.min_value(u, 100)) - 1) + reaction[4] * (u - 80) ** 2
    return (flux * v.dx(0) + sink * v) * dx + penalty * (u - 3) * v * ds("left")


def solve(ends, conduction=(1, 0, 0), base=(0, 0), reaction=None, penalty=0.0, k=1.0, **settings):
    """`reaction` gives the rates of the terms of the sink by number."""
    rates = [(reaction or {}).get(term, 0.0) for term in range(5)]
    constants = {"conduction": conduction, "base": base, "reaction": rates, "penalty": penalty}
    sides = zip(("left", "right"), ends, strict=True)
    settings |= {"constants": constants, "dirichlet": {s: u for s, u in sides if u is not None}}
    model = models.Variational(pdeinv.interval(200), on_a_line, X, **settings)
    return model.evaluate(np.full(200, k))


@pytest.mark.parametrize("ends", [(100, 100), (100, 82)])
def test_dupuit_heads_lie_above_the_base(ends):
    squares = (1 - X) * (ends[0] - 80) ** 2 + X * (ends[1] - 80) ** 2 + 100 * X * (1 - X)
    assert solve(ends, (0, 1, 0), (80, 0), {0: -100}) == pytest.approx(80 + np.sqrt(squares))


def test_a_base_that_slopes_above_the_lower_river_is_followed():
    assert solve((-20, 90), (0, 1, 0), (-30, 110)) == pytest.approx(-20 + 110 * X)


def test_a_start_that_is_given_is_kept():
    below = solve((100, 100), (0, 1, 0), (80, 0), {0: -100}, initial=0.0)
    assert (below < 80).all()


def test_an_aquifer_that_is_pumped_dry_has_no_solution():
    with pytest.raises(pdeinv.SolveError, match="Newton"):
        solve((100, 100), (0, 1, 0), (80, 0), {0: 2000})


@pytest.mark.parametrize("rate", [1.0, 7.0, 8.0, 9.0, 30.0, 300.0])
def test_uptake_does_not_cross_its_pole(rate):
    found = solve((1, 1), reaction={1: rate})
    assert found == pytest.approx(solve((1, 1), reaction={1: rate}, initial=0.0), abs=1e-10)
    assert found.min() > -1e-12


def test_a_switch_stays_in_the_state_of_its_boundary():
    assert solve((1, 1), reaction={2: 500.0}) == pytest.approx(1.0)
    assert solve((1, 1), reaction={2: 500.0}, initial=0.0)[1] < 0.01


def test_a_reaction_that_runs_away_from_zero_starts_at_the_boundary_values():
    x = np.linspace(0, 1, 50)
    exact = solve_bvp(
        lambda x, y: [y[1], (y[0] - 80) ** 2], lambda a, b: [a[0] - 100, b[0] - 100],
        x, [100 + 0 * x, 0 * x], tol=1e-6,
    ).sol(X)[0]  # fmt: skip
    assert solve((100, 100), reaction={4: 1.0}) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(("k", "penalty"), [(1, 1e12), (1, 1e30), (1e-20, 1e3), (1e20, 1e34)])
def test_a_penalty_does_not_hide_the_other_equations(k, penalty):
    u = solve((None, 0), (1, 0, 1), penalty=penalty, k=k)
    assert u + u**3 / 3 == pytest.approx(12 * (1 - X), rel=1e-9)  # Kirchhoff's transform


@pytest.mark.parametrize("ends", [(5, 0), (0, 0)])
def test_a_large_first_residual_does_not_end_the_iteration(ends):
    near, far = (solve(ends, reaction={3: 1.0}, initial=start) for start in (1e-3, 30.0))
    assert far == pytest.approx(near, rel=1e-10, abs=1e-12)


def test_petsc_options_reach_newtons_method():
    options = PETSc.Options("pdeinv_newton_")
    options["snes_max_it"] = 2
    try:
        with pytest.raises(pdeinv.SolveError, match="after 2 steps"):
            solve((3, 0), (1, 0, 1))
    finally:
        del options["snes_max_it"]


@pytest.mark.parametrize("search", ["basic", "cp", "nleqerr"])
def test_other_line_searches_find_the_same_root(search):
    options = PETSc.Options("pdeinv_newton_")
    options["snes_linesearch_type"] = search
    try:
        u = solve((1, 0), (1, 0, 1), initial=0.5)
    finally:
        del options["snes_linesearch_type"]
    assert u + u**3 / 3 == pytest.approx(4 / 3 * (1 - X), rel=1e-9)


def test_newton_names_a_level_that_nothing_holds():
    with pytest.raises(pdeinv.SolveError, match="no fixed value"):
        solve((None, None), (1, 0, 1), reaction={0: 1.0})


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_balanced_wells_do_not_determine_the_level(solver):
    model = darcy_model(
        square(40), 0.0, reaction=pdeinv.Hyperparameter("leak", problems.LogNormal(1, 1)),
        dirichlet={}, point_sources=[[0.2, 0.2, 1], [0.8, 0.7, -1]], solver=solver,
    )  # fmt: skip
    with pytest.raises(pdeinv.SolveError, match="no fixed value"):
        model.evaluate(np.ones(3200), {"leak": 0.0})


def penalised(u, v, k, penalty, dx, ds):
    return k * inner(grad(u), grad(v)) * dx + penalty * (u - 3) * v * ds("left")


@pytest.mark.parametrize("solver", ["direct", "multigrid", "gamg"])
@pytest.mark.parametrize("penalty", [1e14, 1e30])
def test_a_linear_penalty_keeps_its_couplings(solver, penalty):
    settings = {"dirichlet": {"right": 1.0}, "constants": {"penalty": penalty}, "solver": solver}
    model = models.Variational(square(40), penalised, POINTS, **settings)
    assert model.evaluate(np.ones(3200)) == pytest.approx(3 - 2 * POINTS[:, 0], rel=1e-6)


def test_a_tiny_storage_anchors_a_tiny_conductivity():
    mesh, times = pdeinv.rectangle((4, 4), upper=(1e-9, 1e-9)), [0, 1, 2]
    prior = problems.heat_model(square(4), times)[0]
    model = models.Variational(
        mesh, problems.heat, 1e-9 * POINTS,
        unknown=prior.space, times=times, constants={"source": 3.0},
    )  # fmt: skip
    data = model.evaluate({"k": np.full(32, 1e-18), "capacity": np.array([2.0])})
    assert data == pytest.approx(np.repeat([1.5, 3.0], 5))


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("source", [0.0, 1.0])
def test_a_lens_that_rounding_cuts_off_is_refused(solver, source):
    mesh = square(40)
    lens = np.abs(mesh.cells.points - 0.5).max(axis=1) < 0.2
    heads = {"left": 1.0, "right": 0.0}
    for model in (
        darcy_model(mesh, source, observe=[[0.5, 0.5]], dirichlet=heads, solver=solver),
        models.Darcy(mesh, [[0.5, 0.5]], source=source, dirichlet=heads, solver=solver),
    ):
        with pytest.raises(pdeinv.SolveError):
            model.evaluate(np.where(lens, 1e20, 1.0))
        if not source:
            assert model.evaluate(np.where(lens, 1e8, 1.0)) == pytest.approx(0.5, abs=1e-5)


def test_a_body_that_can_still_move_is_refused():
    model = problems.vector()[1].replace(dirichlet={("bottom", 0): 0.0, ("left", 1): 0.0})
    with pytest.raises(pdeinv.SolveError, match="rotation"):
        model.evaluate(np.ones(128))


def test_a_resonance_is_refused():
    lowest = 6 * 20**2 * (1 - np.cos(np.pi / 20)) / (2 + np.cos(np.pi / 20))
    model = models.Variational(
        pdeinv.interval(20), lambda u, v, k: (u.dx(0) * v.dx(0) - (k * u + 1) * v) * ufl.dx, [0.5],
        dirichlet={"all": 0.0},
    )  # fmt: skip
    with pytest.raises(pdeinv.SolveError, match="resonance"):
        model.evaluate(np.full(20, lowest))


def test_a_piece_with_no_fixed_value_is_named_unless_a_term_holds_it():
    x = np.r_[np.linspace(0, 1, 8), np.linspace(2, 3, 8)]
    cells = np.array([[i, i + 1] for i in range(15) if i != 7])
    element = ufl.Mesh(basix.ufl.element("P", "interval", 1, shape=(1,)))
    domain = dolfinx.mesh.create_mesh(MPI.COMM_WORLD, cells, element, x[:, None])
    model = models.Variational(
        domain, lambda u, v, k: (u.dx(0) * v.dx(0) - (k * u + 1) * v) * ufl.dx, [0.5, 2.5]
    )
    first = model.mesh.cells.points[:, 0] < 1
    assert model.evaluate(np.where(first, -2.0, -4.0)) == pytest.approx([0.5, 0.25])
    with pytest.raises(pdeinv.SolveError, match=r"between \(2\) and \(3\).* no fixed value"):
        model.evaluate(np.where(first, -2.0, 0.0))


def test_a_matrix_without_a_diagonal_is_solved_with_pivoting():
    model = models.Variational(
        pdeinv.interval(21),
        lambda u, v, k: (k * u.dx(0) - 1) * v * ufl.dx,
        X,
        dirichlet={"left": 0},
    )
    assert model.evaluate(np.full(21, 1e-20)) == pytest.approx(1e20 * X)

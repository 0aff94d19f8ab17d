"""The built-in models and the Matérn prior give the same in any units, with every solver."""

import numpy as np
import pytest

import pdeinv
from pdeinv import models, priors
from pdeinv.fem.checked_solver import CheckedSolver
from pdeinv.fem.solvers import SolverSpec
from pdeinv.parallel.backend import MPI, PETSc

POINTS = np.array([[0.3, 0.3], [0.7, 0.6]])


def actions(local, change):
    weights = np.cos(np.arange(len(local.jacobian(change))))
    return local.jacobian(change), local.adjoint(weights)


def darcy(solver, length, kappa, head):
    mesh = pdeinv.rectangle((36, 36), upper=(length, length))
    k = kappa * np.exp(np.random.default_rng(0).normal(size=mesh.cell_count))
    local = models.Darcy(
        mesh, length * POINTS, source=kappa * head / length**2, solver=solver,
        dirichlet={"left": head}, flux={"top": kappa * head / length},
    ).linearize(k)  # fmt: skip
    tangent, gradient = actions(local, k**2 / kappa)
    return local.value / head, tangent / head, gradient * k / head


def eit(solver, length, sigma, current):
    mesh = pdeinv.disc(radius=length, electrodes=8)
    k, volt = sigma * np.exp(mesh.cells.points[:, 0] / length), current / sigma
    model = models.EIT(mesh, current=current, impedance=0.01 * length / sigma, solver=solver)
    local = model.linearize(k)
    tangent, gradient = actions(local, k**2 / sigma)
    return local.value / volt, tangent / volt, gradient * k / volt


def matern(solver, length, sigma, _):
    mesh = pdeinv.rectangle((36, 36), upper=(length, length))
    prior = priors.Matern(mesh, tau=8 / length, sigma=sigma, boundary="robin", solver=solver)
    noise = np.random.default_rng(0).normal(size=prior.noise.size)
    local = prior.linearize(noise)
    return [part / sigma for part in (local.value.values, *actions(local, noise[::-1]))]


@pytest.mark.parametrize(
    ("problem", "solver"),
    [(p, s) for p in (darcy, matern) for s in ("direct", "multigrid", "gamg")]
    + [(eit, "direct"), (eit, "gamg")],
)
def test_values_and_derivatives_are_free_of_units(problem, solver):
    random, expected = np.random.default_rng(2), problem("direct", 1.0, 1.0, 1.0)
    for length, sign in [(1e-9, 1), (1e6, -1)]:
        units = length, 10.0 ** (20 * sign), 10.0 ** random.uniform(-20, 20)
        for found, wanted in zip(problem(solver, *units), expected, strict=True):
            error = np.abs(found - wanted).max() / np.abs(wanted).max()
            assert error < (1e-10 if solver == "direct" else 1e-6), units


@pytest.mark.parametrize("kind", ["redundant", "lu", "gamg", "bjacobi"])
def test_no_pivot_is_too_small_for_a_preconditioner_that_options_choose(kind):
    options, steps = PETSc.Options("pdeinv_darcy_"), []
    options["pc_type"] = kind
    mesh = pdeinv.rectangle((32, 32))
    try:
        flow = models.Darcy(mesh, POINTS, dirichlet={"left": 0, "right": 1}, solver="gamg")
    finally:
        del options["pc_type"]
    for unit in (1.0, 2.0**-70):
        assert flow.evaluate(np.full(mesh.cell_count, unit)) == pytest.approx(POINTS[:, 0])
        steps.append(flow._diffusion.operator._pool._slots[0].solver.ksp.getIterationNumber())
    assert steps[0] == steps[1]


@pytest.mark.parametrize("solver", ["multigrid", "gamg"])
def test_heads_converge_in_clay_beside_gravel(solver):
    mesh = pdeinv.rectangle((48, 48))
    x = mesh.cells.points[:, 0]
    k = np.where(x < 0.25, 1e-2, 1e-14 * np.exp(np.random.default_rng(0).normal(size=len(x))))
    direct, iterative = (
        models.Darcy(mesh, POINTS, dirichlet={"left": 100, "right": 0}, solver=s).evaluate(k)
        for s in ("direct", solver)
    )
    assert iterative == pytest.approx(direct, rel=1e-6)


@pytest.mark.filterwarnings("ignore:The prior's correlation length")
def test_a_length_scale_that_rounding_loses_is_refused():
    prior = priors.Matern(pdeinv.rectangle((8, 8)), tau=1e-9)
    with pytest.raises(pdeinv.SolveError):
        prior.evaluate(np.ones(prior.noise.size))


def test_lu_finds_room_for_pivots_that_the_reference_did_not_need():
    size, random = 400, np.random.default_rng(0)
    grid, shifts = np.arange(size), (0, 1, -1, 20, -20)
    rows = np.tile(grid, 5).astype(PETSc.IntType)
    columns = np.concatenate([(grid + shift) % size for shift in shifts]).astype(PETSc.IntType)
    easy = np.where(rows == columns, 9.0, 1.0)
    hard = np.where(rows == columns, 0.0, random.normal(size=len(rows)))
    solver = CheckedSolver(MPI.COMM_SELF, size, [rows, columns], easy, SolverSpec("lu", 2, False))
    results, x = [], random.normal(size=size)
    for entries in (easy, hard, easy):
        solver.load(entries)
        results.append(solver.solve(np.bincount(rows, entries * x[columns])))
        assert results[-1] == pytest.approx(x, abs=1e-8)
    assert np.array_equal(results[0], results[2])

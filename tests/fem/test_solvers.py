from pathlib import Path

import numpy as np
import pytest
import ufl

import pdeinv
from pdeinv import models, priors
from pdeinv.parallel.backend import PETSc
from tests.mpi import on_ranks

MESHES = Path(__file__).parents[2] / "meshes"


def pressures_at_high_contrast(mesh, solver, degree=1):
    """For rocks that differ by 10⁴."""
    width = np.ptp(mesh.bounds, axis=0).max()
    points = mesh.cells.points[:: mesh.cell_count // 50]
    flow = models.Darcy(mesh, points, source=1.0, degree=degree, solver=solver)
    latent = priors.Matern(mesh, tau=15 / width, solver=solver)
    noise = np.random.default_rng(1).standard_normal(latent.noise.size)
    return flow.evaluate(
        priors.LevelSet(latent, [-0.6, 0.6], [0.01, 1, 100]).evaluate(noise).values
    )


@pytest.mark.parametrize(
    ("make", "degree"),
    [
        (lambda: pdeinv.rectangle((101, 96)), 1),
        (lambda: pdeinv.rectangle((40, 40), cell_type="quadrilateral"), 2),
        (lambda: pdeinv.box((14, 14, 14)), 1),
        (lambda: pdeinv.read_mesh(MESHES / "aquifer.msh", refine=2), 1),
    ],
)
def test_iterative_solvers_give_the_direct_misfit_at_high_contrast(make, degree):
    mesh = make()
    direct = pressures_at_high_contrast(mesh, "direct", degree)
    sd = 0.01 * np.abs(direct).mean()
    data = direct + sd * np.random.default_rng(0).standard_normal(len(direct))
    for solver in ("multigrid", "gamg"):
        iterative = pressures_at_high_contrast(mesh, solver, degree)
        misfits = [np.sum((values - data) ** 2) / (2 * sd**2) for values in (direct, iterative)]
        assert 0 < abs(misfits[0] - misfits[1]) < 1e-4


@pytest.fixture
def options():
    database = PETSc.Options("pdeinv_darcy_")
    yield database
    for key in database.getAll():
        del database[key]


@pytest.mark.parametrize("solver", ["direct", "multigrid", "gamg"])
def test_a_solve_does_not_depend_on_earlier_ones(solver):
    mesh = pdeinv.rectangle((48, 48))
    first, second = np.exp(np.random.default_rng(0).standard_normal((2, mesh.cell_count)))
    fresh, used = (models.Darcy(mesh, [[0.3, 0.4]], source=1.0, solver=solver) for _ in range(2))
    used.evaluate(first)
    assert used.evaluate(second) == fresh.evaluate(second)


def displacements(solver, bulk_moduli):
    """Of a clamped square under its own weight, for one material after another."""

    def residual(u, v, bulk, dx):
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) + bulk * ufl.div(u) * ufl.div(v) + v[1]) * dx

    mesh = pdeinv.rectangle((16, 16))
    model = models.Variational(
        mesh, residual, [[0.7, 0.4]], element=("Lagrange", 1, (2,)), dirichlet={"left": 0.0},
        solver=solver,
    )  # fmt: skip
    return [model.evaluate(np.full(len(mesh.cells.points), bulk)) for bulk in bulk_moduli]


def test_multigrid_solves_a_nearly_incompressible_body_on_three_ranks():
    before, stiff, after = on_ranks(3, displacements, "multigrid", [0.1, 100.0, 0.1])
    direct = displacements("direct", [100.0])[0]
    assert np.linalg.norm(stiff - direct) < 1e-7 * np.linalg.norm(direct)
    assert np.array_equal(before, after)


def test_petsc_options_override_the_choice_and_a_failure_is_recovered_from(options):
    options["ksp_max_it"] = 12
    mesh = pdeinv.rectangle((64, 64))
    flow, ones = (
        models.Darcy(mesh, [[0.5, 0.5]], source=1.0, solver="multigrid"),
        np.ones(mesh.cell_count),
    )
    with pytest.raises(pdeinv.SolveError, match="DIVERGED"):
        flow.evaluate(np.exp(6 * np.random.default_rng(0).standard_normal(mesh.cell_count)))
    assert flow.evaluate(ones) == pytest.approx(0.07367, rel=1e-3)  # the torsion constant


@pytest.mark.parametrize("solver", ["direct", "multigrid", "gamg"])
@pytest.mark.parametrize("unit", [1e-20, 1e12])
def test_the_permeabilitys_unit_does_not_matter(solver, unit):
    mesh = pdeinv.rectangle((48, 48))
    flow = models.Darcy(mesh, [[0.3, 0.4]], dirichlet={"left": 0, "right": 1}, solver=solver)
    assert flow.evaluate(np.full(mesh.cell_count, unit)) == pytest.approx(0.3)


@pytest.mark.parametrize("columns", [(), (3,)])
def test_mumps_recovers_from_a_failed_factorisation(options, columns):
    options["pc_factor_mat_solver_type"] = "mumps"
    mesh = pdeinv.rectangle((16, 16))
    flow, ones = models.Darcy(mesh, [[0.5, 0.5]], source=1.0), np.ones(mesh.cell_count)
    before = flow.evaluate(ones)
    with pytest.raises(pdeinv.SolveError):
        flow._diffusion.operator.at(0 * ones).solve(np.ones((flow._unknowns.local_size, *columns)))
    assert flow.evaluate(ones) == before


def test_mumps_solves_for_several_columns_as_for_each(options):
    options["pc_factor_mat_solver_type"] = "mumps"
    mesh = pdeinv.rectangle((16, 16))
    flow = models.Darcy(mesh, [[0.5, 0.5]])
    system = flow._diffusion.operator.at(1 + mesh.cells.points[:, 0])
    first, second = np.random.default_rng(0).standard_normal((2, flow._unknowns.local_size, 3))
    together = system.solve(first)
    system.solve(second)
    assert np.allclose(together.T, [system.solve(column) for column in first.T])

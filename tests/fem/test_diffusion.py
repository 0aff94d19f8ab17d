"""The diffusion core, against matrices that DOLFINx assembles and against a formula."""

import numpy as np
import pytest
from scipy.special import k0

import pdeinv
from pdeinv.fem.compiler import compile_form
from pdeinv.fem.diffusion import Diffusion, cell_term
from pdeinv.fem.points import basis_at, locate
from pdeinv.fem.solver_pool import SolverPool
from pdeinv.fem.unknowns import Unknowns
from pdeinv.parallel.backend import dolfinx, ufl
from pdeinv.parallel.sparse import PointMap
from tests.mpi import on_ranks

WELLS = np.array([[0.3, 0.35], [0.72, 0.4], [0.5, 0.81], [0.15, 0.7]])
SHIFTS, PUMPED = (0.0, 3.0, 40.0), 2


def build(mesh, degree=1, reciprocal=True, head=0.0, points=WELLS, fixed=("left",)):
    unknowns, location = Unknowns(mesh, degree, fixed), locate(mesh, points)
    dofs, weights = basis_at(unknowns.function_space, location)
    rows = location.owned, unknowns.numbers[dofs], weights
    sensors = PointMap(mesh.comm, unknowns.local_size, len(points), *rows)
    heads = np.where(unknowns.numbers < 0, head, 0.0)
    terms = [cell_term(unknowns, heads), cell_term(unknowns, heads, mass=True)]
    loads = sensors.adjoint(np.eye(len(points)))
    options = {"loads": loads, "driven": PUMPED} if reciprocal else {"loads": loads[:, :PUMPED]}
    return Diffusion("test", unknowns, terms, sensors, shifts=len(SHIFTS), **options)


def coefficients(mesh):
    x, y = mesh.cells.points.T
    return np.exp(np.sin(5 * x) * y), 1 + x * x + np.cos(4 * y) / 2


def assembled(mesh, degree, head, conductivity, storage, shift):
    """The readings by dense linear algebra, without what the fixed heads add at the sensors."""
    space = mesh.lagrange(degree)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    k, s = (dolfinx.fem.Function(mesh.lagrange(0)) for _ in range(2))
    k.x.array[:], s.x.array[:] = conductivity, shift * storage
    form = compile_form((k * ufl.dot(ufl.grad(u), ufl.grad(v)) + s * u * v) * ufl.dx, mesh.comm)
    matrix = dolfinx.fem.assemble_matrix(form).to_dense()
    probe, cells = dolfinx.fem.Function(space), locate(mesh, WELLS).cells
    sensors = np.zeros((len(WELLS), len(matrix)))
    for dof in np.unique(space.dofmap.list[cells]):
        probe.x.array[:] = np.arange(len(matrix)) == dof
        sensors[:, dof] = probe.eval(np.pad(WELLS, ((0, 0), (0, 1))), cells).ravel()
    free = space.tabulate_dof_coordinates()[:, 0] > 1e-9
    loads = sensors[:PUMPED, free].T - head * matrix[free][:, ~free].sum(axis=1, keepdims=True)
    return sensors[:, free] @ np.linalg.solve(matrix[free][:, free], loads)


@pytest.mark.parametrize(
    ("cell_type", "degree", "reciprocal", "head"),
    [
        ("triangle", 1, True, 0.0),
        ("triangle", 1, False, 0.0),
        ("triangle", 1, True, 1.5),
        ("quadrilateral", 2, False, 1.5),
    ],
)
def test_readings_and_derivatives_match_dense_matrices(cell_type, degree, reciprocal, head):
    mesh, generator = pdeinv.rectangle((5, 4), cell_type=cell_type), np.random.default_rng(0)
    core, at = build(mesh, degree, reciprocal, head), np.array(coefficients(mesh))
    changes, weights = generator.normal(size=at.shape), generator.normal(size=(len(WELLS), PUMPED))
    # All shifts first: the derivatives of one must outlive the solves of the next.
    local = [core.linearize(*at, shift=shift) for shift in SHIFTS]
    for shift, (readings, jacobian, adjoint) in zip(SHIFTS, local, strict=True):
        behind, here, ahead = (
            assembled(mesh, degree, head, *(at + step * changes), shift)
            for step in (-1e-5, 0, 1e-5)
        )
        np.testing.assert_allclose(readings, here, atol=1e-12)
        np.testing.assert_allclose(core.evaluate(*at, shift=shift), here, atol=1e-12)
        np.testing.assert_allclose(jacobian(changes), (ahead - behind) / 2e-5, atol=1e-7)
        forward = np.vdot(weights, jacobian(changes))
        assert np.vdot(adjoint(weights), changes) == pytest.approx(forward, rel=1e-10)


def test_a_point_source_in_a_wide_plane_gives_a_bessel_function():
    mesh, distances = pdeinv.rectangle((40, 40), (-5, -5), (5, 5)), np.array([0.75, 1.0, 1.5])
    points = np.column_stack([np.r_[0, distances], np.zeros(4)])
    core, ones = build(mesh, 2, points=points, fixed=()), np.ones(mesh.cell_count)
    for shift in (1.0, 4.0):
        exact = k0(np.sqrt(shift * 3 / 2) * distances) / (2 * np.pi * 2)
        readings = core.evaluate(2 * ones, 3 * ones, shift=shift)
        np.testing.assert_allclose(readings[1:, 0], exact, rtol=0.01)


@pytest.mark.parametrize("reciprocal", [True, False])
def test_derivatives_refactor_nothing_and_by_reciprocity_solve_nothing(reciprocal, monkeypatch):
    mesh = pdeinv.rectangle((4, 4))
    core, at = build(mesh, reciprocal=reciprocal), coefficients(mesh)
    local = [core.linearize(*at, shift=shift) for shift in SHIFTS]
    kept, solve = [], SolverPool.solve

    def watched(pool, entries, *rest):
        kept.append(any(slot.entries is entries for slot in pool._slots))
        return solve(pool, entries, *rest)

    monkeypatch.setattr(SolverPool, "solve", watched)
    for readings, jacobian, adjoint in local:
        jacobian(adjoint(readings))
    assert kept == ([] if reciprocal else [True] * 2 * len(SHIFTS))


def everything():
    mesh, found = pdeinv.rectangle((5, 4)), []
    for reciprocal, head in [(True, 0.0), (False, 1.5)]:
        at = coefficients(mesh)
        readings, jacobian, adjoint = build(mesh, 1, reciprocal, head).linearize(*at, shift=3.0)
        found += [readings, jacobian(at[::-1]), *map(mesh.cells.whole, adjoint(readings))]
    return found


def test_two_ranks_agree_with_one():
    for theirs, ours in zip(on_ranks(2, everything), everything(), strict=True):
        np.testing.assert_allclose(theirs, ours, atol=1e-11)

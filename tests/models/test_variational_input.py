"""Mistakes in a user's PDE are refused at set-up, by name."""

import numpy as np
import pytest

import pdeinv
from pdeinv import models, priors
from pdeinv.core.errors import NoCoarseModelError, NoDerivativeError
from pdeinv.models.variational.analysis import expanded, is_affine
from pdeinv.parallel.backend import dolfinx, ufl
from tests.models import variational_problems as problems
from tests.models.variational_problems import POINTS, darcy_model, square

dx = ufl.dx


@pytest.fixture(scope="module")
def mesh():
    return square(4)


@pytest.mark.parametrize(
    ("residual", "message"),
    [
        (lambda u, v, k: (u - 1) * v * dx, "does not depend on the unknown"),
        (lambda u, v, k: (u + 0 * k) * v * dx, "does not depend on the unknown"),
        (lambda u, v, k: (u + k.dx(0)) * v * dx, "does not depend on the unknown"),
        (lambda u, v, k: k * v * dx, "does not depend on the state"),
        (lambda u, v, k: k * u * v, "must return a UFL integral"),
        (lambda u, v, k: None, "must return a UFL integral"),
        (lambda u, v, k: k * u * v * dx - k * dx, "linear in the test function"),
        (lambda u, v, k: k * u * v * v * dx, "linear in the test function"),
        (lambda u, v: u * v * dx, r"\(state, test, unknown\)"),
        (lambda u, v, dx: u * v * dx, r"\(state, test, unknown\)"),
        (lambda u, v, k, dz: k * u * v * dz, "Unknown argument of the residual 'dz'"),
        (lambda u, v, k, dt: k * u * v * dx, "dt, which needs times"),
        (lambda u, v, k, ds: k * u * v * ds("lift"), "Did you mean 'left'"),
        (lambda u, v, k, dx: k * u * v * dx("clay"), "Unknown region 'clay'"),
        (lambda u, v, k, dS: (k * u * v)("+") * dS("left"), "no interior facets"),
        (lambda u, v, k: k * u * v * ufl.ds(1), "Nothing is marked 1"),
        (lambda u, v, k: k * u * v * ufl.dx(square(2).dolfinx), "another mesh"),
        ("k * u * v * dx", "must be a function"),
    ],
)
def test_bad_residual(mesh, residual, message):
    with pytest.raises(pdeinv.InputError, match=message):
        models.Variational(mesh, residual, POINTS)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dirichlet": None}, "undetermined"),
        ({"dirichlet": {"lft": 0}}, "Did you mean 'left'"),
        ({"dirichlet": {("left", 1): 0}}, "there are 0 parts"),
        ({"dirichlet": {"left": (1, 2)}}, "1 number"),
        ({"dirichlet": {"left": "cold"}}, "1 number"),
        ({"dirichlet": {"left": lambda x: x}}, "1 number"),
        ({"dirichlet": {"left": np.nan}}, "must be finite"),
        ({"dirichlet": {"left": lambda x, t: t}}, "needs times"),
        ({"dirichlet": [0.0]}, "must be a dict"),
        ({"element": ("DG", 1)}, "fixes nothing"),
        ({"element": "linear"}, "element must be"),
        ({"element": ("Lagrang", 1)}, "element must be"),
        ({"source": np.inf}, "must be finite"),
        ({"source": np.sin}, "needs times"),
        ({"unknown": "cells"}, "unknown must be"),
        ({"observe": []}, "observe is empty"),
        ({"observe": [[0.5, 1.5]]}, "Sensor 1 at .* is outside"),
        ({"observe": models.AtPoints(POINTS, lambda u: u**2)}, "linear in the state"),
        ({"observe": models.AtPoints(POINTS, lambda u: u + 1)}, "linear in the state"),
        ({"observe": lambda u, k: u}, "must return a UFL integral"),
        ({"observe": lambda u: u * dx}, r"\(state, unknown\)"),
        ({"observe": lambda u, x: x[0] * u * dx}, "'x' is the name of something else"),
        ({"point_sources": [[0.5, 0.5]]}, "2 coordinate.* and 1 strength"),
        ({"point_sources": [[0.5, 2, 1]]}, "Point source 1 at"),
        ({"experiments": []}, "a dict for each experiment"),
        ({"experiments": [{"source": 1}]}, "Unknown setting of an experiment 'source'"),
        ({"experiments": [{}, {"dirichlet": {"top": 1}}]}, "'top' in only some"),
        ({"experiments": [{}, {"constants": {"source": [1, 2]}}]}, "one shape"),
        ({"experiments": [{"constants": {"sorce": 1}}]}, "constant 'sorce' as an argument"),
        ({"times": [0, 1, 1]}, "times must increase"),
        ({"times": [0, 1], "observe_times": [2]}, "must lie between"),
        ({"observe_times": [1]}, "needs times"),
        ({"solver": "fast"}, "Unknown solver"),
    ],
)
def test_bad_settings(mesh, settings, message):
    with pytest.raises(pdeinv.InputError, match=message):
        darcy_model(mesh, **settings)


def test_each_of_several_unknowns_must_matter(mesh):
    unknown = {"k": mesh.cells, "idle": priors.Normal().space}
    with pytest.raises(pdeinv.InputError, match="depend on the unknown 'idle'"):
        models.Variational(mesh, lambda u, v, k, idle: k * u * v * dx, POINTS, unknown=unknown)


def test_bad_values_and_requests(mesh):
    model = darcy_model(mesh)
    with pytest.raises(pdeinv.InputError, match="each of the 32 cells"):
        model.evaluate(np.ones(25))
    with pytest.raises(pdeinv.InputError, match="experiment must be from 0 to 0"):
        model.state(np.ones(32), experiment=1)
    with pytest.raises(pdeinv.InputError, match="dict of values"):
        problems.transient()[1].evaluate(np.ones(32))
    with pytest.raises(NoCoarseModelError, match="no coarser mesh"):
        darcy_model(square(3)).coarsened()


def test_an_iterative_solver_needs_a_definite_matrix():
    prior = problems.log_normal(pdeinv.interval(24))
    with pytest.raises(pdeinv.InputError, match="symmetric definite"):
        problems.on_a_line(problems.burgers, prior, times=[0, 1], initial=1.0, solver="gamg")


def test_a_step_in_the_unknown_is_solved_but_has_no_derivative(mesh):
    known = dolfinx.fem.Function(mesh.lagrange(0))
    known.x.array[:] = 3.0

    def residual(u, v, m):
        return (u - ufl.conditional(ufl.gt(m, 0), known, 1)) * v * dx

    model = models.Variational(mesh, residual, POINTS)
    assert model.evaluate(np.full(32, 0.2)) == pytest.approx(3.0)
    assert model.evaluate(np.full(32, -0.2)) == pytest.approx(1.0)
    with pytest.raises(NoDerivativeError, match="only through steps"):
        model.linearize(np.ones(32))
    with pytest.raises(NoCoarseModelError, match="cannot move to a coarser"):
        model.coarsened()


def test_linearity_is_judged_by_degree(mesh):
    u, k = (dolfinx.fem.Function(mesh.lagrange(1)) for _ in range(2))
    step = ufl.gt(u, 0)
    affine = [ufl.div(ufl.exp(k) * ufl.grad(u)), u / k + 1, ufl.conditional(ufl.gt(k, 0), u, 1)]
    others = [u * u.dx(0), k / u, abs(u), ufl.sign(u), ufl.conditional(step, 1, 2), u**2]
    assert all(is_affine(expanded(term * dx), [u]) for term in affine)
    assert not any(is_affine(expanded(term * dx), [u]) for term in others)
    assert not is_affine(expanded(k * u * dx), [u, k])

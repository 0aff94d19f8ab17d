"""Data and derivatives stay the same when each equation and unknown gets a unit of its own."""

import numpy as np
import pytest

import pdeinv
from pdeinv import models
from pdeinv.parallel.backend import basix, ufl
from tests.models.variational_problems import POINTS, grad, inner
from tests.mpi import on_ranks
from tests.parallel.tools import whole_factors


def in_units(state, test, units):
    """The state and the test function in the units that the equations are written in."""
    return (
        ufl.as_vector([units[row, i] * f[i] for i in range(len(f))])
        for row, f in enumerate((state, test))
    )


def biot(state, test, k, units, terms, length, dx):
    (ux, uy, p), (vx, vy, q) = in_units(state, test, units)
    u, v = ufl.as_vector([ux, uy]), ufl.as_vector([vx, vy])
    solid = length**2 * k * terms[0] * inner(ufl.sym(grad(u)), grad(v)) - vy
    coupling = -length * (terms[1] * p * ufl.div(v) + terms[2] * q * ufl.div(u))
    fluid = length**2 * terms[3] * inner(grad(p), grad(q)) + terms[4] * p * q
    return (solid + coupling + fluid) * dx


BIOT = {
    "one-way": (1, 1, 0, 1, 0),
    "two-way": (1, 1, -1, 0.01, 0.1),
    "weak": (1, 1e-9, 1e-9, 1, 0),
    "saddle point": (1, 1, 1, 0, 0),
    "regularised saddle point": (1, 1, 1, 0, 1e-15),
}


def biot_model(terms, units, length=1.0, sides=("bottom",), of=None):
    mesh = pdeinv.rectangle((5, 5), upper=(length, length))
    parts = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]
    dirichlet = {(side, 0): (0.3 * (side == "top") / units[0, 0], 0.0) for side in sides}
    if terms[3]:
        dirichlet |= {("left", 1): 2 / units[0, 2], ("right", 1): 0.0}
    return models.Variational(
        mesh, biot, models.AtPoints(length * POINTS, of),
        element=basix.ufl.mixed_element(parts), dirichlet=dirichlet,
        constants={"units": units, "terms": terms, "length": length},
    )  # fmt: skip


def heated_gas(state, test, k, units, terms, length, previous, dt, dx):
    (p, heat), (q, s) = in_units(state, test, units)
    before, _ = in_units(previous, test, units)
    flow = k * (terms[0] * p + terms[1]) * inner(grad(p), grad(q))
    warming = inner(grad(heat), grad(s)) - terms[2] * inner(grad(p), grad(p)) * s
    stored = terms[3] * ((p - before[0]) * q + (heat - before[1]) * s) / dt
    return (length**2 * (flow + warming) + stored) * dx


GAS = {"apart": (1, 0, 0, 0), "heated": (1, 0, 2, 0), "in time": (1, 1, 2, 1)}
MIXED_UP = np.array([[1.0, 1e20], [1e20, 1e-20]])  # of the unknowns, and of the equations


def gas_model(terms, units, length=1.0, cells=6, **settings):
    mesh, (pressure, kelvin) = pdeinv.rectangle((cells, cells), upper=(length, length)), units[0]
    dirichlet = {"left": (3 / pressure, 0.0), "right": (1 / pressure, 1 / kelvin)}
    return models.Variational(
        mesh, heated_gas, length * POINTS,
        element=("Lagrange", 1, (2,)), dirichlet=dirichlet,
        times=[0, 0.1, 0.3][: 2 + terms[3]],
        constants={"units": units, "terms": terms, "length": length}, **settings,
    )  # fmt: skip


def actions(model, units):
    """The data, a Jacobian action and a gradient, in the units of the written equations."""
    cells, random = model.mesh.cells, np.random.default_rng(0)
    k, change = np.exp(random.normal(size=(2, cells.size)) / 2)[:, cells.natural]
    factors = np.resize(units[0], model.size)
    local = model.linearize(k)
    gradient = cells.whole(local.adjoint(factors * random.normal(size=model.size)))
    return factors * local.value, factors * local.jacobian(change), gradient


def assert_free_of_units(build, terms, count, trials, tolerance=1e-9):
    random, plain = np.random.default_rng(int(1000 * sum(map(abs, terms)))), np.ones((2, count))
    expected = actions(build(terms, plain), plain)
    for trial in range(trials):
        units = 10.0 ** random.choice([-20, 20, *random.uniform(-20, 20, 2)], (2, count))
        if trial % 3 == 2:
            units[1] = units[0]  # a symmetric matrix stays so
        length = random.choice([1e-6, 1.0, 1e5])
        for found, wanted in zip(
            actions(build(terms, units, length), units), expected, strict=True
        ):
            assert np.abs(found - wanted).max() < tolerance * np.abs(wanted).max(), (units, length)


@pytest.mark.parametrize("kind", BIOT)
def test_linear_systems_are_free_of_units(kind):
    assert_free_of_units(biot_model, BIOT[kind], 3, trials=3)


@pytest.mark.parametrize("kind", GAS)
def test_nonlinear_systems_are_free_of_units(kind):
    assert_free_of_units(gas_model, GAS[kind], 2, trials=3)


def on_several_ranks():
    assert_free_of_units(biot_model, BIOT["saddle point"], 3, trials=1)
    test_multigrid_converges_in_every_component()
    with whole_factors():
        test_an_enclosed_flow_has_velocities_but_no_pressure()
        return actions(gas_model(GAS["heated"], MIXED_UP), MIXED_UP)


def test_two_ranks_are_free_of_units_and_agree_with_one():
    serial = actions(gas_model(GAS["heated"], np.ones((2, 2))), np.ones((2, 2)))
    for theirs, ours in zip(on_ranks(2, on_several_ranks), serial, strict=True):
        assert theirs == pytest.approx(ours, abs=1e-10)


def test_gas_beside_heat_has_a_linear_squared_pressure():
    units = np.array([[1e-5, 1.0], [1e-20, 1.0]])
    state = gas_model(GAS["apart"], units, cells=24).state(np.ones(1152))
    x = state.function_space.tabulate_dof_coordinates()[:, 0]
    exact = np.column_stack([1e5 * np.sqrt(9 - 8 * x), x])
    assert state.x.array == pytest.approx(exact.ravel(), rel=1e-3, abs=1e-12)  # the mesh's error


def test_multigrid_converges_in_every_component():
    direct, multigrid = (
        actions(gas_model((0, 1, 0, 0), MIXED_UP, cells=40, solver=solver), MIXED_UP)
        for solver in ("direct", "multigrid")
    )
    for found, wanted in zip(multigrid, direct, strict=True):
        assert np.abs(found - wanted).max() < 1e-6 * np.abs(wanted).max()


def test_an_enclosed_flow_has_velocities_but_no_pressure():
    units, walls = np.array([[1e9, 1e9, 1e-9], [1, 1, 1e20]]), ("top", "left", "right", "bottom")

    def velocities(storage, of=lambda w: w[0]):
        model = biot_model((1, 1, 1, 0, storage), units, sides=walls, of=of)
        return model, np.ones(model.mesh.cells.local_size)

    (free, k), (held, _) = velocities(0.0), velocities(-1e-8)
    assert 1e9 * free.evaluate(k) == pytest.approx(1e9 * held.evaluate(k), abs=1e-7)
    with pytest.warns(pdeinv.PdeinvWarning, match="arbitrary.*component 2"):
        free.state(k)
    with pytest.raises(pdeinv.SolveError, match="no fixed value of the state's component 2"):
        velocities(0.0, None)[0].evaluate(k)

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import gamma

import pdeinv
from pdeinv import priors
from pdeinv.fem.distribute import distribute
from pdeinv.parallel.backend import MPI, basix, dolfinx, ufl
from pdeinv.priors import rational
from tests import mpi
from tests.priors.tools import (
    bessel,
    bessel_error,
    covariance_with,
    matrix,
    variance_at,
    white_noise,
)


@pytest.fixture(scope="module")
def square():
    return pdeinv.rectangle((96, 96))


@pytest.mark.parametrize("nu", [0.5, 0.9, 1.5, 2.2, 3.5, 10])
def test_bessel_covariance_on_a_line(nu):
    prior = priors.Matern(pdeinv.interval(2000, upper=4), tau=10, nu=nu, sigma=2)
    assert bessel_error(prior, [2.0], 10, nu, sigma=2) < 0.003


# The error of linear elements is of order (τh)^min(2ν, 2), and τh is 0.17.
@pytest.mark.parametrize(
    ("nu", "allowed"), [(0.5, 0.05), (1, 0.02), (1.4, 0.01), (2, 0.01), (3, 0.01)]
)
def test_bessel_covariance_in_the_plane(square, nu, allowed):
    covariance, offsets = covariance_with(priors.Matern(square, tau=16, nu=nu), [0.5, 0.5])
    distance = np.linalg.norm(offsets, axis=1)
    assert np.abs(covariance - bessel(distance, 16, nu))[distance < 0.35].max() < allowed


@pytest.mark.parametrize("nu", [0.5, 1, 2.5])
def test_bessel_covariance_in_space(nu):
    # A corner under Neumann conditions is the centre of a box twice as wide, and 8 times as
    # variable. Hexahedra have that mirror symmetry.
    mesh, tau_h = pdeinv.box([16] * 3, cell_type="hexahedron"), 6 / 16
    covariance, offsets = covariance_with(priors.Matern(mesh, tau=6, nu=nu), [0, 0, 0])
    distance = np.linalg.norm(offsets, axis=1)
    errors = np.abs(covariance / 8 - bessel(distance, 6, nu))[distance < 0.6]
    assert errors.max() < tau_h ** min(2 * nu, 2)
    # The error gathers at the cusp, where the next test pins it down.
    assert errors[distance[distance < 0.6] > 1 / 6].max() < tau_h**2 / 4


@pytest.mark.parametrize(
    ("cell_type", "dim"),
    [("triangle", 2), ("quadrilateral", 2), ("tetrahedron", 3), ("hexahedron", 3)],
)
def test_every_cell_type_has_the_variance_of_finite_differences(cell_type, dim):
    cells, tau, nu = 14, 14.0, 1.0
    make = pdeinv.rectangle if dim == 2 else pdeinv.box
    prior = priors.Matern(make([cells] * dim, cell_type=cell_type), tau=tau, nu=nu)
    phases = (np.indices([40] * dim) + 0.5) * np.pi / 40
    symbol = tau**2 + cells**2 * (2 - 2 * np.cos(phases)).sum(axis=0)
    q = (4 * np.pi) ** (dim / 2) * gamma(nu + dim / 2) / gamma(nu)
    expected = q * tau ** (2 * nu) * cells**dim * np.mean(symbol ** -(nu + dim / 2))
    assert variance_at(prior, [0.5] * dim) == pytest.approx(expected, rel=0.002)


def test_a_quadrilateral_with_a_flat_corner_does_no_harm():
    data = pdeinv.rectangle((8, 8), cell_type="quadrilateral").gather()
    regular = priors.Matern(distribute(data, MPI.COMM_WORLD), tau=3)
    data.points[40] += 1 / 16
    bent = priors.Matern(distribute(data, MPI.COMM_WORLD), tau=3)
    assert variance_at(bent, [0.6, 0.6]) == pytest.approx(
        variance_at(regular, [0.6, 0.6]), rel=0.05
    )


@pytest.mark.parametrize("octaves", [1, 2, 3, 5, 8, 12, 17, 23, 31, 40, rational.MOST_OCTAVES])
def test_the_rational_approximation_has_its_stated_error(octaves):
    x = np.logspace(0, octaves, 3001, base=2)[:, None]
    for fraction in [1e-9, *np.linspace(0.01, 0.99, 30), 1 - 1e-9]:
        constant, residues = rational.residues(fraction, octaves)
        found = constant + (residues / (x + rational.shifts(octaves))).sum(axis=1)
        assert np.abs(found * x[:, 0] ** fraction - 1).max() < 1e-3


@pytest.mark.parametrize("nu", [0.1, 0.5, 1.2, 2.7])
def test_a_varying_tau_matches_a_dense_fractional_power(nu):
    cells = 60
    x, h = np.linspace(0, 1, cells + 1), 1 / cells
    tau, mass = 5 + 40 * x**2, np.r_[h / 2, [h] * (cells - 1), h / 2]
    difference = np.diff(np.eye(cells + 1), axis=0)
    operator = np.diag(tau**2) + difference.T @ difference / h / np.sqrt(np.outer(mass, mass))
    values, vectors = np.linalg.eigh(operator)
    root_q = np.sqrt(2 * np.sqrt(np.pi) * gamma(nu + 0.5) / gamma(nu))
    for given in (tau, lambda x: 5 + 40 * x[0] ** 2):
        prior = priors.Matern(pdeinv.interval(cells), tau=given, nu=nu)
        power = np.sqrt(mass)[:, None] * prior.space.whole(matrix(prior)) / (root_q * tau**nu)
        relative = vectors.T @ power @ vectors * values ** (nu / 2 + 0.25)
        assert_allclose(relative, np.eye(cells + 1), atol=1e-3)


def test_refinement_does_not_spoil_a_rough_fields_variance():
    variances = [
        variance_at(priors.Matern(pdeinv.interval(cells), tau=20, nu=0.25), [0.5])
        for cells in (100, 1600, 25_600)
    ]
    errors = np.abs(np.subtract(variances, 1))
    assert (errors[1:] < errors[:-1] / 3).all()
    assert errors[-1] < 0.02


def test_nu_as_a_hyperparameter_is_continuous_and_needs_no_new_factorisation(monkeypatch):
    mesh = pdeinv.rectangle((12, 12))
    prior = priors.Matern(mesh, tau=8, nu=pdeinv.Hyperparameter("nu", stats.uniform(0.2, 4)))
    noise = white_noise(prior)
    expected = {nu: priors.Matern(mesh, tau=8, nu=nu).evaluate(noise).values for nu in (0.4, 1, 3)}
    prior.evaluate(noise)
    monkeypatch.setattr("pdeinv.fem.operator.AffineOperator.at", None)
    for nu, values in expected.items():
        for nearby in (nu - 1e-7, nu, nu + 1e-7):
            assert_allclose(prior.evaluate(noise, {"nu": nearby}).values, values, atol=1e-5)


def test_boundary_conditions_give_the_variances_of_a_half_plane(square):
    # With ∂u/∂n + cu = 0, the normal mode of wavenumber k has the square 2k²/(k² + c²) on the edge.
    # The tangential modes leave the density (1 + k²)^(−3/2), in units of τ, for ν = 1.
    robin = integrate.quad(lambda k: 2 * k**2 / (k**2 + 1.42**-2) / (1 + k**2) ** 1.5, 0, np.inf)[0]
    coarser = pdeinv.rectangle((48, 48))
    for boundary, on_edge in [("neumann", 2), ("dirichlet", 0), ("robin", robin)]:
        pair = [priors.Matern(mesh, tau=16, boundary=boundary) for mesh in (coarser, square)]
        coarse, fine = np.array([[variance_at(p, [0.5, y]) for y in (0.5, 0)] for p in pair])
        assert_allclose(fine, [1, on_edge], atol=2 * (16 / 96) ** 2)
        assert (np.abs(fine - [1, on_edge]) <= np.abs(coarse - [1, on_edge]) / 2).all()


def test_stretch_turns_and_scales_the_distance_and_keeps_the_variance(square):
    turn = np.radians(30)
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    for given in ({"stretch": [1.5, 0.75], "angle": 30}, {"stretch": axes * [[1.5], [0.75]]}):
        prior = priors.Matern(square, tau=24, nu=2, **given)
        covariance, offsets = covariance_with(prior, [0.5, 0.5])
        distance = np.linalg.norm(offsets @ axes.T / [1.5, 0.75], axis=1)
        assert np.abs(covariance - bessel(distance, 24, 2)).max() < 0.02


def test_a_stretched_field_is_an_isotropic_one_on_a_squeezed_mesh():
    arguments = {"tau": 4, "nu": 1.5, "boundary": "robin"}
    stretched = priors.Matern(pdeinv.rectangle((9, 7), upper=(3, 2)), stretch=[3, 2], **arguments)
    plain = priors.Matern(pdeinv.rectangle((9, 7)), **arguments)
    noise = white_noise(plain)
    assert_allclose(*(p.space.whole(p.evaluate(noise).values) for p in (stretched, plain)))


def test_a_planar_mesh_stored_with_three_coordinates_is_two_dimensional():
    flat = pdeinv.rectangle((10, 10))
    data = flat.gather()
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(3,)))
    points = np.pad(data.points, [(0, 0), (0, 1)])
    padded = dolfinx.mesh.create_mesh(MPI.COMM_WORLD, data.cells.astype(np.int64), element, points)
    for family, more in [(priors.Matern, {"stretch": [2, 1]}), (priors.KarhunenLoeve, {})]:
        pair = [family(mesh, tau=5, **more) for mesh in (flat, padded)]
        assert_allclose(*(p.space.whole(p.evaluate(white_noise(p)).values) for p in pair))


def test_the_mean_is_added_inside_the_map():
    mesh = pdeinv.interval(10)
    x = mesh.nodes.points[:, 0]
    centred = priors.Matern(mesh, tau=5)
    noise = white_noise(centred)
    level = pdeinv.Hyperparameter("level", stats.norm())
    for mean, expected in [(2, 2), (lambda x: x[0], x), (np.linspace(0, 1, 11), x), (level, -3)]:
        values = priors.Matern(mesh, tau=5, mean=mean).evaluate(noise, {"level": -3}).values
        assert_allclose(values - centred.evaluate(noise).values, expected, atol=1e-12)


def test_discrete_hyperparameters_take_only_their_values():
    mesh = pdeinv.interval(20)
    taus = stats.rv_discrete(values=([4, 9, 25], [0.2, 0.5, 0.3]))
    tau, nu = pdeinv.Hyperparameter("tau", taus), pdeinv.Hyperparameter("nu", stats.randint(1, 3))
    scores = stats.norm.ppf((np.arange(20) + 0.5) / 20)
    assert [tau.value(score) for score in scores] == [4] * 4 + [9] * 10 + [25] * 6
    prior = priors.Matern(mesh, tau=tau, nu=nu)
    noise = white_noise(prior)
    found = prior.evaluate(noise, {"tau": int(tau.value(8.0)), "nu": nu.value(-8.0)}).values
    assert_allclose(found, priors.Matern(mesh, tau=25, nu=1).evaluate(noise).values)


def test_no_power_imports_scipy():
    script = (
        "import sys, numpy, pdeinv\n"
        "for nu in (3, 1.5):\n"
        "    prior = pdeinv.priors.Matern(pdeinv.rectangle((4, 4)), tau=5, nu=nu)\n"
        "    pdeinv.priors.Exp(prior).evaluate(numpy.ones(25))\n"
        "print('scipy' in sys.modules)"
    )
    assert mpi.run([sys.executable, "-c", script]).stdout.strip() == "False"

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pdeinv
from pdeinv import priors
from tests.priors.tools import bessel_error, matrix, variance_at, white_noise

BOX = np.array([[-1.0, 2.0, 0.0], [1.0, 3.0, 0.5]])


def _products(wave, points, dim, **arguments):
    """The prior's functions at the points, the formula's, and each one's highest wavenumber."""
    seen = []
    box = BOX[:, :dim]
    prior = priors.GaussianSeries(
        points, weights=lambda k: seen.append(k) or 1, box=box, **arguments
    )
    k = seen[0].T
    unit = (prior.space.points[:, None, :] - box[0]) / (box[1] - box[0])
    exact = (np.where(k > 0, np.sqrt(2), 1) * wave(np.pi * k * unit)).prod(axis=2)
    return matrix(prior), exact, k.max(axis=1)


@pytest.mark.parametrize(("basis", "wave"), [("cosine", np.cos), ("sine", np.sin)])
@pytest.mark.parametrize("modes", [None, (3, 4), 20])
def test_sums_on_a_lattice_are_exact(basis, wave, modes):
    mesh = pdeinv.rectangle((8, 5), *BOX[:, :2])
    found, exact, _ = _products(wave, mesh, 2, basis=basis, modes=modes)
    assert_allclose(found, exact, atol=1e-12)


@pytest.mark.parametrize(("basis", "wave"), [("cosine", np.cos), ("sine", np.sin)])
@pytest.mark.parametrize(("dim", "modes"), [(1, 64), (2, 16), (3, 6)])
def test_sums_at_scattered_points_have_the_stated_error(basis, wave, dim, modes):
    points = np.random.default_rng(1).uniform(*BOX[:, :dim], (200, dim))
    found, exact, k = _products(wave, points, dim, basis=basis, modes=modes)
    errors = np.abs(found - exact).max(axis=0) / np.sqrt(2) ** dim
    assert (errors <= 0.015 * dim * (k / modes) ** 4 + 1e-12).all()


@pytest.mark.parametrize("basis", ["haar", "db2", "sym4", "coif1"])
@pytest.mark.parametrize(("dim", "modes"), [(1, 32), (2, 8), (3, 4)])
def test_wavelets_are_orthonormal(basis, dim, modes):
    centres = (np.indices([modes] * dim).reshape(dim, -1).T + 0.5) / modes
    box = [[0] * dim, [1] * dim]
    functions = matrix(priors.GaussianSeries(centres, weights=1, basis=basis, modes=modes, box=box))
    assert_allclose(functions.T @ functions / modes**dim, np.eye(modes**dim), atol=1e-10)


def test_haar_functions_have_the_papers_besov_weights():
    prior = priors.BesovSeries(pdeinv.interval(4).cells, q=2, s=1.5, basis="haar", modes=4)
    fine = np.sqrt(2) * 2**-1.5
    expected = [[1, 1, fine, 0], [1, 1, -fine, 0], [1, -1, 0, fine], [1, -1, 0, -fine]]
    assert_allclose(prior.space.whole(matrix(prior)), expected, atol=1e-14)


def test_decay_counts_cosines_and_given_functions_from_one():
    mesh = pdeinv.interval(16)
    x, j = mesh.nodes.points, np.arange(1, 7)
    functions = np.where(j > 1, np.sqrt(2), 1) * np.cos(np.pi * (j - 1) * x)
    for basis in (
        {"modes": 6},
        {"basis": mesh.nodes.whole(functions).T},
        {"basis": lambda x: [np.cos(np.pi * k * x[0]) * np.sqrt(2 - (k == 0)) for k in range(6)]},
    ):
        prior = priors.GaussianSeries(mesh, decay=2, sigma=3, **basis)
        assert_allclose(matrix(prior), 3 * functions / j**2, atol=1e-12)


@pytest.mark.parametrize(
    ("family", "arguments", "law"),
    [
        (priors.GaussianSeries, {}, stats.norm()),
        (priors.UniformSeries, {}, stats.uniform(-1, 2)),
        (priors.BesovSeries, {"q": 1}, stats.laplace(scale=2)),
        (priors.StableSeries, {"alpha": 1}, stats.cauchy()),
        (priors.StableSeries, {"alpha": 0.5, "skewness": [1.0] * 2000}, stats.levy(-1)),
    ],
)
def test_each_series_has_its_law(family, arguments, law):
    prior = family(np.arange(2000.0), basis=np.eye(2000), weights=2, mean=5, **arguments)
    values = prior.evaluate(white_noise(prior)).values
    assert stats.kstest((values - 5) / 2, law.cdf).pvalue > 1e-3
    assert np.isfinite(prior.evaluate(30 * np.sign(white_noise(prior))).values).all()


def test_besov_smoothness_sets_the_decay():
    mesh = pdeinv.rectangle((6, 6))
    q = pdeinv.Hyperparameter("q", stats.uniform(1, 2))
    by_s, by_decay = priors.BesovSeries(mesh, q=q, s=3), priors.BesovSeries(mesh, q=1.25, decay=1.2)
    noise = white_noise(by_s)
    assert_allclose(by_s.evaluate(noise, {"q": 1.25}).values, by_decay.evaluate(noise).values)


def test_more_modes_add_detail_to_the_same_draw():
    mesh = pdeinv.rectangle((16, 16))
    few, many = (priors.GaussianSeries(mesh, decay=1, modes=modes) for modes in (5, 12))
    assert_allclose(matrix(many)[:, :25], matrix(few), atol=1e-13)


@pytest.mark.parametrize(
    ("cells", "tau", "nu"), [((400,), 20, 0.8), ((64, 64), 20, 1.6), ((24, 24, 24), 18, 2.5)]
)
def test_karhunen_loeve_has_the_bessel_covariance(cells, tau, nu):
    make = [pdeinv.interval, pdeinv.rectangle, pdeinv.box][len(cells) - 1]
    unknown = {
        name: pdeinv.Hyperparameter(name, stats.lognorm(1)) for name in ("tau", "sigma", "nu")
    }
    prior = priors.KarhunenLoeve(make(cells), **unknown)
    theta = {"tau": tau, "nu": nu, "sigma": 1.7}
    assert bessel_error(prior, [0.5] * len(cells), tau, nu, 1.7, theta) < 0.01


def test_karhunen_loeve_boundaries():
    mesh = pdeinv.rectangle((64, 32), upper=(4, 2))
    neumann = priors.KarhunenLoeve(mesh, tau=7, nu=2)
    found = [variance_at(neumann, point) for point in ([2, 1], [2, 0], [0, 0])]
    assert_allclose(found, [1, 2, 4], rtol=0.01)
    dirichlet = priors.KarhunenLoeve(mesh, tau=7, nu=2, boundary="dirichlet")
    assert_allclose(
        [variance_at(dirichlet, point) for point in ([2, 1], [2, 0])], [1, 0], atol=0.01
    )


def test_a_larger_box_keeps_the_covariance_up_to_the_edge_of_any_mesh(disc):
    prior = priors.KarhunenLoeve(disc, tau=6, nu=2, box=[[-2, -2], [2, 2]])
    assert bessel_error(prior, [1.0, 0.0], 6, 2) < 0.002

"""Priors on a mesh that is fine in its window, and reaches far beyond it."""

import numpy as np
import pytest

import pdeinv
from pdeinv import priors
from pdeinv.priors.common import typical_sd

pytestmark = pytest.mark.filterwarnings("error::pdeinv.PdeinvWarning")


@pytest.fixture(scope="module")
def mesh():
    return pdeinv.around_sensors([(0, 0), (10, 3), (20, -4), (8, 15)], cell_size=4.0)


def inside(space):
    lower, upper = space.mesh.window
    return ((lower <= space.points) & (space.points <= upper)).all(axis=1)


def covariance(prior):
    zero = prior.evaluate(np.zeros(prior.noise.size)).values
    root = np.array([prior.evaluate(unit).values - zero for unit in np.eye(prior.noise.size)])
    return root.T @ root


@pytest.mark.parametrize("family", [priors.Matern, priors.KarhunenLoeve])
def test_the_window_has_the_covariance_of_the_formula(mesh, family):
    prior, kept = family(mesh, length=20.0, nu=1.5), inside(mesh.nodes)
    points, found = mesh.nodes.points[kept], covariance(prior)
    r = np.sqrt(12) / 20 * np.linalg.norm(points[:, None] - points, axis=2)
    assert found[np.ix_(kept, kept)] == pytest.approx((1 + r) * np.exp(-r), abs=0.2)
    assert found.diagonal()[np.abs(mesh.nodes.points).max(axis=1) > 1000].max() < 0.01
    assert typical_sd(prior, 200) == pytest.approx(1, abs=0.1)
    with pytest.warns(pdeinv.PdeinvWarning, match="is shorter than"):
        family(mesh, length=1.0)


@pytest.mark.parametrize("basis", ["cosine", "sine", "haar", "db2"])
def test_a_series_is_that_of_its_box_in_the_window_and_its_mean_outside(mesh, basis):
    box, points = mesh.window + np.array([[-10], [10]]), mesh.nodes.points
    options = {"decay": 1.0, "basis": basis, "modes": 4, "box": box, "mean": 3.0}
    prior, kept = priors.GaussianSeries(mesh, **options), inside(mesh.nodes)
    noise = np.random.default_rng(0).normal(size=prior.noise.size)
    values = prior.evaluate(noise).values
    plain = priors.GaussianSeries(points[kept], **options).evaluate(noise).values
    assert values[kept] == pytest.approx(plain)
    assert (values[((points < box[0]) | (points > box[1])).any(axis=1)] == 3.0).all()


def test_zones_divide_the_window_and_run_on(mesh):
    field = priors.Zones(mesh, grid=[3, 1]).evaluate(np.arange(3.0))
    edges = np.linspace(*mesh.window[:, 0], 4)[1:3]
    assert (field.values == edges.searchsorted(mesh.cells.points[:, 0])).all()

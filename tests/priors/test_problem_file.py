"""The [prior] table builds what the same arguments build in Python."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pdeinv
from pdeinv import priors as p
from tests.priors.tools import white_noise

REST = """
[mesh]
shape = "rectangle"
cells = [4, 4]
[model]
type = "darcy"
dirichlet = { left = 0.0 }
[data]
file = "values.csv"
noise_sd = 0.1
[prior]
"""
DEEP = """
type = "matern"
nu = 3
mesh = { shape = "rectangle", cells = [6, 6], lower = [-1, -1], upper = [2, 2] }
transform = { type = "level_set", levels = [0], values = [1, 10] }
[prior.tau]
type = "matern"
tau = { distribution = "uniform", lower = 1, upper = 3 }
transform = { type = "level_set", levels = [0], values = [2, 6] }
"""


@pytest.fixture
def prior_from(tmp_path):
    (tmp_path / "values.csv").write_text("x,y,value\n0.1,0.5,2\n0.7,0.5,7\n")

    def read(text):
        (tmp_path / "problem.toml").write_text(REST + text.replace("; ", "\n"))
        return pdeinv.read_problem(tmp_path / "problem.toml").prior

    return read


def _halves(x):
    return np.where(x[0] < 0.4, 2.0, 7.0)


def _deep(mesh):
    larger = pdeinv.rectangle((6, 6), (-1, -1), (2, 2))
    tau = pdeinv.Hyperparameter("tau_tau", stats.uniform(1, 2))
    scales = p.LevelSet(p.Matern(larger, tau=tau), [0], [2, 6])
    return p.LevelSet(p.Restricted(p.Matern(larger, tau=scales, nu=3), mesh), [0], [1, 10])


CASES = {
    'type = "matern"; tau = 3; nu = 0.7; stretch = [2, 1]; angle = 30; boundary = "robin"': (
        lambda m: p.Matern(m, tau=3, nu=0.7, stretch=[2, 1], angle=30, boundary="robin")
    ),
    'type = "matern"; tau = "values.csv"; mean = "values.csv"; transform = "exp"': (
        lambda m: p.Exp(p.Matern(m, tau=_halves, mean=_halves))
    ),
    'type = "karhunen_loeve"; tau = 3; sigma = 2; modes = [5, 6]; box = [[0, 0], [2, 1]]': (
        lambda m: p.KarhunenLoeve(m, tau=3, sigma=2, modes=[5, 6], box=[[0, 0], [2, 1]])
    ),
    'type = "cholesky"; kernel = "matern"; tau = 3; nu = 2': (
        lambda m: p.Cholesky(m, "matern", tau=3, nu=2)
    ),
    'type = "gaussian_series"; decay = 1; basis = "sine"': (
        lambda m: p.GaussianSeries(m, decay=1, basis="sine")
    ),
    'type = "uniform_series"; modes = 2; weights = [4, 3, 2, 1]; mean = 20': (
        lambda m: p.UniformSeries(m, modes=2, weights=[4, 3, 2, 1], mean=20)
    ),
    'type = "besov_series"; q = 1.5; s = 2; basis = "haar"': (
        lambda m: p.BesovSeries(m, q=1.5, s=2, basis="haar")
    ),
    'type = "stable_series"; alpha = 1.5; skewness = 0.5; decay = 2': (
        lambda m: p.StableSeries(m, alpha=1.5, skewness=0.5, decay=2)
    ),
    'type = "zones"; grid = [4, 2]; transform = {type = "vector_level_set", values = [1, 2, 3]}': (
        lambda m: p.VectorLevelSet(p.Zones(m, grid=[4, 2]), [1, 2, 3])
    ),
    DEEP: _deep,
}


@pytest.mark.parametrize("text", CASES, ids=range(len(CASES)))
def test_the_table_matches_python(prior_from, text):
    read, built = prior_from(text), CASES[text](pdeinv.rectangle((4, 4)))
    found, expected = (prior.evaluate(white_noise(built)) for prior in (read, built))
    assert_allclose(found.values, expected.values)
    assert_allclose(found.innermost.values, expected.innermost.values)
    assert [h.name for h in read.hyperparameters] == [h.name for h in built.hyperparameters]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('type = "matern"; tau = { median = 3 }', "prior.tau: This table needs a distribution"),
        ('type = "matern"; tau = { type = "matern", tua = 3 }', "prior.tau: Unknown key 'tua'"),
        (
            'type = "matern"; tau = { type = "matern", tau = -3 }',
            "prior: tau: tau must be positive",
        ),
        ('type = "matern"; tau = { type = "matern", tau = 3 }', "needs a transform"),
        ('type = "matern"; tau = "absent.csv"', "prior.tau: There is no file"),
        ('type = "matern"; tau = 3; mesh = { shape = "rectangle" }', "prior.mesh: The key 'cells'"),
        ('type = "besov_series"; q = 0.5; s = 1', "prior: q must be at least 1"),
        (
            'type = "matern"; tau = ' + '{ type = "matern", tau = ' * 8 + "1" + "}" * 8,
            "PRIOR_DEPTH",
        ),
    ],
)
def test_mistakes_are_named(prior_from, text, message):
    with pytest.raises(pdeinv.InputError, match=message):
        prior_from(text)

"""Small problems of every kind that the report has to show."""

from pathlib import Path

import numpy as np
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors, samplers

MESHES = Path(__file__).resolve().parents[2] / "meshes"


def scattered(mesh, count):
    return mesh.cells.points[np.random.default_rng(0).choice(mesh.cells.size, count, False)]


def sample(prior, model, sd, out=None, spoil=None, stated=None, **settings):
    """A run on data from a prior draw. `stated` is the noise that the likelihood assumes."""
    truth = pdeinv.draw_prior(prior, 3)
    posterior = pdeinv.Posterior(prior, likelihoods.Function(np.sum, model=model))
    data = model.evaluate(posterior._to_model.apply(truth.values), truth.theta)
    data = data + np.random.default_rng(1).normal(0, sd, len(data))
    if spoil:
        spoil(data)
    known = {name: field.whole() for name, field in truth.named().items()} | dict(truth.theta)
    usual = {"draws": 60, "warmup": 20, "chains": 2, "seed": 1, "truth": known}
    return pdeinv.sample(
        pdeinv.Posterior(prior, likelihoods.Gaussian(model, data, sd=stated or sd)),
        **{"sampler": samplers.PCN(), "progress": False, "out": out} | usual | settings,
    )


def line(**settings):
    mesh = pdeinv.interval(40)
    tau = pdeinv.Hyperparameter("tau", stats.lognorm(0.5, scale=10))
    prior = priors.LevelSet(priors.KarhunenLoeve(mesh, tau=tau), [-0.4, 0.4], [1, 2, 4])
    return sample(prior, models.PointValues(mesh.cells, scattered(mesh, 12)), 0.5, **settings)


def aquifer(**settings):
    """UTM coordinates, a missing datum, and a noise level that is inferred."""
    mesh = pdeinv.read_mesh(MESHES / "aquifer.msh")
    prior = priors.Exp(priors.KarhunenLoeve(mesh, tau=1 / 300, nu=2, modes=12))
    stated = pdeinv.Hyperparameter("noise", stats.lognorm(1.5, scale=0.3))
    model = models.PointValues(mesh.cells, scattered(mesh, 25))
    return sample(prior, model, 0.3, stated=stated, spoil=lambda y: y.put(3, np.nan), **settings)


def bricks(**settings):
    mesh = pdeinv.box((8, 6, 4), upper=(2, 1.5, 1), cell_type="hexahedron")
    prior = priors.KarhunenLoeve(mesh, tau=4.0, nu=2)
    return sample(prior, models.PointValues(mesh, scattered(mesh, 30)), 0.3, **settings)


def rocks(**settings):
    """A vector level set on quadrilaterals."""
    mesh = pdeinv.rectangle((24, 12), upper=(2, 1), cell_type="quadrilateral")
    prior = priors.VectorLevelSet(priors.KarhunenLoeve(mesh, tau=5.0, nu=2), [3, 0, 1, 2])
    return sample(prior, models.PointValues(mesh.cells, scattered(mesh, 30)), 0.8, **settings)


def tank(**settings):
    """EIT on a disc, with a deep prior on a square."""
    square, disc = pdeinv.rectangle((16, 16), (-1.3, -1.3), (1.3, 1.3)), pdeinv.disc(electrodes=8)
    scales = priors.Exp(priors.KarhunenLoeve(square, tau=3.0, sigma=0.4, mean=1.0), at="nodes")
    prior = priors.Exp(priors.Matern(square, tau=scales, sigma=0.5))
    return sample(prior, models.EIT(disc), 0.03, **settings)


def meshless(**settings):
    """A cloud of points, a list and a number, with a discrete hyperparameter and odd names."""
    points = np.random.default_rng(0).random((150, 2))
    sigma = pdeinv.Hyperparameter("sigma", stats.randint(1, 5))
    parts = {
        "<b>$\\oops$": priors.Normal(20),
        "cloud": priors.KarhunenLoeve(points, tau=4.0, sigma=sigma, modes=6),
        "offset": priors.Exp(priors.Normal()),
    }
    model = models.Function(lambda u: u["cloud"][:20] + u["<b>$\\oops$"] + u["offset"])
    quantities = {"total": lambda u: u["cloud"].sum()}
    return sample(priors.Joint(**parts), model, 1.0, quantities=quantities, **settings)


ALL = (line, aquifer, bricks, rocks, tank, meshless)

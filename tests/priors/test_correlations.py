"""A length scale that the mesh cannot resolve, or that the domain cannot hold."""

import warnings

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import priors


def complaint(build):
    with warnings.catch_warnings(record=True, action="always") as caught:
        build()
    return " ".join(str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:The prior's correlation length")
@pytest.mark.parametrize(
    ("upper", "cells", "options"),
    [
        ((1, 1), (12, 12), {"tau": 2.0}),
        ((1, 1), (16, 16), {"tau": 3.0, "nu": 3, "boundary": "dirichlet"}),
        ((3, 0.1), (40, 2), {"tau": 3.0}),
        ((1, 1), (10, 20), {"tau": 4.0, "stretch": [6, 1]}),
    ],
)
def test_the_predicted_sd_is_the_priors_own(upper, cells, options):
    mesh = pdeinv.rectangle(cells, upper=upper)
    prior = priors.Matern(mesh, **options)
    variance = sum(prior.evaluate(unit).values ** 2 for unit in np.eye(prior.noise.size))
    sides = np.isclose(mesh.nodes.points, 0) | np.isclose(mesh.nodes.points, upper)
    mean = np.average(variance, weights=0.5 ** sides.sum(axis=1))
    (found,) = prior.correlations
    assert found.sd_factor(found.scale, found.nu) == pytest.approx(mean**0.5, rel=0.03)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e5])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (priors.Matern, {}),
        (priors.Matern, {"boundary": "robin"}),
        (priors.KarhunenLoeve, {}),
        (priors.Cholesky, {"kernel": "exponential"}),
    ],
)
def test_only_the_ratio_of_lengths_matters(kind, options, unit):
    mesh = pdeinv.rectangle((8, 8), upper=(unit, unit))
    for tau, words in [(0.4, "too long for the domain"), (3, ""), (12, ""), (50, "shorter than")]:
        found = complaint(lambda: kind(mesh, tau=tau / unit, **options))  # noqa: B023
        assert words in found and bool(words) == bool(found)


def test_a_graded_mesh_is_told_where_it_is_coarse():
    mesh = pdeinv.interval(50)
    mesh.dolfinx.geometry.x[:, 0] **= 4
    found = complaint(lambda: priors.Matern(pdeinv.Mesh(mesh.dolfinx), tau=100.0))
    assert "near (0.9612)" in found and "relative_sd" in found


def test_stretches_layers_and_hyperparameters_count():
    mesh = pdeinv.rectangle((8, 8))
    assert "shorter" in complaint(lambda: priors.Matern(mesh, tau=6.0, stretch=[1, 0.1]))
    assert "shorter" in complaint(lambda: priors.Matern(mesh, tau=lambda x: 5 + 80 * (x[0] > 0.7)))
    tau = pdeinv.Hyperparameter("tau", stats.lognorm(1, scale=200), initial=5.0)
    assert "shorter" in complaint(lambda: priors.Matern(mesh, tau=tau))
    layer = priors.Exp(priors.Matern(mesh, tau=4.0, mean=2.0))
    joint = priors.Joint(a=priors.Exp(priors.Matern(mesh, tau=layer)), b=priors.Normal(1))
    assert [each.scale for each in joint.correlations] == pytest.approx([np.exp(2), 4.0])

"""What must hold of any prior, checked on one of each kind."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pdeinv
from pdeinv import priors as p
from pdeinv.parallel.streams import RandomStream
from tests.mpi import ROOT, on_ranks
from tests.parallel.tools import whole_factors

TAU = pdeinv.Hyperparameter("scale", stats.lognorm(0.5, scale=4))
NU = pdeinv.Hyperparameter("nu", stats.uniform(0.3, 3))
SHAPE = pdeinv.Hyperparameter("shape", stats.uniform(1.1, 0.8))
square = cache(lambda: pdeinv.rectangle((9, 8), (-1, -1), (1, 1)))
padded = cache(lambda: pdeinv.around_sensors([(0, 0), (1, 0.3)], cell_size=0.4, reach=30))
line = cache(lambda: pdeinv.interval(17))
cube = cache(lambda: pdeinv.box((4, 3, 3), cell_type="hexahedron"))
disc = cache(lambda: pdeinv.read_mesh(ROOT / "meshes" / "electrode_disc.msh"))


def _scales(mesh, tau=TAU):
    return p.Exp(p.Matern(mesh, tau=tau, mean=1.5, sigma=0.3))


def _two_scales():
    return p.LevelSet(p.KarhunenLoeve(square(), tau=3), [0], [4, 16])


CATALOGUE = {
    "matern": lambda: p.Matern(square(), tau=TAU, nu=3, mean=lambda x: x[0]),
    "fractional": lambda: p.Matern(square(), tau=4, nu=NU, boundary="dirichlet"),
    "fractional line": lambda: p.Matern(
        line(), tau=np.linspace(2, 9, 18), nu=0.4, boundary="robin"
    ),
    "fractional cube": lambda: p.Matern(cube(), tau=4, nu=1),
    "stretched": lambda: p.Matern(square(), tau=4, stretch=[2, 1], angle=20, boundary="robin"),
    "deep": lambda: p.Matern(square(), tau=_scales(square()), nu=NU, boundary="robin"),
    "deeper": lambda: p.Matern(line(), tau=_scales(line(), _scales(line())), boundary="dirichlet"),
    "deep zones": lambda: p.Matern(square(), tau=p.Exp(p.Zones(square(), grid=(2, 1))), nu=3),
    "restricted": lambda: p.Exp(
        p.Restricted(p.Matern(square(), tau=_two_scales()), disc())
    ).smoothed(0.5),
    "karhunen-loeve": lambda: p.KarhunenLoeve(square(), tau=TAU, nu=NU),
    "karhunen-loeve disc": lambda: p.KarhunenLoeve(disc(), tau=TAU, boundary="dirichlet"),
    "cholesky": lambda: p.Cholesky(square(), "matern", tau=TAU, nu=1.5),
    "padded": lambda: p.Matern(padded(), length=p.Exp(p.KarhunenLoeve(padded(), length=SHAPE))),
    "gaussian series": lambda: p.GaussianSeries(cube(), decay=NU, basis="sine"),
    "uniform": lambda: p.UniformSeries([0.1, 0.8], decay=2, modes=9, box=[0, 1]),
    "besov": lambda: p.BesovSeries(square(), q=1.4, s=NU, basis="db2"),
    "besov haar": lambda: p.BesovSeries(cube().cells, q=1, s=2, basis="haar"),
    "stable": lambda: p.StableSeries(line(), alpha=1.3, skewness=0.5, decay=2),
    "few terms": lambda: p.BesovSeries(line(), q=SHAPE, decay=NU, modes=2),
    "few stable terms": lambda: p.StableSeries(line(), alpha=SHAPE, decay=1, modes=2, mean=NU),
    "cauchy": lambda: p.StableSeries(line(), decay=1, basis=lambda x: [x[0], x[0] ** 2]),
    "given basis": lambda: p.UniformSeries(line(), weights=[1, 2, 3], basis=np.tri(3, 18, 5)),
    "zones": lambda: p.Zones(square(), grid=(2, 1), sigma=TAU),
    "normal": lambda: p.Normal(2, mean=[1, 2], sigma=3),
    "exp": lambda: p.Exp(p.Zones(square(), grid=(3, 2)), at="nodes"),
    "level set": lambda: p.LevelSet(p.Matern(line(), tau=TAU), [0, 1], [-1, 5, 2], smoothing=0.5),
    "vector level set": lambda: p.VectorLevelSet(
        p.Matern(square(), tau=TAU), [1, 5, 9], smoothing=1
    ),
    "joint": lambda: p.Joint(a=_scales(line()), b=p.Normal(1)),
}
build = cache(lambda name: CATALOGUE[name]())
every_prior = pytest.mark.parametrize("name", CATALOGUE)


def _flat(values):
    return np.concatenate(list(values.values())) if isinstance(values, dict) else values


def _each(function, space, *values):
    if isinstance(space, dict):
        return {key: function(space[key], *(v[key] for v in values)) for key in space}
    return function(space, *values)


def _point(prior, seed):
    """Noise, a direction, weights and hyperparameters, the same on any number of ranks."""
    stream, rng = RandomStream(seed), np.random.default_rng(seed)
    weights = _each(lambda space: rng.standard_normal(space.size)[space.natural], prior.space)
    theta = {h.name: h.value(rng.uniform(-2, 2)) for h in getattr(prior, "hyperparameters", ())}
    return stream.white_noise(prior.noise), stream.white_noise(prior.noise), weights, theta


@every_prior
@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 2**32))
def test_the_adjoint_is_the_transpose(name, seed):
    noise, direction, weights, theta = _point(build(name), seed)
    local = build(name).linearize(noise, theta)
    change = _flat(local.jacobian(direction))
    scale = np.linalg.norm(change) * np.linalg.norm(_flat(weights))
    assert abs(change @ _flat(weights) - direction @ local.adjoint(weights)) <= 1e-11 * scale


@every_prior
def test_the_taylor_remainder_is_of_second_order(name):
    prior = build(name)
    noise, direction, _, theta = _point(prior, 1)
    local = prior.linearize(noise, theta)
    centre, change = _flat(local.value.values), _flat(local.jacobian(direction))
    coarse, fine = (
        np.linalg.norm(
            _flat(prior.evaluate(noise + h * direction, theta).values) - centre - h * change
        )
        for h in (1e-4, 1e-5)
    )
    assert np.linalg.norm(change) > 0
    assert fine < coarse / 80 + 1e-13 * np.linalg.norm(centre)


@every_prior
def test_results_do_not_depend_on_what_came_before(name):
    prior, fresh = build(name), CATALOGUE[name]()
    noise, _, weights, theta = _point(prior, 2)
    local = prior.linearize(noise, theta)
    for seed in range(3, 8):
        other, _, _, elsewhere = _point(prior, seed)
        prior.evaluate(other, elsewhere)
    expected = fresh.linearize(noise, theta)
    assert_array_equal(local.adjoint(weights), expected.adjoint(weights))
    assert_array_equal(_flat(prior.evaluate(noise, theta).values), _flat(expected.value.values))


def _in_natural_order(name):
    prior = build(name)
    noise, direction, weights, theta = _point(prior, 0)
    local = prior.linearize(noise, theta)
    slopes = map(local.slope, getattr(prior, "hyperparameters", ()))
    fields = local.value.values, local.jacobian(direction), *slopes
    whole = [_flat(_each(pdeinv.Space.whole, prior.space, values)) for values in fields]
    return [*whole, prior.noise.space.whole(local.adjoint(weights))]


def _refusals():
    """The errors of input that is wrong on only some ranks, as each rank sees them."""
    messages = []
    for attempt in (
        lambda: p.Matern(line(), tau=lambda x: x[0] - 0.01),
        lambda: p.Matern(line(), tau=p.Matern(line(), tau=1, mean=lambda x: x[0] - 0.01)),
        lambda: p.Cholesky(line(), lambda x, y: -np.exp(-np.abs(x - y)[0])),
        lambda: p.GaussianSeries(line(), decay=1, basis=lambda x: np.where(x < 1, x, np.nan)),
    ):
        with pytest.raises(pdeinv.InputError) as caught:
            attempt()
        messages.append(line().comm.allgather(str(caught.value)))
    return messages


def _everything():
    results = {name: _in_natural_order(name) for name in ("matern", "deep zones")}
    with whole_factors():  # these solve often, and the two above try parallel MUMPS
        results |= {name: _in_natural_order(name) for name in CATALOGUE if name not in results}
    return results, _refusals()


def test_three_ranks_give_what_one_gives_and_refuse_together():
    results, refusals = on_ranks(3, _everything, timeout=240)
    for name in CATALOGUE:
        for shared, alone in zip(results[name], _in_natural_order(name), strict=True):
            assert_allclose(shared, alone, rtol=0, atol=1e-8 * np.abs(alone).max(), err_msg=name)
    assert [len(set(messages)) for messages in refusals] == [1] * 4

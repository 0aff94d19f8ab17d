import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pdeinv
from pdeinv import priors
from pdeinv.core.errors import NoDerivativeError
from pdeinv.fem.solver_pool import SolverPool
from tests.priors.tools import white_noise


@pytest.fixture(scope="module")
def mesh():
    return pdeinv.rectangle((12, 12), (-1, -1), (1, 1))


def _two_scales(mesh, **more):
    return priors.LevelSet(priors.Matern(mesh, tau=3), [0], [4, 16], **more)


@pytest.mark.parametrize("nu", [3, 1.5])
def test_given_its_layer_it_is_a_matern_field_with_that_tau(mesh, nu):
    layer = _two_scales(mesh, at="nodes")
    deep = priors.Matern(mesh, tau=layer, nu=nu)
    assert deep.noise.blocks == ("field", "tau")
    noise = white_noise(deep)
    field = deep.evaluate(noise)
    tau = layer.evaluate(noise[deep.noise.index("tau")]).values
    assert set(tau) == {4, 16}
    assert_array_equal(field.parts["tau"].values, tau)
    fixed = priors.Matern(mesh, tau=mesh.nodes.whole(tau), nu=nu)
    assert_allclose(field.values, fixed.evaluate(noise[deep.noise.index("field")]).values)


def test_the_variance_is_sigma_squared_in_both_scales():
    mesh = pdeinv.interval(2000, -1, 1)
    layer = priors.LevelSet(priors.Matern(mesh, tau=1, mean=lambda x: x[0]), [0], [20, 100])
    deep = priors.Matern(mesh, tau=layer.smoothed(1e-6), sigma=2)
    local = deep.linearize(np.zeros(deep.noise.size))
    for x in (-0.5, 0.5):
        unit = np.isclose(mesh.nodes.points[:, 0], x).astype(float)
        assert np.linalg.norm(local.adjoint(unit)) == pytest.approx(2, rel=0.002)


@pytest.mark.parametrize("nu", [1, 1.5])
def test_gibbs_sweeps_factorise_only_for_a_new_layer(mesh, monkeypatch, nu):
    spread = pdeinv.Hyperparameter("spread", stats.lognorm(0.3, scale=0.3))
    layer = priors.Exp(priors.KarhunenLoeve(mesh, tau=3, mean=2, sigma=spread))
    deep = priors.Matern(mesh, tau=layer, nu=nu)
    current, rng = white_noise(deep), np.random.default_rng(1)
    deep.evaluate(current)
    loads, solve = [], SolverPool.solve

    def counted(pool, entries, *arguments):
        loads.append(not any(slot.entries is entries for slot in pool._slots))
        return solve(pool, entries, *arguments)

    def factorisations(block, theta=None):
        proposal = current.copy()
        if block:
            proposal[deep.noise.index(block)] += 0.1 * rng.standard_normal(169)
        loads.clear()
        deep.evaluate(proposal, theta)
        return sum(loads)

    monkeypatch.setattr(SolverPool, "solve", counted)
    for sweep in range(3):
        assert factorisations("field") == 0
        assert factorisations("tau") > 0
        assert factorisations(None, {"spread": 0.4 + sweep / 10}) > 0


def test_noise_changed_in_place_is_not_mistaken_for_the_old(mesh):
    deep, fresh = (priors.Matern(mesh, tau=_two_scales(mesh)) for _ in range(2))
    noise = white_noise(deep)
    deep.evaluate(noise)
    noise *= -1
    assert_array_equal(deep.evaluate(noise).values, fresh.evaluate(noise).values)


def test_a_sharp_layer_has_a_derivative_only_when_smoothed(mesh):
    deep = priors.Matern(mesh, tau=_two_scales(mesh))
    noise = white_noise(deep)
    sharp = deep.evaluate(noise).values
    assert_allclose(deep.smoothed(1e-9).linearize(noise).value.values, sharp)
    assert not np.allclose(deep.smoothed(0.5).evaluate(noise).values, sharp)
    with pytest.raises(NoDerivativeError, match="LevelSet"):
        deep.linearize(noise)


def test_each_layer_is_a_block_up_to_the_limit(mesh, monkeypatch):
    monkeypatch.setenv("PDEINV_MAX_PRIOR_DEPTH", "3")
    prior = priors.Matern(mesh, tau=3)
    for _ in range(2):
        prior = priors.Matern(mesh, tau=priors.Exp(prior))
    assert prior.noise.blocks == ("field", "tau", "tau_tau")
    field = prior.evaluate(0.1 * white_noise(prior))
    assert (field.parts["tau"].latent.parts["tau"].values > 0).all()
    with pytest.raises(pdeinv.InputError, match="PDEINV_MAX_PRIOR_DEPTH"):
        priors.Matern(mesh, tau=priors.Exp(prior))


def test_a_layer_that_turns_negative_rejects_the_proposal(mesh):
    deep = priors.Matern(mesh, tau=priors.Matern(mesh, tau=3, mean=0.1))
    with pytest.raises(pdeinv.SolveError, match="tau must be positive"):
        deep.evaluate(white_noise(deep))


def test_restriction_carries_the_field_and_its_layer_to_a_disc(mesh, disc):
    sides = priors.LevelSet(priors.Matern(mesh, tau=3, mean=lambda x: x[1]), [0], [4, 16])
    deep = priors.Matern(mesh, tau=sides, mean=lambda x: x[0] + 2 * x[1])
    prior = priors.LevelSet(priors.Restricted(deep, disc), [0.3], [1, 10])
    field = prior.evaluate(np.zeros(prior.noise.size))
    assert_allclose(field.latent.values, disc.nodes.points @ [1, 2], atol=1e-12)
    assert_array_equal(field.values, np.where(disc.cells.points @ [1, 2] > 0.3, 10, 1))
    layer = field.latent.parts["tau"]
    assert layer.space is disc.cells
    clear = np.abs(disc.cells.points[:, 1]) > 1e-6
    assert_array_equal(layer.labels[clear], disc.cells.points[clear, 1] > 0)
    assert_array_equal(layer.values, layer.classes.values[layer.labels])

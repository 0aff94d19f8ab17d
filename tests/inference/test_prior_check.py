"""The data against the prior's predictions, before sampling."""

import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors, samplers

MESH = pdeinv.rectangle((5, 5))
FLOW = models.Darcy(MESH, np.random.default_rng(0).uniform(0.2, 0.8, (8, 2)), source=10.0)
PRIOR = priors.Exp(priors.Matern(MESH, tau=4.0))
HEADS = FLOW.evaluate(pdeinv.draw_prior(PRIOR, 0).values)


def posterior(data, sd=0.01, model=FLOW):
    return pdeinv.Posterior(PRIOR, likelihoods.Gaussian(model, data, sd=sd))


@pytest.mark.parametrize(
    ("data", "sd", "words"),
    [
        (HEADS, 0.01, None),
        (-HEADS, 0.01, "opposite signs"),
        (1e3 * HEADS, 0.01, "8 of the 8 data lie outside"),
        (1e-3 * HEADS, 1e-5, "data lie outside"),
        (np.r_[HEADS[:2], np.nan, 1e30, HEADS[4:]], 0.01, "datum 4 at"),
        (HEADS, 100.0, "the result will be the prior"),
    ],
)
def test_each_kind_of_conflict_is_named(data, sd, words):
    found = pdeinv.check_prior(posterior(data, sd))
    assert bool(found) == (words is None) and (words or "agree") in str(found)


def test_data_from_a_skewed_prior_seldom_draw_a_warning():
    rng, alarms = np.random.default_rng(0), 0
    prior = priors.Exp(priors.Normal(3, sigma=1.5))
    for seed in range(100):
        model = models.Linear(rng.uniform(size=(rng.integers(1, 30), 3)) ** 4 + 0.01)
        data = model.evaluate(pdeinv.draw_prior(prior, seed).values)
        likelihood = likelihoods.Gaussian(model, rng.normal(data, 1e-3), sd=1e-3)
        alarms += not pdeinv.check_prior(pdeinv.Posterior(prior, likelihood), seed=seed)
    assert alarms <= 3


def test_a_model_that_often_fails_is_reported():
    def fragile(values):
        if values.mean() > 1.5:
            raise pdeinv.SolveError("It is too permeable.")
        return FLOW.evaluate(values)

    assert "too permeable" in pdeinv.check_prior(posterior(HEADS, model=fragile)).warnings[0]


@pytest.mark.parametrize("factor", [1.0, 1.01])
def test_a_wild_datum_does_not_decide_the_gradient_check(factor):
    matrix = np.random.default_rng(1).normal(size=(3, MESH.cell_count))
    model = models.Function(lambda u: matrix @ u, adjoint=lambda u, w: factor * w @ matrix)
    assert bool(pdeinv.check_gradient(posterior([0, 1e30, 0], model=model))) == (factor == 1)


def test_a_synthetic_truth_is_no_chains_start():
    flat = pdeinv.Posterior(priors.Normal(5), likelihoods.Function(lambda u: 0.0))
    sampler = samplers.PCN(step_size=1e-9)
    run = pdeinv.sample(flat, sampler, draws=1, warmup=0, seed=7, progress=False)
    assert np.abs(run.mean - flat.white_noise(7).array).min() > 1e-3
    assert np.array_equal(flat.white_noise(7).array, pdeinv.draw_prior(flat.prior, 7).values)

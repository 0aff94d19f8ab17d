import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors, samplers

DATA = np.array([0.3, -0.2, np.nan, 0.1, 9.0])
KEPT, SD = ~np.isnan(DATA), np.array([0.2, 0.3, 1.0, 0.2, 0.4])


def test_the_misfit_is_scipys_log_density_up_to_a_constant():
    scale, dof = (pdeinv.Hyperparameter(name, stats.lognorm(1)) for name in ("scale", "dof"))
    likelihood = likelihoods.StudentT(lambda u: u, DATA, sd=SD, dof=dof, scale=scale)
    gaps, rng = [], np.random.default_rng(0)
    for _ in range(5):
        predicted, theta = rng.normal(size=5), {"scale": rng.lognormal(), "dof": rng.lognormal()}
        law = stats.t(theta["dof"], predicted[KEPT], SD[KEPT] * theta["scale"])
        gaps.append(likelihood.evaluate(predicted, theta) + law.logpdf(DATA[KEPT]).sum())
        scores = likelihood.standard_residuals(predicted, theta).whitened
        assert scores[KEPT] == pytest.approx(stats.norm.isf(law.sf(DATA[KEPT]))) and not scores[2]
    assert np.ptp(gaps) < 1e-12


def test_the_posterior_is_that_of_quadrature():
    likelihood = likelihoods.StudentT(models.Linear(np.ones((5, 1))), DATA, sd=SD, dof=3)
    posterior = pdeinv.Posterior(priors.Normal(1), likelihood)
    assert pdeinv.check_gradient(posterior)
    grid = np.linspace(-4, 10, 4000)
    weights = stats.t.pdf(DATA[KEPT], 3, grid[:, None], SD[KEPT]).prod(axis=1) * stats.norm.pdf(
        grid
    )
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    sampler = samplers.PCN(preconditioner="laplace")
    run = pdeinv.sample(posterior, sampler, draws=4000, warmup=200, seed=0, progress=False)
    found = run.diagnostics["probe[0]"]
    assert abs(found.mean - mean) < 4 * found.mcse and found.sd == pytest.approx(sd, rel=0.12)


@pytest.mark.parametrize("kind", [likelihoods.Gaussian, likelihoods.StudentT])
def test_masked_data_are_missing(kind):
    masked = np.ma.masked_equal([0.5, -9999], -9999)
    assert np.isnan(kind(lambda u: u, masked, sd=np.ma.masked_equal([1, 0], 0)).data[1])
    with pytest.raises(pdeinv.InputError, match="sd must be finite"):
        kind(lambda u: u, [0.5, 0.5], sd=np.ma.masked_equal([1, 7], 7))
    with pytest.raises(pdeinv.InputError, match="one entry for each of the 2 data"):
        kind(lambda u: u, masked, sd=1.0, names=["only one"])

"""Whole runs on wrong models: each must say what is wrong, and its remedy must mend it."""

import json

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.results.doubts import Cause

LINE = pdeinv.interval(48)
PLACES = np.linspace(0.02, 0.98, 24)
SEE = models.PointValues(LINE, PLACES)
PRIOR = priors.Matern(LINE, tau=8.0)
CLEAN = SEE.evaluate(pdeinv.draw_prior(PRIOR, 1).values)
ERRORS = np.random.default_rng(0).standard_normal(24)


def sample(likelihood, prior=PRIOR, **settings):
    settings = {"draws": 150, "warmup": 40, "seed": 1, "progress": False, **settings}
    sampler = samplers.HMC(preconditioner="laplace", leapfrog_steps=4)
    return pdeinv.sample(pdeinv.Posterior(prior, likelihood), sampler, **settings)


def findings(run):
    assert run.fits == (not run.verdict.fit.flaws)
    return " | ".join(flaw.finding for flaw in run.verdict.fit.flaws)


def test_an_outlier_is_named_first_and_student_errors_mend_it(tmp_path):
    data, names = CLEAN + 0.2 * ERRORS, [f"B{i + 1}" for i in range(24)]
    right = sample(likelihoods.Gaussian(SEE, data, sd=0.2))
    assert findings(right) == ""
    data[6] += 6
    data[2] = np.nan
    run = sample(likelihoods.Gaussian(SEE, data, sd=0.2, names=names), out=tmp_path)
    assert run.verdict.doubts[0].cause is Cause.OUTLIERS
    assert "B7 (datum 7)" in run.warnings[0] and "too short" in run.warnings[0]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["fits"] is False and summary["fit"]["outliers"][0]["number"] == 6

    robust = sample(likelihoods.StudentT(SEE, data, sd=0.2, names=names))
    assert findings(robust) == "" and "little weight: B7" in robust.verdict.fit.headline
    assert np.abs(robust.mean - right.mean).max() < 0.4 < np.abs(run.mean - right.mean).max() / 4


def test_a_field_far_from_its_prior():
    shifted = likelihoods.Gaussian(SEE, CLEAN + 8 + 0.01 * ERRORS, sd=0.01)
    assert findings(sample(shifted)) == "it needs the field to lie far outside its prior"
    assert findings(sample(shifted, priors.Matern(LINE, tau=8.0, mean=8.0))) == ""


def test_a_field_that_bends_to_follow_the_errors():
    run = sample(likelihoods.Gaussian(SEE, CLEAN + 0.7 * ERRORS, sd=0.003))
    assert run.verdict.fit.residual < 1.3  # the residuals alone would pass it
    assert "a shape that its prior all but rules out" in findings(run)


def test_a_nuisance_effect_far_beyond_its_stated_size():
    pair = np.column_stack([(-1.0) ** np.arange(24), np.zeros(24)])
    data = CLEAN + 0.05 * ERRORS + 5.5 * 0.3 * pair[:, 0]
    run = sample(likelihoods.Gaussian(SEE, data, sd=0.05, nuisance={"the two loggers": 0.3 * pair}))
    assert "a nuisance effect 5." in findings(run)
    assert "the two loggers, column 1" in " ".join(run.warnings)


@pytest.mark.parametrize(("median", "fits"), [(0.5, True), (0.02, False), (10.0, True)])
def test_an_inferred_noise_far_outside_its_prior(median, fits):
    noise = pdeinv.Hyperparameter("noise", stats.lognorm(0.5, scale=median))
    model = models.Linear(PLACES[:, None])
    likelihood = likelihoods.Gaussian(model, 3 * PLACES + 0.5 * ERRORS, sd=noise)
    posterior = pdeinv.Posterior(priors.Normal(1, sigma=3.0), likelihood)
    run = pdeinv.sample(posterior, samplers.PCN(), draws=1000, warmup=500, seed=1, progress=False)
    assert run.fits == fits and ("it needs noise = 0." in findings(run)) != fits


@pytest.mark.parametrize(("upper", "fits"), [(3.0, True), (0.3, False)])
def test_a_hyperparameter_that_presses_against_its_bound(upper, fits):
    mean = pdeinv.Hyperparameter("mean", stats.uniform(-1, upper + 1))
    likelihood = likelihoods.Gaussian(SEE, 0.55 + 0.3 * ERRORS, sd=0.3)
    posterior = pdeinv.Posterior(priors.Matern(LINE, tau=8.0, sigma=1e-3, mean=mean), likelihood)
    run = pdeinv.sample(posterior, samplers.PCN(), draws=2000, warmup=300, seed=1, progress=False)
    assert run.fits == fits and ("mean against its bound of 0.3" in findings(run)) != fits


def test_an_inferred_length_that_the_mesh_cannot_resolve():
    coarse = pdeinv.interval(6)
    tau = pdeinv.Hyperparameter("tau", stats.loguniform(2, 150))  # its median suits the mesh
    see = models.PointValues(coarse, np.linspace(0, 1, 7))
    likelihood = likelihoods.Gaussian(see, 0.4 * (-1.0) ** np.arange(7), sd=0.05)
    posterior = pdeinv.Posterior(priors.Matern(coarse, tau=tau), likelihood)
    run = pdeinv.sample(posterior, draws=50, warmup=100, seed=1, progress=False)
    assert run.fits and run.verdict.doubts[0].cause is Cause.LENGTH_SCALE


def test_relative_sd_is_one_where_there_are_no_data_however_coarse_the_cells():
    mesh = pdeinv.interval(40)
    with pytest.warns(pdeinv.PdeinvWarning, match="shorter than the cells"):
        prior = priors.Matern(mesh, tau=400.0)
    see = models.PointValues(mesh, [0.2625])
    run = sample(likelihoods.Gaussian(see, [0.0], sd=1e-3), prior, draws=400)
    sd, relative = run.sd, run.fields["latent"].relative_sd
    far = np.abs(np.arange(41) - 10.5) > 2
    assert sd[far].mean() < 0.7 and relative[far].mean() == pytest.approx(1, abs=0.04)
    # The datum fixes the sum of two nodes' values, which leaves each half of its variance.
    assert relative[[10, 11]] == pytest.approx(0.5**0.5, abs=0.1)


def test_a_users_subclass_is_judged_by_its_own_noise():
    class Wider(likelihoods.Gaussian):
        residuals = notes = "the user's own"

        def linearize(self, predicted, theta=None):
            return super().linearize(self.data + (predicted - self.data) / 10, theta)

        def noise_sd(self, theta=None):
            return 10 * super().noise_sd(theta)

    model = models.Linear(np.ones((24, 1)))
    prior = priors.Normal(1)
    model.data_names = prior.correlations = ["not ours"]
    posterior = pdeinv.Posterior(prior, Wider(model, 0.5 * ERRORS, sd=0.05))
    run = pdeinv.sample(posterior, samplers.PCN(), draws=300, warmup=100, seed=1, progress=False)
    assert run.fits and run.verdict.fit.residual == pytest.approx(ERRORS.std(), rel=0.1)

"""The Laplace approximation's draws against closed forms and quadrature, and how it is marked."""

import json
import math

import numpy as np
import pytest
import xarray
from scipy import stats

import pdeinv
from pdeinv import Hyperparameter, likelihoods, models, priors, samplers
from pdeinv.cli.main import main
from pdeinv.core.hyperparameters import LogNormal
from pdeinv.inference import nested_laplace, sketch
from tests.mpi import on_ranks
from tests.runs.tools import write_problem
from tests.samplers.known_answers import MOST_STANDARD_ERRORS

RNG = np.random.default_rng(0)
MATRIX, ERRORS = RNG.standard_normal((90, 140)) * 0.85 ** np.arange(140), RNG.standard_normal(90)


def look(prior, likelihood, draws=400, **options):
    posterior = pdeinv.Posterior(prior, likelihood)
    return pdeinv.sample(
        posterior, samplers.Laplace(), draws=draws, seed=1, progress=False, **options
    )


def assert_moments(draws, mean, sd):
    """Of independent and roughly normal draws."""
    most = MOST_STANDARD_ERRORS / math.sqrt(len(draws))
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < most
    assert np.abs(draws.std(axis=0) / sd - 1).max() < most / math.sqrt(2)


def moments(log_density, values):
    weights = np.exp(log_density - log_density.max())
    mean = np.average(values, weights=weights)
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))


def test_it_is_exact_for_a_linear_model_and_still_not_converged():
    data, probes = MATRIX.sum(axis=1) + 0.1 * ERRORS, [0, 10, 25, 139]
    covariance = np.linalg.inv(np.eye(140) / 4 + MATRIX.T @ MATRIX / 0.01)
    mean = covariance @ (0.5 / 4 + MATRIX.T @ data / 0.01)
    model = models.Function(MATRIX.dot, adjoint=lambda u, w: w @ MATRIX)  # with no Jacobian
    prior, likelihood = (
        priors.Normal(140, mean=0.5, sigma=2),
        likelihoods.Gaussian(model, data, sd=0.1),
    )
    run = look(prior, likelihood, "auto", warmup=5000, thin=7, probes=probes)
    assert run.traces["probe"].shape == (4, 250, 4) and run.finished
    assert_moments(
        run.traces["probe"].reshape(-1, 4), mean[probes], covariance.diagonal()[probes] ** 0.5
    )
    assert run.approximation.error == "exact" and run.approximation.effective_share > 0.9999
    assert run.approximate and run.fits and not run.converged
    assert "approximate" in run.verdict.headline and run.verdict.tone != "good"
    assert 'draws = "auto"' in run.warnings[0] and "R-hat" not in str(run)
    # One fit for four chains, and a solve for each draw and for each chain's start
    assert sum(run.solves.values()) == run.laplace_record.fit_solves + 1000 + 4


def test_hyperparameters_follow_their_marginal_and_not_the_joint_mode():
    """The data are ln exp(v), which is linear in the latent field but not in the coefficient."""
    x = np.linspace(0, 1, 15)
    data = np.sin(6 * x) + 0.2 * ERRORS[:15]
    sigma, noise = (
        Hyperparameter("sigma", LogNormal(1.5, 0.6)),
        Hyperparameter("sd", LogNormal(0.3, 0.7)),
    )
    length = Hyperparameter("length", LogNormal(0.5, 0.4))
    latent = priors.Cholesky(x[:, None], "exponential", sigma=sigma, tau=length)
    model = models.Function(np.log, adjoint=lambda u, w: w / u, jacobian=lambda u, v: v / u)
    run = look(priors.Exp(latent), likelihoods.Gaussian(model, data, sd=noise), probes=[7])

    scores = np.array(np.meshgrid(*[np.linspace(-4, 4, 17)] * 3)).reshape(3, -1)
    logs = np.log([[1.5], [0.3], [0.5]]) + np.array([[0.6], [0.7], [0.4]]) * scores
    size, sd, tau = np.exp(logs)[:, :, None, None]
    matrices = size**2 * np.exp(-tau * np.abs(x - x[:, None])) + sd**2 * np.eye(15)
    energy = (
        np.linalg.solve(matrices, data[:, None])[..., 0] @ data + np.linalg.slogdet(matrices)[1]
    )
    log_density = -(energy + (scores**2).sum(axis=0)) / 2
    for name, values in zip(["sigma", "sd", "length"], logs, strict=True):
        assert_moments(np.log(run.traces[name][0]), *moments(log_density, values))
    assert run.approximation.error == "small"


def test_discrete_values_are_weighed_by_their_evidence_and_a_model_needs_no_slope():
    gain = Hyperparameter("gain", stats.binom(2, 0.3, loc=1))
    offset = Hyperparameter("offset", stats.norm(0, 2))
    model = models.Function(
        lambda u, theta: theta["gain"] * u + theta["offset"],
        adjoint=lambda u, w, theta: theta["gain"] * w,
        hyperparameters=[gain, offset],
    )
    data = np.array([3.0, -1.5, 2.0, 4.0])
    run = look(priors.Normal(4), likelihoods.Gaussian(model, data, sd=0.5))
    variances = np.arange(1, 4) ** 2 + 0.25
    weights = [stats.multivariate_normal(cov=4 + v * np.eye(4)).pdf(data) for v in variances]
    weights = np.array([0.49, 0.42, 0.09]) * weights / np.dot([0.49, 0.42, 0.09], weights)
    shares = np.bincount(run.traces["gain"][0].astype(int), minlength=4)[1:] / 400
    assert shares == pytest.approx(weights, abs=1 / 40)  # they are stratified in fortieths
    spreads = 1 / (1 / 4 + 4 / variances)
    mean = weights @ (means := spreads * data.sum() / variances)
    sd = math.sqrt(weights @ (spreads + (means - mean) ** 2))
    assert_moments(run.traces["offset"][0], mean, sd)
    assert run.approximation.error == "exact"


def bent(bend, data, size=1, sd=0.5):
    def slope(u, w):
        return np.exp(bend * u) * w

    model = models.Function(lambda u: np.expm1(bend * u) / bend, adjoint=slope, jacobian=slope)
    return priors.Normal(size), likelihoods.Gaussian(model, np.resize(data, size), sd=sd)


def test_a_mild_bend_reads_small_and_the_weights_tell_which_way_it_errs():
    run = look(*bent(0.2, 0.3), draws=1000)
    u = np.linspace(-5, 5, 2001)
    mean, sd = moments(-(u**2) / 2 - 2 * (np.expm1(0.2 * u) / 0.2 - 0.3) ** 2, u)
    peak = pdeinv.find_map(run.posterior).field.values[0]
    found = run.approximation
    assert found.error == "small" and 0.01 < found.spread < 0.5
    assert found.mean_shift == pytest.approx(abs(mean - peak) / sd, rel=0.5)


def test_a_strong_bend_reads_large_and_the_model_is_not_blamed_for_it():
    run = look(*bent(3.0, -0.25, size=30, sd=0.1), draws=200)
    assert run.traces["misfit"].mean() > 3 * 30 / 2, "the draws miss the data"
    assert run.approximation.error == "large" and math.isnan(run.approximation.mean_shift)
    assert run.fits is None and len(run.warnings) == 1
    assert run.laplace_record.peak_residual < 1


def test_a_model_that_does_not_fit_is_told_where_the_approximation_is_good():
    same = models.Linear(np.ones((20, 1)))
    run = look(priors.Normal(1), likelihoods.Gaussian(same, ERRORS[:20], sd=0.3), draws=100)
    assert run.fits is False and "approximate" in run.verdict.headline


def test_what_goes_wrong_in_the_fit_is_told(monkeypatch):
    monkeypatch.setattr(sketch, "_MOST_DIRECTIONS", 5)
    run = look(priors.Normal(140), likelihoods.Gaussian(models.Linear(MATRIX), ERRORS, sd=1), 60)
    assert "more directions than" in run.warnings[1] and run.approximation.error == "large"
    for name in ("_ROUNDS", "_ITERATIONS"):
        monkeypatch.setattr(nested_laplace, name, 1)
    run = look(*bent(3.0, 20.0), draws=2)
    assert "did not converge" in run.warnings[1] and run.approximation.error == "unknown"


def test_discrete_values_left_untried_never_read_exact(monkeypatch):
    monkeypatch.setattr(nested_laplace, "MOST_FITS", 2)
    sd = Hyperparameter("sd", stats.randint(1, 6))
    run = look(priors.Normal(1), likelihoods.Gaussian(models.Linear(np.eye(1)), [2.0], sd=sd), 60)
    assert run.approximation.error == "large" and "more probable values" in run.warnings[1]


def test_a_sharp_level_set_is_fitted_smoothed_and_drawn_sharp():
    prior = priors.LevelSet(priors.Normal(2), [0.0], [1.0, 3.0])
    run = look(prior, likelihoods.Gaussian(models.Linear(np.eye(2)), [3, 1], sd=0.2), draws=60)
    assert set(run.kept.predicted.flat) <= {1.0, 3.0} and run.probability[0, 1] > 0.9
    assert any("smoothed copy" in text for text in run.warnings)


def test_failed_draws_are_counted_and_never_exact():
    model = models.Function(lambda u: np.where(u < 1, u, np.nan), adjoint=lambda u, w: w)
    run = look(priors.Normal(1), likelihoods.Gaussian(model, [0.0], sd=5), draws=100)
    assert run.failed_solves == np.isinf(run.laplace_record.log_ratios).sum() > 0
    assert run.traces["probe"].max() < 1 and run.approximation.error != "exact"


def test_several_unknowns_under_a_misfit_without_curvature_and_data_that_say_nothing():
    def gradient(u):
        return {"a": 3 * (u["a"] - 1), "b": np.zeros(1)}

    prior = priors.Joint(a=priors.Normal(1), b=priors.Normal(1))
    misfit = likelihoods.Function(lambda u: 1.5 * (u["a"][0] - 1) ** 2, gradient=gradient)
    run = look(prior, misfit, draws=100)
    assert_moments(run.traces["probe"][0], 0.75, 0.5)
    flat = likelihoods.Gaussian(models.Linear(np.zeros((1, 2))), [0.0], sd=1)
    assert (
        run.approximation.error == look(priors.Normal(2), flat, 60).approximation.error == "exact"
    )


def test_a_model_without_a_derivative_is_refused():
    with pytest.raises(pdeinv.InputError, match=r"needs a gradient.*'cumsum' has no derivative"):
        look(priors.Normal(2), likelihoods.Gaussian(np.cumsum, [1, 2], sd=1))


def from_file(problem, out, draws, chains=1):
    changes = {"type": "laplace", "draws": draws, "chains": chains, "preconditioner": "learned"}
    changes = {f"sampler.{key}": value for key, value in changes.items()}
    changes["prior.sigma"] = {"distribution": "lognormal", "median": 1.0, "sigma": 0.5}
    return pdeinv.read_problem(problem, changes).sample(out, progress=False)


def test_a_problem_file_is_run_resumed_reported_and_exported(tmp_path, capsys):
    problem, out = write_problem(tmp_path), tmp_path / "run"
    from_file(problem, out, 13, chains=2)
    main(["resume", str(out), "--draws", "30"])
    assert "it is approximate" in capsys.readouterr().out
    run, unbroken = pdeinv.load(out), from_file(problem, None, 30, chains=2)
    assert np.array_equal(run.traces["probe"], unbroken.traces["probe"])
    assert run.solves == unbroken.solves and run.warnings == unbroken.warnings
    assert run.draw(3).theta["sigma"] == run.traces["sigma"][run.kept.chain[3], run.kept.draw[3]]

    summary = json.loads((out / "summary.json").read_text())
    assert summary["approximate"] is True and summary["converged"] is False
    assert summary["approximation"]["spread"] == run.approximation.spread > 0
    with xarray.open_datatree(out / "posterior.nc") as tree:
        assert tree.attrs["approximate"] == tree["posterior"].attrs["approximate"] == 1
        assert tree["sample_stats"]["log_importance_ratio"].shape == (2, 30)
    page = (out / "report.html").read_text()
    assert "it is approximate" in page and "Largest R-hat" not in page
    main(["export", str(out), "--grid", "8", "--out", str(tmp_path / "maps.npz")])
    assert np.load(tmp_path / "maps.npz")["mean"].shape == (8, 8)


def test_a_count_meant_for_a_chain_is_cut_and_check_counts_the_draws(tmp_path):
    with pytest.warns(UserWarning, match="suits a chain"):
        changes = {"sampler.type": "laplace", "sampler.draws": 50_000, "sampler.chains": 2}
        problem = pdeinv.read_problem(write_problem(tmp_path), changes)
    cost = problem.check()
    assert cost.steps == 500 and 100 < cost.seconds[0] / cost.solve_seconds <= 1000


@pytest.mark.parametrize("chains", [1, 2])
def test_two_ranks_draw_what_one_does(tmp_path, chains):
    problem = write_problem(tmp_path)
    one, two = from_file(problem, None, 5, chains), on_ranks(2, from_file, problem, None, 5, chains)
    for name in ("probe", "sigma", "misfit"):
        np.testing.assert_allclose(two.traces[name], one.traces[name], rtol=1e-5, atol=1e-6)
    assert two.solves == one.solves

"""Densities of data that are left out, and random errors, against SciPy and dense algebra."""

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import likelihoods
from pdeinv.core.array_store import ArrayStore
from pdeinv.results.pointwise import StoredErrors, describe_errors

RNG = np.random.default_rng(3)
SIZE, MISSING = 9, 4
DATA, PREDICTED = RNG.normal(size=(2, SIZE))
DATA[MISSING] = np.nan
SEEN = ~np.isnan(DATA)
SD, EFFECTS, ROOT = RNG.uniform(0.5, 2, SIZE), RNG.normal(size=(SIZE, 2)), RNG.normal(size=(9, 12))
TIMES, CURVES = RNG.uniform(1, 100, SIZE), np.array(list("abababcca"))
THETA = {"scale": 1.7, "smooth": 0.8, "length": 0.6, "white": 0.4}
SCALE, SMOOTH, LENGTH, WHITE = (pdeinv.Hyperparameter(k, stats.lognorm(1)) for k in THETA)
GAPS = np.sqrt(3) / 0.6 * np.abs(np.log10(TIMES / TIMES[:, None]))
ALONG = (1 + GAPS) * np.exp(-GAPS) * (CURVES[:, None] == CURVES)
CURVE = {"curve_sd": SMOOTH, "curve_length": LENGTH, "times": TIMES, "curves": CURVES}
NORMAL = {
    "independent": (likelihoods.Gaussian, {"sd": SD}, np.diag(SD**2)),
    "inferred": (likelihoods.Gaussian, {"sd": WHITE}, 0.16 * np.eye(SIZE)),
    "nuisance": (
        likelihoods.Gaussian,
        {"sd": SD, "nuisance": {"drift": EFFECTS}},
        np.diag(SD**2) + EFFECTS @ EFFECTS.T,
    ),
    "dense": (
        likelihoods.Gaussian,
        {"covariance": ROOT @ ROOT.T, "nuisance": EFFECTS},
        ROOT @ ROOT.T + EFFECTS @ EFFECTS.T,
    ),
    "curves": (likelihoods.Curves, {"sd": SD, **CURVE}, np.diag(SD**2) + 0.64 * ALONG),
}


def built(name):
    kind, options, covariance = NORMAL[name]
    return kind(np.asarray, DATA, scale=SCALE, **options), 1.7**2 * covariance


def stored(likelihood, folder):
    setup = ArrayStore(arrays={"data": likelihood.data})
    describe_errors(setup, likelihood)
    setup.write(folder / "setup.npz")
    return StoredErrors.from_setup(ArrayStore.read(folder / "setup.npz"))


def log_density(covariance, used):
    return stats.multivariate_normal(PREDICTED[used], covariance[np.ix_(used, used)]).logpdf(
        DATA[used]
    )


@pytest.mark.parametrize("name", NORMAL)
@pytest.mark.parametrize("groups", [np.arange(SIZE), np.array([0, 1, 0, 1, 1, 2, 2, 2, 0])])
def test_a_group_given_the_rest_is_the_conditional_normal(name, groups, tmp_path):
    likelihood, covariance = built(name)
    found = stored(likelihood, tmp_path).left_out(groups, PREDICTED[None], [THETA])
    assert np.isnan(np.array(found)[:, 0, MISSING]).all()
    for group in set(groups[SEEN]):
        out, rest = SEEN & (groups == group), SEEN & (groups != group)
        expected = log_density(covariance, SEEN) - log_density(covariance, rest)
        assert found.log_density[0, out].sum() == pytest.approx(expected)
        gain = covariance[np.ix_(out, rest)] @ np.linalg.inv(covariance[np.ix_(rest, rest)])
        left = covariance[np.ix_(out, out)] - gain @ covariance[np.ix_(rest, out)]
        assert found.mean[0, out] == pytest.approx(PREDICTED[out] + gain @ (DATA - PREDICTED)[rest])
        assert found.sd[0, out] == pytest.approx(np.sqrt(left.diagonal()))
        residual, white = found.mean[0, out] - DATA[out], found.whitened[0, out]
        assert white @ white == pytest.approx(residual @ np.linalg.solve(left, residual))


@pytest.mark.parametrize("name", NORMAL)
def test_a_likelihood_without_some_data_is_that_of_the_rest(name):
    likelihood, covariance = built(name)
    fewer, rest = likelihood.without(np.array([0, 7])), SEEN & ~np.isin(np.arange(SIZE), [0, 7])
    residual = (DATA - PREDICTED)[rest]
    square = residual @ np.linalg.solve(covariance[np.ix_(rest, rest)], residual)
    change = fewer.evaluate(PREDICTED, THETA) - fewer.evaluate(np.nan_to_num(DATA), THETA)
    assert change == pytest.approx(square / 2)
    assert np.array_equal(likelihood.data, DATA, equal_nan=True)


@pytest.mark.parametrize("name", NORMAL)
def test_random_errors_have_the_covariance(name):
    (likelihood, covariance), generator, count = built(name), np.random.default_rng(0), 2000
    errors = np.array([likelihood.draw_errors(generator, THETA) for _ in range(count)])
    white = np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(SEEN, SEEN)]), errors[:, SEEN].T)
    assert np.abs(white @ white.T / count - np.eye(SIZE - 1)).max() < 4 * np.sqrt(2 / count)
    assert np.isnan(errors[:, MISSING]).all()


def test_joined_kinds_keep_their_own_errors(tmp_path):
    class Own(likelihoods.Gaussian):
        def evaluate(self, predicted, theta=None):
            return 2 * super().evaluate(predicted, theta)

    heavy = likelihoods.StudentT(np.asarray, DATA, sd=SD, dof=3.0, scale=SCALE)
    joint = likelihoods.Joint(own=Own(np.asarray, DATA, sd=1.0), heavy=heavy)
    errors, predicted = stored(joint, tmp_path), np.tile(PREDICTED, (2000, 2))
    found = errors.left_out(np.arange(2 * SIZE), predicted[:1], [THETA]).log_density[0]
    law = stats.t(3.0, PREDICTED, 1.7 * SD)
    assert np.isnan(found[:SIZE]).all()
    assert found[SIZE:] == pytest.approx(law.logpdf(DATA), nan_ok=True)
    ranks = law.cdf(errors.replicated(predicted, [THETA] * 2000, seed=0)[:, SIZE:])
    assert stats.kstest(ranks[:, SEEN].ravel(), "uniform").pvalue > 1e-3
    alone = joint.without(np.arange(SIZE, 2 * SIZE)).evaluate(predicted[0], THETA)
    assert alone == pytest.approx(np.nansum((DATA - PREDICTED) ** 2))
    with pytest.raises(pdeinv.InputError, match="cannot be left out of the likelihood Own"):
        joint.without(np.array([0]))

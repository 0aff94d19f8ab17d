"""The tests of the residuals, on linear problems whose posterior is known in closed form."""

import numpy as np
import pytest

from pdeinv import likelihoods
from pdeinv.results.comparison import Comparison
from pdeinv.results.doubts import Cause
from pdeinv.results.fit import judge_kinds, judge_residuals
from pdeinv.results.moments import Spread
from pdeinv.results.outliers import left_out_scores


def smooth(points, length):
    return np.exp(-(np.linalg.norm(points[:, None] - points, axis=2) ** 2) / (2 * length**2))


def draw(rng, covariance):
    values, vectors = np.linalg.eigh(covariance)
    return vectors @ (np.sqrt(values.clip(min=0)) * rng.standard_normal(len(values)))


def exact(data, prior, noise, sensors=None, mean=0.0, **options):
    """For predictions with the covariance `prior`, and errors with the covariance `noise`."""
    gain = np.linalg.solve(prior + noise, prior).T
    predicted, left = mean + gain @ (data - mean), prior - gain @ prior
    likelihood = likelihoods.Gaussian(lambda u: u, data, covariance=noise, **options)
    precision = np.linalg.inv(noise)
    maps = (
        np.linalg.inv(np.linalg.cholesky(noise)),
        precision / precision.diagonal()[:, None] ** 0.5,
    )
    spreads = [
        Spread(centre, np.sum((rows @ left) * rows, axis=1), 10**9)
        for centre, rows in zip(likelihood.standard_residuals(predicted), maps, strict=False)
    ]
    columns = np.arange(len(data)), data, predicted, left.diagonal().clip(min=0) ** 0.5
    return Comparison(*columns, likelihood.noise_sd(), *spreads, likelihood.data_notes, sensors)


def problem(rng, count, length=0.3, sd=0.1):
    sensors = rng.uniform(size=(count, 2))
    return sensors, smooth(sensors, length), sd**2 * np.eye(count)


def causes(comparison, growth=None):
    return [flaw.cause for flaw in judge_residuals(comparison, 1e9, growth).flaws]


@pytest.mark.parametrize("shared", [False, True])
def test_right_models_seldom_fail(shared):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(300):
        count, (length, sd) = rng.choice([3, 8, 20, 60]), 10 ** rng.uniform([-1.3, -2], [0, 0.5])
        sensors, prior, noise = problem(rng, count, length, sd)
        noise += shared * 9 * sd**2 * smooth(sensors, 0.2)
        comparison = exact(draw(rng, prior + noise), prior, noise, sensors)
        alarms += bool(causes(comparison, rng.choice([None, 1.0])))
    assert alarms <= 6  # four tests of 0.2% each: seven or more have a chance of 1%


@pytest.mark.parametrize(("true_sd", "tone"), [(1, "good"), (3, "bad"), (0.2, "plain")])
def test_the_size_of_the_errors_is_judged(true_sd, tone):
    rng, tones = np.random.default_rng(0), []
    for _ in range(100):
        matrix = rng.normal(size=(60, 10))
        data = matrix @ rng.normal(size=10) + rng.normal(0, true_sd, 60)
        tones.append(judge_residuals(exact(data, matrix @ matrix.T, np.eye(60)), 1e9).tone)
    assert tones.count(tone) >= 0.98 * len(tones)


def test_a_covariance_is_neither_too_lenient_nor_too_strict():
    count, rng = 40, np.random.default_rng(1)
    noise, prior = np.eye(count) + 1e4, 1e-6 * np.eye(count)  # all data share an offset of 100
    fit = judge_residuals(exact(300 + rng.standard_normal(count), prior, noise), 1e9)
    assert fit.fits and fit.tone == "good"  # although each datum is 3 of its own sd off
    fit = judge_residuals(exact(20.0 * (-1) ** np.arange(count), prior, noise), 1e9)
    assert not fit.fits and fit.residual == pytest.approx(20, rel=1e-4)


def test_scores_are_those_of_leaving_each_datum_out():
    rng = np.random.default_rng(2)
    sensors, prior, noise = problem(rng, 15, length=0.5, sd=0.5)
    noise += 0.2 * smooth(sensors, 0.1)
    data, total, expected = draw(rng, prior + noise), prior + noise, []
    for one in range(15):
        others = np.arange(15) != one
        weights = np.linalg.solve(total[others][:, others], total[others, one])
        sd = np.sqrt(total[one, one] - weights @ total[others, one])
        expected.append((data[one] - weights @ data[others]) / sd)
    assert left_out_scores(exact(data, prior, noise), 1e9) == pytest.approx(expected, rel=1e-3)


def test_an_outlier_that_the_field_absorbs_is_named():
    sensors = np.linspace(0, 1, 12)[:, None]
    prior, noise, data = smooth(sensors, 0.17), 0.01**2 * np.eye(12), np.zeros(12)
    data[5] = 0.15
    names = {"name": [f"B{i}" for i in range(12)], "row": np.arange(12) + 2}
    comparison = exact(data, prior, noise, sensors, names=names)
    first = judge_residuals(comparison, 1e9).outliers[0]
    assert (first.number, first.label) == (5, "B5 (row 7) at (0.4545)")
    assert first.score > 1.5 * comparison.residuals[5]


def test_outliers_do_not_hide_in_an_inferred_noise_level():
    errors = np.random.default_rng(3).normal(0, 0.1, 40)
    errors[[4, 9, 30, 33]] = 3, -3, 3, -3
    comparison = exact(errors, 1e-9 * np.eye(40), errors.var() * np.eye(40))
    assert {o.number for o in judge_residuals(comparison, 1e9, 1.0).outliers} == {4, 9, 30, 33}


@pytest.mark.parametrize(
    ("group", "words"),
    [
        (lambda sensors: np.ones(100), "lean to one side"),
        (lambda sensors: np.sign(sensors[:, 1] - 0.5), "neighbouring sensors"),
        (lambda sensors: np.repeat([1, -1, 1, -1], 25), "follow one another"),
        (lambda sensors: np.tile([1, -1], 50), "the same logger"),
    ],
)
def test_patterns_within_the_noise_are_found(group, words):
    rng = np.random.default_rng(4)
    sensors, signal = rng.uniform(size=(100, 2)), rng.normal(0, 10, 100)
    errors = 0.7 * group(sensors) + 0.7 * rng.standard_normal(100)
    options = {"mean": signal, "names": {"logger": ["a", "b"] * 50}}
    comparison = exact(signal + errors, 1e-9 * np.eye(100), np.eye(100), sensors, **options)
    (flaw,) = judge_residuals(comparison, 1e9).flaws
    assert flaw.cause is Cause.PATTERN and words in flaw.finding


def test_a_fit_that_explains_nothing_fails_unless_the_data_are_only_noise():
    data, faint = np.array([0.45, 0.77, 1.25, 1.25, 0.77, 0.45]), 1e-9 * np.eye(6)
    opposite = exact(data, faint, 0.83**2 * np.eye(6), mean=-0.05 * data)
    (flaw,) = judge_residuals(opposite, 1e9, growth=16.0).flaws
    assert flaw.cause is Cause.UNEXPLAINED and "opposite signs" in flaw.advice
    overstated = exact(data, faint, 100 * np.eye(6), mean=0.01 * data)
    assert causes(overstated) == [Cause.UNEXPLAINED]
    noise = exact(data - data.mean(), faint, data.var() * np.eye(6), mean=0.001 * np.arange(6))
    assert causes(noise) == causes(noise, growth=1.2) == []
    assert causes(noise, growth=16.0) == [Cause.UNEXPLAINED]


def test_all_the_data_may_be_outliers():
    comparison = exact(np.array([10.0, -10.0]), 6 * np.eye(2), np.eye(2))
    assert len(judge_residuals(comparison, 1e9).outliers) == 2


def _drawdowns(rng, smooth_sd, stated_sd):
    """Six curves, in rows that go by time, with an error that is smooth along each."""
    times, wells = np.repeat(np.logspace(0, 3, 15), 6), np.tile(np.arange(6), 15)
    gaps = np.sqrt(3) * np.abs(np.log10(times / times[:, None]))
    along = (wells == wells[:, None]) * (1 + gaps) * np.exp(-gaps)
    prior = np.outer(np.log(times), np.log(times))
    data = np.log(times) + draw(rng, np.eye(90) + smooth_sd**2 * along) / 100
    noise = (np.eye(90) + stated_sd**2 * along) / 100**2
    sensors = np.column_stack([wells, wells % 2]).astype(float)
    return exact(data, prior, noise, sensors, names=wells)._replace(times=times)


def test_smooth_errors_along_curves_ask_for_curve_sd_and_pass_with_it():
    rng = np.random.default_rng(0)
    flaws = judge_residuals(_drawdowns(rng, 3.0, 0.0), 1e9).flaws
    assert all("curve_sd" in flaw.advice for flaw in flaws if flaw.cause is not Cause.OUTLIERS)
    assert Cause.PATTERN in [flaw.cause for flaw in flaws]
    alarms = sum(bool(causes(_drawdowns(rng, sd, sd))) for sd in [0.0, 3.0] * 20)
    assert alarms <= 2  # three or more have a chance of 0.4%


def test_a_few_bad_data_of_one_kind_show_among_many_of_another():
    errors = np.r_[np.random.default_rng(0).normal(size=400), 2.9, -2.8, 3.0, -2.9]
    comparison = exact(
        errors + np.arange(404), np.zeros((404, 404)), np.eye(404), mean=np.arange(404)
    )
    assert judge_kinds(comparison, 1e9, None).fits
    comparison.notes.kinds = {"drawdowns": [0, 400], "tested": [400, 404]}
    fit = judge_kinds(comparison, 1e9, None)
    assert fit.headline == "No. In 'tested', the residuals are 2.9 times the noise."

"""When weighted draws are trusted, on exact draws of residuals whose answer is known."""

import numpy as np
import pytest
from scipy import stats

from pdeinv.analysis.validation import held_out
from pdeinv.likelihoods.leaving_out import LeftOut


@pytest.fixture(autouse=True)
def without_intervals(monkeypatch):
    monkeypatch.setattr(held_out, "_mixture", lambda *given: [None] * 4)  # they take the time


def weighted(residuals):
    own = LeftOut(stats.norm.logpdf(residuals), None, None, None, residuals)
    return held_out.by_weights(own, 4, np.zeros(len(residuals)))


@pytest.mark.parametrize("readings", [1, 9])
def test_the_densities_that_pass_are_as_exact_as_they_claim(readings):
    """A sensor reads one number several times. Its `share` in what is known of that varies."""
    generator, scores, passed = np.random.default_rng(0), [], []
    for share in (shares := np.linspace(0.05, 0.9, 200)):
        spreads = np.append(1 / np.sqrt(1 - share), np.ones(readings - 1))
        errors = spreads * generator.standard_normal(readings)
        draws = np.tile(errors / spreads**2, (500, 1))
        draws[:, 0] += np.sqrt(share) * generator.standard_normal(500)
        found = weighted(draws @ np.linalg.qr(np.ones((readings, 1)), "complete")[0].T)
        passed.append(found.method == "psis")
        gap = found.log_density - stats.norm.logpdf(errors, 0, spreads).sum()
        scores.append(gap / found.log_density_error)
    assert np.mean(np.array(passed)[shares < 0.3]) > 0.9
    assert np.sqrt(np.nanmean(np.square(scores))) < 1.4  # by Pareto's k alone, it is 1.8


def test_draws_of_few_values_pass_if_the_group_tells_little():
    residuals = 0.5 + 0.1 * np.random.default_rng(0).choice([-1, 1], (500, 1))
    found = weighted(residuals)
    assert found.method == "psis" and found.log_density_error < 0.01
    assert found.log_density == pytest.approx(-np.log(np.mean(1 / stats.norm.pdf(residuals))))

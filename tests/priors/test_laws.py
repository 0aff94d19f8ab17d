import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from pdeinv.priors import laws

WIDE = np.r_[-np.geomspace(30, 1e-12, 60), np.geomspace(1e-12, 30, 60)]
STABLE = [(0.6, 0.0), (0.8, 1.0), (1.0, 0.0), (1.0, 0.6), (1.0, -1.0), (1.5, -0.4), (1.7, 1.0)]


def test_uniform_is_scipys():
    xi = np.linspace(-30, 30, 601)
    value, slope = laws.uniform(xi)
    assert_allclose(value, stats.uniform(-1, 2).ppf(stats.norm.cdf(xi)), atol=1e-15)
    assert_allclose(slope, 2 * stats.norm.pdf(xi), rtol=1e-12)


@pytest.mark.parametrize("q", [1, 1.01, 1.5, 2, 3, 12])
def test_besov_is_scipys_generalised_normal_far_into_the_tails(q):
    law = stats.gennorm(q, scale=2 ** (1 / q))
    value, slope = laws.besov(WIDE, q)
    assert (np.sign(value) == np.sign(WIDE)).all()
    assert_allclose(law.sf(np.abs(value)), stats.norm.sf(np.abs(WIDE)), rtol=1e-10)
    assert_allclose(slope, np.exp(stats.norm.logpdf(WIDE) - law.logpdf(value)), rtol=1e-10)
    small = np.abs(WIDE) < 1e-9
    assert_allclose(value[small] * law.pdf(0), WIDE[small] * stats.norm.pdf(0), rtol=1e-8)


def test_besov_tends_to_uniform_for_a_large_q():
    assert_allclose(laws.besov(WIDE, 5000.0)[0], laws.uniform(WIDE)[0], rtol=2e-3)


@pytest.mark.parametrize(("alpha", "skewness"), STABLE)
def test_stable_is_scipys_in_the_parameterisation_s0(alpha, skewness):
    scores = stats.norm.ppf(stats.qmc.Sobol(2, seed=0).random_base2(16))
    draws = laws.stable(*scores.T, alpha, skewness)[0]
    law = stats.levy_stable(alpha, skewness)
    law.parameterization = "S0"
    levels = np.array([0.02, 0.2, 0.45, 0.7, 0.97])
    assert_allclose(law.cdf(np.quantile(draws, levels)), levels, atol=1e-3)


def _plane():
    return [axis.ravel() for axis in np.meshgrid(*[np.linspace(-30, 30, 41)] * 2)]


def test_stable_has_its_closed_forms_far_into_the_tails():
    xi, other = _plane()
    edge, exponential = np.pi * stats.norm.sf(np.abs(xi)), -stats.norm.logsf(other)
    cauchy = np.sign(xi) * stats.cauchy.isf(stats.norm.sf(np.abs(xi)))
    assert_allclose(laws.stable(xi, other, 1.0, 0.0)[0], cauchy, rtol=1e-11, atol=1e-15)

    box_muller = 2 * np.sign(xi) * np.cos(edge) * np.sqrt(exponential)
    assert_allclose(laws.stable(xi, other, 2.0, 0.7)[0], box_muller, rtol=1e-11, atol=1e-13)

    log_levy = -np.log(2 * exponential) - 2 * np.log(np.sin(np.pi / 2 * special.ndtr(-xi)))
    fits = log_levy < 660
    levy = laws.stable(xi, other, 0.5, 1.0)[0][fits] + 1
    assert_allclose(levy, np.exp(log_levy[fits]), rtol=1e-11, atol=1e-15)


@pytest.mark.parametrize(("alpha", "skewness"), [*STABLE, (0.1, -1.0), (0.999, 1.0), (2.0, 0.0)])
def test_stable_and_its_slopes_are_finite_and_agree_with_differences(alpha, skewness):
    xi, other = _plane()
    value, *slopes = laws.stable(xi, other, alpha, skewness)
    assert np.isfinite([value, *slopes]).all()
    uncapped = np.abs(value) < 1e280
    for slope, (dx, dy) in zip(slopes, 1e-6 * np.eye(2), strict=True):
        ahead, behind = (
            laws.stable(xi + s * dx, other + s * dy, alpha, skewness)[0] for s in (1, -1)
        )
        gap = np.abs((ahead - behind) / 2e-6 - slope)
        assert (gap <= 1e-4 * (1 + np.abs(value) + np.abs(slope)))[uncapped].all()


@pytest.mark.parametrize("gap", [1e-3, 1.1e-5, 1e-9])
def test_stable_is_continuous_through_alpha_one(gap):
    xi, other = np.random.default_rng(0).uniform(-2, 2, (2, 200))
    centre = laws.stable(xi, other, 1.0, 0.5)[0]
    for alpha in (1 - gap, 1 + gap):
        assert_allclose(laws.stable(xi, other, alpha, 0.5)[0], centre, rtol=20 * gap, atol=20 * gap)

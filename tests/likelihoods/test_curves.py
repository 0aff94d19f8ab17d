"""Errors that are smooth within a curve, against the dense normal distribution."""

import numpy as np
import pytest
from scipy import linalg, stats

import pdeinv
from pdeinv import Hyperparameter, InputError, likelihoods, models

RNG = np.random.default_rng(0)
TIMES = np.r_[0.0, 10 ** RNG.uniform(-1, 3, 29)]
TESTS, WELLS = RNG.choice(["a", "b"], 30), RNG.choice(["P1", "P2", "P3"], 30)
DATA, PREDICTED, SD = RNG.normal(size=30), RNG.normal(size=30), RNG.uniform(0.5, 2, 30)
DATA[[4, 17]] = np.nan
KEPT = ~np.isnan(DATA)


def curves(**options):
    given = {"times": TIMES, "names": {"test": TESTS, "name": WELLS}, "sd": SD, "curve_sd": 1.0}
    return likelihoods.Curves(lambda u: u, DATA, **(given | options))


def covariance(sd, curve_sd, curve_length, scale):
    same = (TESTS[:, None] == TESTS) & (WELLS[:, None] == WELLS)
    decades = np.log10(TIMES + 1e-99)
    d = np.sqrt(3) * np.abs(decades - decades[:, None]) / curve_length
    whole = np.diag((sd * np.ones(30)) ** 2) + curve_sd**2 * same * (1 + d) * np.exp(-d)
    return scale**2 * whole[np.ix_(KEPT, KEPT)]


@pytest.mark.parametrize("known_sd", [False, True])
def test_it_is_the_normal_distribution_of_its_covariance(known_sd):
    names = ["sd", "curve_sd", "curve_length", "scale"][known_sd:]
    likelihood = curves(**{name: Hyperparameter(name, stats.lognorm(1)) for name in names})
    residual, offsets = (DATA - PREDICTED)[KEPT], []
    for values in RNG.uniform(0.3, 3, (3, len(names))):
        theta = dict(zip(names, values, strict=True))
        matrix = covariance(**{"sd": SD} | theta)
        precision, misfit = np.linalg.inv(matrix), likelihood.linearize(PREDICTED, theta)
        offsets.append(misfit.value + stats.multivariate_normal(cov=matrix).logpdf(residual))
        assert misfit.gradient[KEPT] == pytest.approx(-precision @ residual)
        assert not misfit.gradient[~KEPT].any()
        assert misfit.curvature(SD)[KEPT] == pytest.approx(precision @ SD[KEPT])
        assert likelihood.noise_sd(theta)[KEPT] == pytest.approx(np.sqrt(matrix.diagonal()))

        whitened, alone, _ = likelihood.standard_residuals(PREDICTED, theta)
        assert alone[KEPT] == pytest.approx(precision @ residual / np.sqrt(precision.diagonal()))
        unit = SD[KEPT] if known_sd else np.ones(KEPT.sum())
        root = linalg.sqrtm(matrix / np.outer(unit, unit))
        assert whitened[KEPT] == pytest.approx(np.linalg.solve(root, residual / unit))
    assert offsets == pytest.approx([offsets[0]] * 3)


def test_labels_group_the_data_as_names_do():
    labelled = curves(names=None, curves=np.char.add(TESTS, WELLS))
    assert labelled.evaluate(PREDICTED) == pytest.approx(curves().evaluate(PREDICTED))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": None}, "has no times"),
        ({"times": TIMES[1:]}, "times has 29 values"),
        ({"times": TIMES - 0.01}, r"P\d \(test .\) has -0.01"),
        ({"names": None}, "give curves"),
        ({"curves": ["a"]}, "a label for each of the 30"),
        ({"curve_sd": -1.0}, "curve_sd must be positive"),
        ({"curve_sd": SD}, "curve_sd must be a finite number"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        curves(**options)


def test_the_smooth_error_is_larger_in_a_well_that_is_pumped():
    mesh, wells = pdeinv.rectangle((4, 4)), {"A": (0.3, 0.5, 0.01), "B": (0.7, 0.5, 0.01)}
    readings = [(test, well, time) for test in "AB" for well in "AB" for time in (1.0, 10.0)]
    model = models.PumpingTests(mesh, wells, {w: {w: 1.0} for w in "AB"}, readings, storativity=0.1)
    for options, factor in [({}, 5.0), ({"pumped_factor": 2.0}, 2.0), ({"pumped": [0] * 8}, 1.0)]:
        likelihood = likelihoods.Curves(model, np.zeros(8), sd=0.5, curve_sd=2.0, **options)
        near = (1 + np.sqrt(3)) * np.exp(-np.sqrt(3))
        smooth = np.kron(np.diag([factor, 1, 1, factor]) ** 2, [[1, near], [near, 1]])
        whole = 0.25 * np.eye(8) + 4 * smooth
        assert likelihood.linearize(SD[:8]).gradient == pytest.approx(
            np.linalg.solve(whole, SD[:8])
        )
        assert likelihood.noise_sd() == pytest.approx(np.sqrt(whole.diagonal()))

import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("effects", [0, 3, 12])
def test_nuisance_effects_add_to_the_covariance(full, effects):
    generator = np.random.default_rng(0)
    data, predicted, change = generator.standard_normal((3, 8))
    nuisance, sd = 5 * generator.standard_normal((8, effects)), np.linspace(0.1, 0.5, 8)
    covariance = np.diag(sd**2) + 0.2 * full
    total, kept = covariance + nuisance @ nuisance.T, np.arange(8) != 2
    data[2] = nuisance[2] = np.nan
    noise = {"covariance": covariance} if full else {"sd": sd}
    likelihood = likelihoods.Gaussian(lambda u: u, data, nuisance=nuisance, scale=2.0, **noise)

    precision = np.zeros((8, 8))
    precision[np.ix_(kept, kept)] = np.linalg.inv(4 * total[np.ix_(kept, kept)])
    residual, misfit = np.nan_to_num(predicted - data), likelihood.linearize(predicted)
    assert misfit.value == pytest.approx(residual @ precision @ residual / 2)
    assert np.allclose(misfit.gradient, precision @ residual)
    assert np.allclose(misfit.curvature(change), precision @ change)
    assert np.allclose(likelihood.noise_sd()[kept], 2 * np.sqrt(np.diag(total))[kept])

    start, columns = np.nan_to_num(data), np.nan_to_num(nuisance)
    maps = [likelihood.standard_residuals(start - unit) for unit in np.eye(8)]
    whitening, alone, sizes = (np.array(rows).T for rows in zip(*maps, strict=True))
    assert np.allclose(whitening.T @ whitening, precision)
    assert np.allclose(alone[kept], precision[kept] / np.sqrt(np.diag(precision))[kept, None])
    assert np.allclose(sizes, 2 * columns.T @ precision)


@pytest.mark.parametrize(
    ("nuisance", "message"),
    [
        (np.ones((2, 3)), "a row for each of the 3 data"),
        ([1, np.nan, 1], "nuisance must be finite"),
        ([1e9, 1, 1], "too much for rounding"),
    ],
)
def test_refusals(nuisance, message):
    with pytest.raises(pdeinv.InputError, match=message):
        likelihoods.Gaussian(lambda u: u, [1, 2, 3], sd=1.0, nuisance=nuisance)

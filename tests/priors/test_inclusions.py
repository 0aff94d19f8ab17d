import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors


@pytest.fixture(scope="module")
def mesh():
    return pdeinv.disc(electrodes=4, cell_size=0.03)


@pytest.mark.parametrize("sign", [-1, 1])
def test_smoothing_distorts_an_object_less_than_half_as_much_as_logarithms_do(mesh, sign):
    """A centred circle of contrast k adds 2m/(1 + m), m = radius²(k − 1)/(k + 1). A weak one
    gauges the factor."""
    model, values = models.EIT(mesh, injections="opposite"), [0.04, 2.0, 100.0]
    latent = priors.Matern(mesh, tau=1.0, mean=lambda x: sign * (1.4 - np.hypot(*x)))
    zero, water = np.zeros(latent.noise.size), model.evaluate(np.full(mesh.cell_count, 2.0))

    def signal(prior):
        return np.linalg.norm(model.evaluate(prior.evaluate(zero).values) - water)

    strong, weak = (sign * 0.4**2 * (k - 1) / (k + 1) for k in (50, 1 / 0.9))
    gauge = signal(priors.LevelSet(latent, [-1, 1], [1.8, 2.0, 2.0 / 0.9]))
    dipole = gauge * (strong / (1 + strong)) / (weak / (1 + weak))
    blended = signal(priors.Inclusions(latent, [-1, 1], values, smoothing=0.05))
    logarithmic = signal(priors.LevelSet(latent, [-1, 1], values, smoothing=0.05))
    assert abs(blended - dipole) < (logarithmic - dipole) / 2


def test_derivative_and_classes():
    mesh = pdeinv.rectangle((6, 6))
    latent, classes = priors.Matern(mesh, tau=5.0), ([-0.5, 0.4, 1.0], [0.1, 3.0, 20.0, 1.0])
    prior = priors.Inclusions(latent, *classes, smoothing=0.3)
    likelihood = likelihoods.Gaussian(models.Darcy(mesh, [[0.3, 0.4]], source=1.0), [0.0], sd=0.01)
    posterior = pdeinv.Posterior(prior, likelihood)
    assert pdeinv.check_gradient(posterior).passed
    noise = posterior.noise.local(posterior.white_noise(1))
    sharp = priors.LevelSet(latent, *classes).evaluate(noise)
    assert np.array_equal(prior.evaluate(noise).labels, sharp.labels)
    narrow = priors.Inclusions(latent, *classes, smoothing=1e-6).evaluate(noise)
    assert np.allclose(narrow.values, sharp.values)
    with pytest.raises(pdeinv.InputError, match="positive"):
        priors.Inclusions(latent, [0.5], [1.0, -1.0])

import numpy as np
import pytest

import pdeinv
from pdeinv import models


@pytest.fixture(scope="module")
def tank():
    mesh = pdeinv.disc(electrodes=12, cell_size=0.15)
    pairs = [models.EIT(mesh, injections=name).injections for name in ("adjacent", "skip-3")]
    return models.EIT(mesh, injections=np.hstack(pairs), ground="sink")


def measured(tank, conductivity, impedance=0.05, currents=1.0, channels=1.0):
    """An imperfect instrument's data, from the plain model's voltages."""
    plain = tank.replace(measurements="electrodes", impedance=impedance, ground="mean")
    voltages = plain.evaluate(conductivity * np.ones(tank.mesh.cell_count)).reshape(24, 12)
    voltages -= voltages[range(24), tank.injections.argmin(axis=0)][:, None]
    return (np.reshape(currents, (-1, 1)) * voltages * channels) @ tank.measurements


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e3])
def test_the_fit_finds_conductivity_and_impedances_in_any_units(tank, unit):
    impedance = np.linspace(0.03, 0.1, 12) / unit
    data = measured(tank, 3 * unit, impedance)
    data[::5, ::3] = np.nan
    fit = models.fit_reference(tank, data)
    assert fit.conductivity == pytest.approx(3 * unit, rel=1e-3) and fit.error < 1e-3
    assert np.allclose(fit.impedance, impedance, rtol=0.02, atol=0)


def test_fitted_gains_carry_over_to_another_body(tank):
    generator = np.random.default_rng(0)
    gains = {"currents": generator.normal(1, 0.03, 24), "channels": generator.normal(1, 0.02, 12)}
    water = measured(tank, 2.0, **gains)
    rod = np.where(np.hypot(*(tank.mesh.cells.points - [0.3, 0.2]).T) < 0.35, 0.05, 1.0)
    change = (measured(tank, 2.0 * rod, **gains) - water).ravel()

    def miss(fit):
        predicted = fit.model.evaluate(rod) - fit.predicted
        return np.linalg.norm(predicted - change) / np.linalg.norm(change)

    fit = models.fit_reference(tank, water, gains=True)
    assert np.allclose(fit.channel_gains, gains["channels"] / gains["channels"].mean(), atol=2e-3)
    assert miss(fit) < 0.004 and miss(models.fit_reference(tank, water)) > 0.03


@pytest.mark.parametrize(
    ("drift", "later"),
    [
        ({"background": 0.1}, {"conductivity": 2.2, "impedance": 0.05 / 1.1}),
        ({"contact": 0.05}, {"impedance": np.linspace(0.045, 0.06, 12)}),
        ({"gain": 0.02}, {"currents": 1 + 0.02 * np.cos(np.arange(24))}),
        ({"gain": 0.02}, {"channels": 1 + 0.02 * np.cos(np.arange(12))}),
    ],
)
def test_drift_is_not_taken_for_an_object(tank, drift, later):
    fit = models.fit_reference(tank, measured(tank, 2.0))
    data = measured(tank, **{"conductivity": 2.0} | later)
    data[3] = np.nan
    rod = np.where(np.hypot(*tank.mesh.cells.points.T) < 0.3, 0.01, 1.0)
    wary = fit.likelihood(data, sd=3e-4, **drift)
    assert fit.likelihood(data, sd=3e-4).evaluate(fit.predicted) > 5000
    assert wary.evaluate(fit.predicted) < 50
    assert wary.evaluate(fit.model.evaluate(rod)) > 5000


def test_a_tilt_is_within_the_unevenness(tank):
    fit = models.fit_reference(tank, measured(tank, 2.0))
    data = measured(tank, 2.0 * (1 + 0.03 * tank.mesh.cells.points[:, 0]))
    assert fit.likelihood(data, sd=3e-4, background=0.02).evaluate(fit.predicted) > 1000
    assert 0.5 < fit.likelihood(data, sd=3e-4, unevenness=0.015).evaluate(fit.predicted) < 10


def test_absolute_and_difference_data(tank):
    water, data = measured(tank, 2.0) + 0.01, measured(tank, 2.1)
    fit = models.fit_reference(tank, water)
    difference = fit.likelihood(data, sd=0.1, relative_sd=0.5)
    assert np.allclose(difference.data - fit.predicted, (data - water).ravel())
    assert np.allclose(difference.noise_sd(), 0.1 + 0.5 * abs(data - water).ravel())
    assert np.array_equal(fit.likelihood(data, sd=0.1, difference=False).data, data.ravel())


def test_refusals(tank):
    water = measured(tank, 2.0)
    with pytest.raises(pdeinv.InputError, match="12 measurements for each of 24 injections"):
        models.fit_reference(tank, water.T)
    with pytest.raises(pdeinv.InputError, match="Check the signs"):
        models.fit_reference(tank, -water)
    with pytest.raises(pdeinv.InputError, match="Did you mean 'contact'"):
        models.fit_reference(tank, water).likelihood(water, sd=0.1, contacts=0.1)

"""Calibrating the model against a measurement of the homogeneous body."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, array_with_gaps, finite_array
from pdeinv.core.errors import InputError, ModelWarning, notice
from pdeinv.core.hyperparameters import Hyperparameter, Parameter
from pdeinv.likelihoods.additive import Additive
from pdeinv.likelihoods.gaussian import Gaussian
from pdeinv.likelihoods.student import StudentT
from pdeinv.models.eit.drift import Drift, channel_effects, contact_effects, injection_effects
from pdeinv.models.eit.model import EIT, INFERRED

# Weak priors, for what the data leave open: an electrode without data, or a common factor.
_NOISE = 0.01  # of the data's root mean square
_LOG_IMPEDANCE_SD, _LOG_IMPEDANCE_SPREAD, _GAIN_SD = 10.0, 1.0, 0.05
_MOST_ERROR = 0.15  # real tanks leave a few percent


@dataclass(frozen=True, eq=False)
class ReferenceFit:
    """The outcome of `fit_reference`.

    Attributes:
        model: The calibrated model. Its conductivity is relative: 1 is the background.
        conductivity, impedance: Of the background and of each contact, in the data's units.
        injection_gains, channel_gains: Factors on each injection, and on each electrode's voltage.
        reference, predicted: The measurement, and the calibrated model's prediction of it.
    """

    model: EIT
    conductivity: float
    impedance: Array
    injection_gains: Array
    channel_gains: Array
    reference: Array
    predicted: Array

    @property
    def error(self) -> float:
        """‖predicted − reference‖ / ‖reference‖."""
        squares = np.nansum((self.predicted - self.reference) ** 2) / np.nansum(self.reference**2)
        return float(np.sqrt(squares))

    @property
    def typical_error(self) -> float:
        """That ratio for median sizes, which the driven electrodes' large voltages do not rule."""
        gap, size = (
            np.nanmedian(np.abs(v)) for v in (self.predicted - self.reference, self.reference)
        )
        return float(gap / size) if size else self.error

    def __str__(self) -> str:
        low, middle, high = np.quantile(self.impedance, [0, 0.5, 1])
        return (
            f"The model fits the reference to {self.error:.1%} (a typical value to "
            f"{self.typical_error:.1%}), with a conductivity of {self.conductivity:.4g} and "
            f"contact impedances from {low:.2g} to {high:.2g} (median {middle:.2g})."
        )

    def _error_beyond(self, noise: Array) -> float:
        """The first of the two errors that is large, and that the noise does not account for."""
        sizes = np.abs(self.predicted - self.reference) / noise
        if self.error > _MOST_ERROR and np.nanmean(sizes**2) > 4:
            return self.error
        return self.typical_error if np.nanmedian(sizes) > 2 else 0.0

    def _doubt(self, error: float) -> tuple[str, str] | None:
        """What is wrong with a fit that has this error, if anything, and the remedy."""
        if error <= _MOST_ERROR:
            return None
        gaps = np.nan_to_num(self.predicted - self.reference).reshape(len(self.injection_gains), -1)
        injection, measurement = ((gaps**2).sum(axis=axis).argmax() + 1 for axis in (1, 0))
        return f"it misses the reference by {error:.0%}", (
            f"It is worst at injection {injection} and at measurement {measurement}. The model is "
            "then not that of the instrument, and the image is distorted. Check the order, sign "
            "and phase of the patterns, the electrodes' numbering and size, and that the body was "
            "homogeneous."
        )

    def likelihood(
        self,
        data: Any,
        *,
        sd: Any,
        relative_sd: float = 0.0,
        difference: bool = True,
        scale: Parameter = 1.0,
        dof: Parameter | None = None,
        **drift: float,
    ) -> Additive:
        """The likelihood of a later measurement, for the calibrated model.

        Args:
            sd, relative_sd: The noise's standard deviation is sd + relative_sd·|signal|.
            difference: Whether the signal is data − reference, which cancels most of the
                model's error, or the data themselves.
            dof: The degrees of freedom of Student-t errors, in place of Gaussian ones.
            drift: Standard deviations of what may have changed since the reference, as
                fractions: `background`, `unevenness`, `contact`, `gain` and `gain_error`.
        """
        data = as_data("data", data, self.model)
        signal = data - self.reference if difference else data
        if np.isnan(signal).all():
            raise InputError("data and reference have no measurement in common.")
        misfit = np.nan_to_num(self.reference - self.predicted)
        values = signal + self.predicted if difference else data
        noise: Any = {"sd": noise_sd(signal, sd, relative_sd), "scale": scale}
        nuisance = Drift.from_names(drift).effects(self.model, data, signal, misfit)
        likelihood: Additive
        if dof is None:
            likelihood = Gaussian(self.model, values, nuisance=nuisance, **noise)
        elif nuisance is None:
            likelihood = StudentT(self.model, values, dof=dof, **noise)
        else:
            raise InputError("Drift needs Gaussian errors: leave out the drift or Student's t.")
        largest = scale.value(2.0) if isinstance(scale, Hyperparameter) else scale
        likelihood.data_notes.reference = {
            "error": self.error,
            "typical_error": self.typical_error,
            "conductivity": self.conductivity,
            "impedance": self.impedance.tolist(),
            "text": str(self),
            "doubt": self._doubt(
                self._error_beyond(largest * noise_sd(self.reference, sd, relative_sd))
            ),
        }
        return likelihood


def as_data(name: str, values: Any, model: EIT) -> Array:
    """Flat data with NaN where missing, from those or from a row for each injection."""
    shape = model.injections.shape[1], model.measurements.shape[1]
    data = array_with_gaps(name, values)
    if data.shape not in (shape, (model.size,), (model.size, 1), (1, model.size)):
        raise InputError(
            f"{name} must have {shape[1]} measurements for each of {shape[0]} injections, "
            f"not the shape {data.shape}."
        )
    if not np.nan_to_num(data).any():
        raise InputError(f"{name} has no values, or only zeros.")
    return data.ravel()


def noise_sd(signal: Array, sd: Any, relative_sd: float) -> Array:
    sd = finite_array("sd", sd).ravel()
    if sd.size not in (1, signal.size):
        raise InputError(f"sd has {sd.size} values, but data has {signal.size}.")
    if min(sd.min(), finite_array("relative_sd", relative_sd, ndim=0)) < 0:
        raise InputError("sd and relative_sd must not be negative.")
    return sd + relative_sd * np.abs(signal)


def fit_reference(model: EIT, reference: Any, *, gains: bool = False) -> ReferenceFit:
    """Fit one conductivity and each contact impedance to a homogeneous body's data.

    The model's own impedances are the starting values. A fit that is poor draws a warning.

    Args:
        gains: Also fit a gain for each injection and for each electrode's voltage channel.
    """
    reference = as_data("reference", reference, model)
    ones = np.ones(model.mesh.cell_count)
    conductivity, impedance = _fit_body(model, reference)
    injection, channel = np.ones(model.injections.shape[1]), np.ones(len(model.electrodes))
    # Conductivity σ₀s with impedance z gives the voltages of s with σ₀z, divided by σ₀.
    contacts = conductivity * impedance
    if gains:
        voltages = model.replace(measurements="electrodes", impedance=contacts).evaluate(ones)
        voltages = voltages.reshape(len(injection), -1) / conductivity
        injection, channel = _fit_gains(model, voltages, reference)
        conductivity /= injection.mean() * channel.mean()
        injection, channel = injection / injection.mean(), channel / channel.mean()
    calibrated = model.replace(
        injections=model.injections * injection / conductivity,
        measurements=model.measurements * channel[:, None],
        impedance=contacts,
    )
    parameters = conductivity, contacts / conductivity, injection, channel
    fit = ReferenceFit(calibrated, *parameters, reference, calibrated.evaluate(ones))
    if doubt := fit._doubt(fit.error):
        notice("The model does not fit: {}. {}".format(*doubt), ModelWarning)
    return fit


def _fit_body(model: EIT, reference: Array) -> tuple[float, Array]:
    ones, count = np.ones(model.mesh.cell_count), len(model.electrodes)
    start, free = model.impedance(), model.replace(impedance=INFERRED)
    # So that the start does not depend on the units, the contacts scale with the body at first.
    unit = model.evaluate(ones)
    if not (overlap := np.nansum(unit * reference)) > 0.5 * _norm(unit, reference):
        raise InputError(
            "The reference does not resemble a homogeneous body's data. Check the signs and the "
            "order of the patterns, and the numbering of the electrodes."
        )
    conductivity = np.sum(unit[~np.isnan(reference)] ** 2) / overlap

    def parameters(x: Array) -> dict[str, Array]:
        impedance = start / conductivity * np.exp(x[1] + x[2:])
        return {"conductivity": conductivity * np.exp(x[0]) * ones, "impedance": impedance}

    def linearize(x: Array) -> tuple[Array, Callable[[], Array]]:
        values = parameters(x)
        local: Any = free.linearize(values)

        def jacobian() -> Array:
            sigma, z = values["conductivity"], values["impedance"]
            changes = [(sigma, 0 * z), (0 * sigma, z), *((0 * sigma, one) for one in np.diag(z))]
            columns = [local.jacobian(dict(zip(values, c, strict=True))) for c in changes]
            return np.column_stack(columns)

        return local.value, jacobian

    spread = np.array([np.inf, _LOG_IMPEDANCE_SD] + [_LOG_IMPEDANCE_SPREAD] * count)
    x = _least_squares(linearize, reference, spread)
    return float(conductivity * np.exp(x[0])), parameters(x)["impedance"]


def _norm(predicted: Array, reference: Array) -> float:
    return float(np.sqrt(np.sum(predicted[~np.isnan(reference)] ** 2) * np.nansum(reference**2)))


def _fit_gains(model: EIT, voltages: Array, reference: Array) -> tuple[Array, Array]:
    """The gains, beside a resistance of either sign in series with each electrode.

    The voltage of an electrode that carries current is what a model gets most wrong. Without
    the resistances, that error would pass into the gains.
    """
    patterns, count = voltages.shape
    currents, instrument = model.injections.T, model.instrument
    resistance = np.abs(voltages).max() / np.abs(currents).max()

    def linearize(x: Array) -> tuple[Array, Callable[[], Array]]:
        common, injection, channel, series = np.split(x, np.cumsum([1, patterns, count]))
        factors = np.exp(common + injection)[:, None]
        weights = np.exp(channel)[:, None] * model.measurements
        driven = factors * (voltages + instrument.grounded(resistance * currents * series))
        data = driven @ weights

        def jacobian() -> Array:
            contacts = contact_effects(instrument, resistance * factors * currents, weights)
            effects = injection_effects(data), channel_effects(driven, weights), contacts
            return np.column_stack([data.ravel(), *effects])

        return data.ravel(), jacobian

    spread = np.array([np.inf] + [_GAIN_SD] * (patterns + count) + [1.0] * count)
    x = _least_squares(linearize, reference, spread)
    return np.exp(x[0] + x[1 : 1 + patterns]), np.exp(x[1 + patterns : -count])


def _least_squares(
    linearize: Callable[[Array], tuple[Array, Callable[[], Array]]], data: Array, spread: Array
) -> Array:
    """The x that fits the data, under normal priors of zero mean and the given spreads."""
    kept, x = ~np.isnan(data), np.zeros(len(spread))
    noise = _NOISE * np.sqrt(np.mean(data[kept] ** 2))

    def at(x: Array) -> tuple[float, Array, Callable[[], Array]]:
        predicted, jacobian = linearize(x)
        residual = (predicted - data)[kept] / noise
        return residual @ residual + np.sum((x / spread) ** 2), residual, jacobian

    cost, residual, jacobian = at(x)
    for _ in range(50):
        slopes = jacobian()[kept] / noise
        hessian = slopes.T @ slopes + np.diag(spread**-2)
        step = -np.linalg.solve(hessian, slopes.T @ residual + x / spread**2)
        step /= max(1.0, np.abs(step).max())  # most entries are logarithms
        for _ in range(20):
            if (trial := at(x + step))[0] < cost:
                break
            step /= 2
        else:
            break
        x, gain, (cost, residual, jacobian) = x + step, cost - trial[0], trial
        if gain < 1e-4 * cost:
            break
    return x

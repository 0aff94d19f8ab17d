"""Gaussian errors that are smooth in time within a curve, such as one well's drawdown in a test."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pdeinv.core.adapter import Adapter, collect_hyperparameters
from pdeinv.core.arrays import Array, BoolArray, IntArray, Theta, array_with_gaps, positive_number
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Parameter, positive_parameter, value_of
from pdeinv.core.limits import check_limit
from pdeinv.core.protocols import Misfit, Residuals
from pdeinv.likelihoods.additive import Additive
from pdeinv.likelihoods.leaving_out import Leaving, LeftOut, NormalGroups, by_size


class _Modes(NamedTuple):
    """The combinations of the data whose errors are independent, whatever the two sizes are.

    Attributes:
        into, back: QᵀD⁻¹ and its transpose, where D⁻¹KD⁻¹ = QΛQᵀ for the white errors' sizes D.
        strengths: Λ.
        blocks: The part of `into` that belongs to each curve.
    """

    into: sparse.csr_array
    back: sparse.csr_array
    strengths: Array
    blocks: list[Array]


def _correlation(decades: Array, length: float) -> Array:
    gaps = math.sqrt(3) / length * np.abs(decades - decades[:, None])
    return (1 + gaps) * np.exp(-gaps)


class Curves(Additive):
    """Each datum has an independent error, plus one that is smooth along its curve.

    The second stands for what the model lacks. So more readings of the same curve soon add little.
    Readings d·`curve_length` decades of time apart have the correlation (1 + √3 d) exp(−√3 d) in
    it, which is 0.48 for d = 1. Different curves are independent.

    Args:
        model, data, names: As for `Gaussian`.
        sd: The standard deviation of the independent error, in the data's units: one number, one
            for each datum, or a hyperparameter.
        curve_sd: That of the smooth error: a number or a hyperparameter.
        times: Of each datum, since the start of its test, in any unit. By default the model's.
        curves: For each datum, a label or a row of labels that tells its curve. By default its
            test and name, from the model's `data_names` or else from `names`.
        curve_length: In decades of time: a number or a hyperparameter.
        pumped_factor: How many times larger the smooth error is in a well that the test pumps.
            Its drawdown is several times as deep, and has losses and storage that models lack.
        pumped: For each datum, whether it is read in such a well. By default the model tells.
        scale: A factor on both standard deviations.
    """

    def __init__(
        self,
        model: Any,
        data: Any,
        *,
        sd: Any,
        curve_sd: Parameter,
        times: Any = None,
        curves: Any = None,
        curve_length: Parameter = 1.0,
        pumped_factor: float = 5.0,
        pumped: Any = None,
        scale: Parameter = 1.0,
        names: Any = None,
    ) -> None:
        if sd is None:
            raise InputError("Curves need sd, the size of each reading's own error.")
        super().__init__(model, data, sd, scale, names)
        self._curve_sd = positive_parameter("curve_sd", curve_sd)
        self._length = positive_parameter("curve_length", curve_length)
        self.hyperparameters = collect_hyperparameters([*self._scales, curve_sd, curve_length])
        adapter = Adapter(self.model)
        self._decades = self._log_times(adapter.arrays("times").get("times"), times)
        self._curves = self._grouped(curves, {**self.data_notes.names, **adapter.data_names})
        check_limit("DENSE_POINTS", max(map(len, self._curves)), "The number of data in a curve")
        self._modes = lru_cache(maxsize=2)(self._decompose)
        numbers = np.zeros(len(self.data))
        for number, curve in enumerate(self._curves):
            numbers[curve] = number
        self.error_arguments |= {"curve_sd": self._curve_sd, "curve_length": self._length}
        pumped = self._in_pumped_wells(adapter, pumped)
        factor = positive_number("pumped_factor", pumped_factor)
        self._factors = np.where(pumped, factor, 1.0)
        self.error_arguments |= {"curves": numbers, "pumped": pumped, "pumped_factor": factor}

    def _in_pumped_wells(self, model: Adapter, given: Any) -> BoolArray:
        if given is None:
            notes = model.model_notes
            pairs = zip(*(notes.readings.get(key, ()) for key in ("test", "name")), strict=True)
            given = [well in notes.pumped.get(test, ()) for test, well in pairs]
            given = given or np.zeros(len(self.data))
        if np.shape(given) != self.data.shape:
            raise InputError(f"pumped must be true or false for each of the {len(self.data)} data.")
        return np.array(given, dtype=bool)

    def _log_times(self, own: Array | None, given: Any) -> Array:
        if own is None and given is None:
            raise InputError("The model has no times: give times, with one for each datum.")
        times = array_with_gaps("times", own if given is None else given, ndim=1)
        if times.shape != self.data.shape:
            raise InputError(f"times has {len(times)} values, but data has {len(self.data)}.")
        if (wrong := self._observed & ~(times >= 0)).any():
            raise InputError(
                "times count from the start of a test, but "
                f"{self.data_notes.label(int(wrong.argmax()))} has {times[wrong][0]:g}."
            )
        self.error_arguments["times"] = times
        return np.log10(times.clip(min=1e-300))  # time 0 is far from all others

    def _grouped(self, labels: Any, columns: Mapping[str, Any]) -> list[IntArray]:
        """The places of each curve's data that are not missing."""
        if labels is None:
            if not (known := [columns[key] for key in ("test", "name") if key in columns]):
                raise InputError(
                    "The data have no names: give curves, with a label for each datum."
                )
            labels = list(zip(*known, strict=True))
        if np.shape(labels)[:1] != self.data.shape:
            raise InputError(f"curves must have a label for each of the {len(self.data)} data.")
        places = np.flatnonzero(self._observed)
        rows = np.array(labels).astype(str).reshape(len(self.data), -1)[places]
        groups = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        return np.split(
            places[np.argsort(groups, kind="stable")], np.bincount(groups).cumsum()[:-1]
        )

    def _decompose(self, length: float) -> _Modes:
        blocks, strengths = [], []
        for curve in self._curves:
            sd, sizes = self._sd[curve], self._factors[curve] / self._sd[curve]
            smooth = _correlation(self._decades[curve], length) * np.outer(sizes, sizes)
            values, vectors = np.linalg.eigh(smooth)
            blocks.append(vectors.T / sd)
            strengths.append(values.clip(min=0))
        entries = np.concatenate([block.ravel() for block in blocks])
        columns = np.concatenate([np.tile(curve, len(curve)) for curve in self._curves])
        ends = np.cumsum([0, *(len(curve) for curve in self._curves for _ in curve)])
        shape = self._count, len(self.data)
        into = sparse.csr_array((entries, columns, ends), shape)
        return _Modes(into, into.T.tocsr(), np.concatenate(strengths), blocks)

    def _smooth_sd(self, theta: Theta | None) -> float:
        return value_of(self._scales[0], theta) * value_of(self._curve_sd, theta)

    def smooth_covariance(self, times: Array, theta: Theta | None = None) -> Array:
        """That of the smooth error at `times` in a new observation well, in data units²."""
        decades, length = np.log10(times.clip(min=1e-300)), value_of(self._length, theta)
        return self._smooth_sd(theta) ** 2 * _correlation(decades, length)

    def _at(self, theta: Theta | None) -> tuple[_Modes, Array]:
        """The modes, and the variance of each."""
        modes = self._modes(value_of(self._length, theta))
        return modes, self._scale(theta) ** 2 + self._smooth_sd(theta) ** 2 * modes.strengths

    def noise_sd(self, theta: Theta | None = None) -> Array:
        """The size of each datum's whole error, in the data's units."""
        return np.hypot(super().noise_sd(theta), self._smooth_sd(theta) * self._factors)

    def linearize(self, predicted: Array, theta: Theta | None = None) -> Misfit:
        residual, (modes, variances) = self._excess(predicted), self._at(theta)

        def curvature(change: Array) -> Array:
            return modes.back @ (modes.into @ change / variances)

        gradient = curvature(residual)
        determinant = float(np.log(variances).sum()) if self.hyperparameters else 0.0
        return Misfit((float(residual @ gradient) + determinant) / 2, gradient, curvature)

    def standard_residuals(self, predicted: Array, theta: Theta | None = None) -> Residuals:
        """The data minus `predicted`, whitened by the symmetric root, which keeps their places."""
        modes, variances = self._at(theta)
        parts = modes.into @ -self._excess(predicted)
        precision = np.where(self._observed, modes.back.power(2) @ (1 / variances), 1.0)
        alone = modes.back @ (parts / variances) / np.sqrt(precision)
        return Residuals(self._sd * (modes.back @ (parts / np.sqrt(variances))), alone, np.zeros(0))

    def leaving_out(self, groups: IntArray) -> Leaving:
        pieces = [by_size(groups[curve], np.arange(len(curve))) for curve in self._curves]
        ends = np.cumsum([len(curve) for curve in self._curves])[:-1]

        def at(predicted: Array, theta: Theta) -> LeftOut:
            (modes, variances), blocks = self._at(theta), []
            each = zip(self._curves, pieces, modes.blocks, np.split(variances, ends), strict=True)
            for curve, rows, into, own in each:
                root = into.T / np.sqrt(own)
                blocks += [(curve[places], root[places] @ root[places].mT) for places in rows]
            return NormalGroups(self.data, blocks).at(self.linearize(predicted, theta).gradient)

        return at

    def _random_errors(self, generator: np.random.Generator, theta: Theta | None) -> Array:
        modes, variances = self._at(theta)
        parts = np.sqrt(variances) * generator.standard_normal(len(variances))
        return self._sd**2 * (modes.back @ parts)

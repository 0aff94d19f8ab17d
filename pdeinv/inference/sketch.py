"""The model's derivative at a point, in the few combinations of the data that inform the field."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import SolveError, retried
from pdeinv.inference.laplace import affordable_rank, spectrum
from pdeinv.inference.posterior import Evaluation, Posterior
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.streams import RandomStream

_MOST_DIRECTIONS = 1000
# The least eigenvalue that is sought. The first narrows a standard deviation by 2%. The second is
# for few data, where it is cheap, and for a linear model, where nothing else is approximate.
_CUT, _FINE_CUT, _FEW_DATA = 0.05, 1e-4, 64
_SPARE = 8  # directions beyond the number of data, for those that rounding spoils
_NUDGE = 1e-6


def flat(values: Any) -> Array:
    """Values in one row, also if there are several unknowns."""
    if isinstance(values, Mapping):
        return np.concatenate([flat(values[name]) for name in sorted(values)])
    return np.ravel(values)


def shaped(row: Array, like: Any) -> Any:
    """The reverse of `flat`."""
    if not isinstance(like, Mapping):
        return row.reshape(np.shape(like))
    names = sorted(like)
    parts = np.split(row, np.cumsum([flat(like[name]).size for name in names])[:-1])
    return {name: shaped(parts[names.index(name)], like[name]) for name in like}


def misfit_slopes(
    posterior: Posterior, predicted: Any, theta: Theta
) -> tuple[Array, Callable[[Array], Array]]:
    """Φ's gradient in the `flat` data, and its curvature: by differences, if it gives none."""
    likelihood = posterior.likelihood_adapter
    local = likelihood.linearize(predicted, theta)
    gradient, centre = flat(local.gradient), flat(predicted)

    def curvature(change: Array) -> Array:
        if local.curvature is not None:
            return flat(local.curvature(shaped(change, predicted)))
        if not change.any():
            return change
        step = _NUDGE * (np.abs(centre).max() or 1.0) / np.abs(change).max()
        moved = likelihood.linearize(shaped(centre + step * change, predicted), theta)
        return (flat(moved.gradient) - gradient) / step

    return gradient, curvature


class Sketch(NamedTuple):
    """The data change by Yᵀ(B δu + E δy), for changes of the field u and the model's scores y.

    Attributes:
        patterns: Y, whose rows are orthonormal in the likelihood's curvature.
        of_values, of_entries: B, with this rank's `flat` columns, and E.
        cut: Whether the data inform more directions than could be kept.
    """

    patterns: Array
    of_values: Array
    of_entries: Array
    cut: bool


class _Tapped:
    """The Gauss–Newton Hessian, which keeps what passes through it on the way."""

    def __init__(self, point: Evaluation) -> None:
        self.posterior, self._point = point.posterior, point
        self._curvature = misfit_slopes(point.posterior, point.predicted, point.theta)[1]
        self.passed: list[tuple[Array, ...]] = []

    def secant(self, direction: Array, step: float) -> Array:
        moved = self.posterior.evaluate(self._point.noise + step * direction, self._point.theta)
        return (flat(moved.predicted) - flat(self._point.predicted)) / step

    def jacobian(self, direction: Array) -> Array:
        if self._point.has_jacobian:
            return flat(self._point.jacobian(direction))
        length = self.posterior.noise.dot(direction, direction) ** 0.5
        return self.secant(direction, _NUDGE / (length or 1.0))

    def hessian(self, direction: Array) -> Array:
        weights = self._curvature(change := retried(lambda: self.jacobian(direction)))
        on_data = shaped(weights, self._point.predicted)
        of_values, of_entries = retried(lambda: self._point.model_adjoint(on_data))
        self.passed.append((change.copy(), weights, flat(of_values).copy(), of_entries))
        return self._point.prior_adjoint(of_values, of_entries)

    def is_linear(self, direction: Array) -> bool:
        change = self.jacobian(direction)
        return bool(abs(self.secant(direction, 0.1) - change).max() <= 1e-5 * abs(change).max())


def most_directions(layout: NoiseLayout) -> int:
    """Each is held several times over, and B may be twice as wide as the noise."""
    return min(_MOST_DIRECTIONS, affordable_rank(layout) // 2)


def sketch(point: Evaluation) -> Sketch:
    """Each direction costs one action of the model's derivative, and one of its adjoint."""
    layout, stream, tapped = point.posterior.noise, RandomStream(0), _Tapped(point)
    data = flat(point.predicted).size
    fine = data <= _FEW_DATA
    with suppress(SolveError):
        fine = fine or tapped.is_linear(stream.white_noise(layout))
    cut, most = _FINE_CUT if fine else _CUT, most_directions(layout)
    scales = spectrum(tapped, stream, min(most, data + _SPARE), cut)[1]
    changes, weights, of_values, of_entries = map(np.array, zip(*tapped.passed, strict=True))
    overlaps = changes @ weights.T
    values, vectors = np.linalg.eigh((overlaps + overlaps.T) / 2)
    kept = values > max(cut / 10, 1e-13 * values[-1])
    mixing = (vectors[:, kept] / np.sqrt(values[kept])).T
    full = most < min(data, layout.size) and (scales**-2 - 1 > _CUT).sum() > 0.9 * most
    return Sketch(mixing @ changes, mixing @ of_values, mixing @ of_entries, bool(full))

"""Partial centring: a change of variables that lets hyperparameters move with the data held."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array
from pdeinv.inference.posterior import Evaluation
from pdeinv.inference.preconditioner import Preconditioner
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.ranks import sum_over
from pdeinv.samplers.curvature import principal_directions

_PULL_OF_PRIOR = 2.0  # the weight of how far a change of a score carries ξ through its prior
_RIDGE = 0.5
_MOST_DIRECTIONS, _FEWEST_PROBES = 30, 100


class Centred(NamedTuple):
    """`Centring.apply` at one point.

    Attributes:
        shift: ξ − y.
        factors, coordinates: For each score, e^((η − η̄)b) and its result, in B's eigenvectors.
    """

    shift: Array
    log_jacobian: float
    factors: Array
    coordinates: Array


@dataclass(frozen=True, eq=False)
class Centring:
    """ξ = y + Vᵀ(Π e^((η − η̄)B) − I)Vy, with a symmetric B for each absorbed score η.

    The data tie the directions V of ξ to the scores along a curve, which no Gaussian follows.
    In y the tie is nearly straight. V is small, so the sampler stays dimension-robust.

    Attributes:
        rows: V, followed by the unit vector of each score.
        middles: η̄.
        rates, axes: The eigenvalues b of each B, and its eigenvectors as columns.
    """

    layout: NoiseLayout
    rows: Array
    middles: Array
    rates: Array
    axes: Array

    def _split(self, vector: Array) -> tuple[Array, Array]:
        projected, rank = sum_over(self.layout.comm, self.rows @ vector), self.rates.shape[1]
        return projected[:rank], projected[rank:]

    def apply(self, position: Array) -> Centred:
        start, scores = self._split(position)
        exponents = (scores - self.middles)[:, None] * self.rates
        factors, coordinates, current = np.exp(exponents), np.empty_like(exponents), start
        for index, axes in enumerate(self.axes):
            coordinates[index] = factors[index] * (current @ axes)
            current = axes @ coordinates[index]
        shift = (current - start) @ self.rows[: len(start)]
        return Centred(shift, float(exponents.sum()), factors, coordinates)

    def pull_back(self, at: Centred, gradient: Array, jacobian: bool = True) -> Array:
        """The gradient in y of a function of ξ, less that of the log-Jacobian if `jacobian`."""
        start = current = self._split(gradient)[0]
        of_scores = -self.rates.sum(axis=1) * jacobian
        for index in reversed(range(len(self.axes))):
            turned = current @ self.axes[index]
            of_scores[index] += turned @ (self.rates[index] * at.coordinates[index])
            current = self.axes[index] @ (at.factors[index] * turned)
        return gradient + np.concatenate([current - start, of_scores]) @ self.rows

    def position(self, noise: Array) -> Array:
        """The y of a ξ."""
        start, scores = self._split(noise)
        current, factors = start, np.exp((self.middles - scores)[:, None] * self.rates)
        for axes, factor in zip(self.axes[::-1], factors[::-1], strict=True):
            current = axes @ (factor * (current @ axes))
        return noise + (current - start) @ self.rows[: len(start)]

    def carry(self, noise: Array, gradients: Array) -> tuple[Array, Array]:
        """The y of a ξ, and rows of gradients there with respect to y."""
        position = self.position(noise)
        at = self.apply(position)
        return position, np.array([self.pull_back(at, row, jacobian=False) for row in gradients])

    def save(self, stored: ArrayStore) -> None:
        stored.put("sampler.centring", self.rows.T, self.layout.space)
        stored.put("sampler.centring_axes", self.axes)
        stored.notes["centring"] = [self.middles.tolist(), self.rates.tolist()]

    @classmethod
    def restore(cls, stored: ArrayStore, layout: NoiseLayout) -> Centring:
        rows = np.ascontiguousarray(stored.scattered("sampler.centring", layout.space).T)
        middles, rates = map(np.array, stored.notes["centring"])
        return cls(
            layout, rows, middles, rates, stored.shared("sampler.centring_axes", layout.comm)
        )


@dataclass
class CentringFit:
    """Chooses each B so that a change of its score, at fixed y, changes the data least.

    Attributes:
        rows: As `Centring` has them; the last `scores` are unit vectors.
        samples: Pairs of a state and a curvature probe there, each multiplied by `rows`.
    """

    layout: NoiseLayout
    rows: Array
    scores: int
    samples: list[Array] = field(default_factory=list)

    @classmethod
    def about(cls, layout: NoiseLayout, root: Array, units: Array) -> CentringFit | None:
        """For the directions of ξ in which the curvature RᵀR outweighs the prior, if any."""
        _, informed = principal_directions(layout, root * (1 - units.sum(axis=0)), 1.0)
        rows = np.vstack([informed[:_MOST_DIRECTIONS], units])
        return cls(layout, rows, len(units)) if len(informed) else None

    def add(self, noise: Array, probes: Array) -> None:
        state, *seen = sum_over(self.layout.comm, np.vstack([noise, probes]) @ self.rows.T)
        self.samples += [np.array([state, probe]) for probe in seen]

    def fitted(self) -> Centring | None:
        """By least squares. None if the samples are too few."""
        if len(self.samples) < _FEWEST_PROBES:
            return None
        samples, rank = np.array(self.samples), len(self.rows) - self.scores
        states, probes = samples[:, 0, :rank], samples[:, 1, :rank]
        first, second = np.triu_indices(rank)
        basis = np.zeros((len(first), rank, rank))  # of the symmetric matrices
        basis[np.arange(len(first)), first, second] = 1
        basis[np.arange(len(first)), second, first] = 1
        flat = basis.reshape(len(first), -1)
        effects = (probes[:, :, None] * states[:, None, :]).reshape(len(samples), -1) @ flat.T
        spread = _PULL_OF_PRIOR * states.T @ states + _RIDGE * len(samples) * np.eye(rank)
        normal = effects.T @ effects + (basis @ spread).reshape(flat.shape) @ flat.T
        weights = np.linalg.solve(normal, -effects.T @ samples[:, 1, rank:])
        rates, axes = np.linalg.eigh(np.tensordot(weights.T, basis, 1))
        return Centring(self.layout, self.rows, samples[:, 0, rank:].mean(axis=0), rates, axes)

    def save(self, stored: ArrayStore) -> None:
        stored.put("sampler.centring_fit", self.rows.T, self.layout.space)
        stored.put("sampler.centring_samples", self.samples)
        stored.notes["centring_fit"] = self.scores

    @classmethod
    def restore(cls, stored: ArrayStore, layout: NoiseLayout) -> CentringFit | None:
        if "centring_fit" not in stored.notes:
            return None
        rows = np.ascontiguousarray(stored.scattered("sampler.centring_fit", layout.space).T)
        samples = list(stored.shared("sampler.centring_samples", layout.comm))
        return cls(layout, rows, stored.notes["centring_fit"], samples)


def centred_laplace(
    point: Evaluation, centring: Centring | None, rows: Array, cut: float
) -> Preconditioner:
    """The Gaussian with the gradient at a state and the Hessian RᵀR, once both are centred."""
    layout, position, gradient = point.posterior.noise, point.noise, point.gradient
    if centring is not None:
        position, rows = centring.carry(position, np.vstack([gradient, rows]))
        gradient, rows = rows[0], rows[1:]
    values, directions = principal_directions(layout, rows, cut)
    gaussian = Preconditioner(layout, position, directions, (1 + values) ** -0.5)
    centre = (values * gaussian.project(position) - gaussian.project(gradient)) / (1 + values)
    return replace(gaussian, centre=centre @ directions)

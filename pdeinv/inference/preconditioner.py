"""A change of variables that makes a Gaussian approximation of the posterior white."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.ranks import sum_over


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """ξ = m + Sz, with S = I + Vᵀ(s − 1)V.

    S differs from I in a few directions only, so a kernel that moves z stays dimension-robust.

    Attributes:
        centre: m.
        directions: V, with orthonormal rows.
        scales: s, the standard deviation along each direction.
    """

    layout: NoiseLayout
    centre: Array
    directions: Array
    scales: Array

    def project(self, vector: Array) -> Array:
        return sum_over(self.layout.comm, self.directions @ vector)

    def stretch(self, vector: Array, power: float = 1.0) -> Array:
        """(S^power − I) vector."""
        return ((self.scales**power - 1) * self.project(vector)) @ self.directions

    def position(self, noise: Array) -> Array:
        """The z of a ξ."""
        deviation = noise - self.centre
        return deviation + self.stretch(deviation, -1)

    def including(self, direction: Array, scale: float) -> Preconditioner:
        """With one more direction: the part of a unit vector that the others leave out."""
        for _ in range(2):
            direction = direction - self.project(direction) @ self.directions
        length = self.layout.dot(direction, direction) ** 0.5
        if length < 1e-6:
            return self
        directions = np.vstack([self.directions, direction / length])
        return replace(self, directions=directions, scales=np.append(self.scales, scale))

    def save(self, stored: ArrayStore, name: str = "preconditioner") -> None:
        vectors = np.vstack([self.centre, self.directions])
        stored.put(f"sampler.{name}", vectors.T, self.layout.space)
        stored.notes[name] = self.scales.tolist()

    @classmethod
    def restore(
        cls, stored: ArrayStore, layout: NoiseLayout, name: str = "preconditioner"
    ) -> Preconditioner:
        vectors = np.ascontiguousarray(stored.scattered(f"sampler.{name}", layout.space).T)
        return cls(layout, vectors[0], vectors[1:], np.array(stored.notes[name]))

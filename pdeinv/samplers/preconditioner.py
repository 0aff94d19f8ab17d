"""A change of variables that makes a Gaussian approximation of the posterior white."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pdeinv.arrays import Array
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """ξ = m + Σ ηₖdₖ + Sz, with S = I + Vᵀ(s − 1)V.

    S differs from I in a few directions only, so a kernel that moves z stays dimension-robust.

    Attributes:
        centre: m.
        directions: V, with orthonormal rows.
        scales: s, the standard deviation along each direction.
        slopes: dₖ, how the centre follows the normal score ηₖ of a hyperparameter.
    """

    layout: NoiseLayout
    centre: Array
    directions: Array
    scales: Array
    slopes: Mapping[str, Array] = field(default_factory=dict)

    def project(self, vector: Array) -> Array:
        return sum_over(self.layout.comm, self.directions @ vector)

    def stretch(self, vector: Array, power: float = 1.0) -> Array:
        """(S^power − I) vector."""
        return ((self.scales**power - 1) * self.project(vector)) @ self.directions

    def centre_at(self, scores: Mapping[str, float]) -> Array:
        return sum((scores[name] * slope for name, slope in self.slopes.items()), self.centre)

    def position(self, noise: Array, scores: Mapping[str, float]) -> Array:
        """The z of a ξ."""
        deviation = noise - self.centre_at(scores)
        return deviation + self.stretch(deviation, -1)

    def save(self, snapshot: Snapshot) -> None:
        vectors = np.vstack([self.centre, *self.slopes.values(), self.directions])
        snapshot.put("sampler.preconditioner", vectors.T, self.layout.space)
        snapshot.notes["preconditioner"] = {
            "scales": self.scales.tolist(),
            "slopes": list(self.slopes),
        }

    @classmethod
    def restore(cls, snapshot: Snapshot, layout: NoiseLayout) -> Preconditioner:
        notes = snapshot.notes["preconditioner"]
        vectors = np.ascontiguousarray(snapshot.get("sampler.preconditioner", layout.space).T)
        slopes = dict(zip(notes["slopes"], vectors[1:], strict=False))
        return cls(
            layout, vectors[0], vectors[1 + len(slopes) :], np.array(notes["scales"]), slopes
        )

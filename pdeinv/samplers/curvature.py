"""The Gauss–Newton Hessian averaged over many states, where that at any one of them misleads."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array
from pdeinv.core.errors import SolveError
from pdeinv.inference.laplace import affordable_rank
from pdeinv.inference.posterior import Evaluation
from pdeinv.inference.preconditioner import Preconditioner
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.streams import RandomStream

PROBES = 8  # at each state
_MOST_DIRECTIONS = 100


def curvature_probes(point: Evaluation, stream: RandomStream, count: int) -> Array:
    """Random rows whose covariance is the Gauss–Newton Hessian at a point."""
    probes = np.array([point.curvature_probe(stream.shared()) for _ in range(count)])
    if not math.isfinite(point.posterior.noise.dot(probes.ravel(), probes.ravel())):
        raise SolveError("The curvature is not finite.")
    return probes


def principal_directions(layout: NoiseLayout, rows: Array, cut: float) -> tuple[Array, Array]:
    """The eigenvalues of RᵀR above `cut`, largest first, and its eigenvectors as rows."""
    values, vectors = np.linalg.eigh(sum_over(layout.comm, rows @ rows.T))
    # Far below the largest, eigenvectors found through RRᵀ are no longer orthogonal.
    kept = np.flatnonzero(values > max(cut, 1e-13 * values.max(initial=0)))[::-1]
    directions = (vectors[:, kept] / np.sqrt(values[kept])).T @ rows
    overlap = np.linalg.cholesky(sum_over(layout.comm, directions @ directions.T))
    return values[kept], np.linalg.inv(overlap) @ directions


@dataclass
class AveragedCurvature:
    """F, the mean of ggᵀ over probes g whose covariance is the Hessian at their state.

    Attributes:
        rows: R, with RᵀR the sum of ggᵀ but for its least eigenvalues.
        total: The sum of the states, each counted once for each of its probes.
    """

    layout: NoiseLayout
    rows: Array
    total: Array
    count: int = 0

    @classmethod
    def empty(cls, layout: NoiseLayout) -> AveragedCurvature:
        return cls(layout, np.zeros((0, layout.local_size)), np.zeros(layout.local_size))

    @property
    def root(self) -> Array:
        """R with RᵀR = F."""
        return self.rows / math.sqrt(max(self.count, 1))

    def add(self, position: Array, probes: Array) -> None:
        self.rows = np.vstack([self.rows, probes])
        self.total = self.total + len(probes) * position
        self.count += len(probes)
        most = min(_MOST_DIRECTIONS, affordable_rank(self.layout) // 2)
        if len(self.rows) > 2 * most:
            values, directions = principal_directions(self.layout, self.rows, 0.0)
            self.rows = np.sqrt(values[:most, None]) * directions[:most]

    def preconditioner(
        self, weight: float, cut: float, also: Array | None = None
    ) -> Preconditioner:
        """The Gaussian about the states' mean whose precision is I + weight·F.

        Args:
            cut: F's eigenvalues below this are left out.
            also: A row g for which ggᵀ is added to F.
        """
        rows = self.root if also is None else np.vstack([self.root, also])
        values, directions = principal_directions(self.layout, rows, cut)
        values, directions = values[:_MOST_DIRECTIONS], directions[:_MOST_DIRECTIONS]
        # Elsewhere the mean of a few states is mere noise, whose norm grows with the mesh.
        centre = sum_over(self.layout.comm, directions @ self.total) / max(self.count, 1)
        scales = (1 + weight * values) ** -0.5
        return Preconditioner(self.layout, centre @ directions, directions, scales)

    def save(self, stored: ArrayStore) -> None:
        stored.put("sampler.curvature", np.vstack([self.total, self.rows]).T, self.layout.space)
        stored.notes["curvature"] = self.count

    @classmethod
    def restore(cls, stored: ArrayStore, layout: NoiseLayout) -> AveragedCurvature:
        rows = np.ascontiguousarray(stored.scattered("sampler.curvature", layout.space).T)
        return cls(layout, rows[1:], rows[0], stored.notes["curvature"])

"""The Hessian on a growing subspace: Lanczos's method with full reorthogonalisation."""

import math
from typing import Protocol

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.ranks import sum_over


class Curved(Protocol):
    """A point with the action of the misfit's Hessian there, such as an `Evaluation`."""

    posterior: Posterior

    def hessian(self, direction: Array) -> Array: ...


class Subspace:
    """Orthonormal rows Q, and QHQᵀ for the misfit's Hessian H at a point."""

    def __init__(self, point: Curved, capacity: int) -> None:
        self._point, self._layout = point, point.posterior.noise
        self._capacity = min(capacity, self._layout.size)
        self._rows = np.empty((self._capacity, self._layout.local_size))
        self._projected = np.zeros((self._capacity, self._capacity))
        self.size = 0

    @property
    def full(self) -> bool:
        return self.size == self._capacity

    @property
    def basis(self) -> Array:
        return self._rows[: self.size]

    def norm(self, vector: Array) -> float:
        return math.sqrt(self._layout.dot(vector, vector))

    def split(self, vector: Array) -> tuple[Array, Array]:
        """A vector's coordinates in the subspace, and the rest of it."""
        coordinates = np.zeros(self.size)
        for _ in range(2):  # once is not enough in floating point
            part = sum_over(self._layout.comm, self.basis @ vector)
            coordinates, vector = coordinates + part, vector - part @ self.basis
        return coordinates, vector

    def add(self, vector: Array) -> Array:
        """Take in a vector orthogonal to the subspace; return what H makes of it outside."""
        row = self._rows[self.size] = vector / self.norm(vector)
        self.size += 1
        coordinates, rest = self.split(self._point.hessian(row))
        self._projected[self.size - 1, : self.size] = coordinates
        return rest

    def eigen(self) -> tuple[Array, Array]:
        """The eigenvalues of QHQᵀ, largest first, and its eigenvectors as columns."""
        values, vectors = np.linalg.eigh(self._projected[: self.size, : self.size], UPLO="L")
        return values[::-1], vectors[:, ::-1]

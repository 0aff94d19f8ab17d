"""Correcting a preconditioner from warm-up draws, where the curvature at one point misleads."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array
from pdeinv.inference.preconditioner import Preconditioner
from pdeinv.samplers.state import State

_PRIOR_DRAWS = 8.0  # the weight of the present preconditioner


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(min=1e-300) ** exponent) @ vectors.T


@dataclass
class CovarianceFit:
    """Sums over a stretch of warm-up, of the draws z and of the gradients g of −ln density.

    The new covariance M solves M Cov(g) M = Cov(z), which minimises the Fisher divergence. For a
    Gaussian it is exact after few draws, since the two sampling errors cancel.
    """

    gaussian: Preconditioner
    count: int
    sums: Array  # (2, entries)
    products: Array  # (2, rank, rank), in the preconditioner's directions

    @classmethod
    def empty(cls, gaussian: Preconditioner) -> CovarianceFit:
        rank, entries = gaussian.directions.shape
        return cls(gaussian, 0, np.zeros((2, entries)), np.zeros((2, rank, rank)))

    def add(self, state: State) -> None:
        self.count += 1
        for row, vector in enumerate([state.position, state.position + state.gradient]):
            coordinates = self.gaussian.project(vector)
            self.sums[row] += vector
            self.products[row] += np.outer(coordinates, coordinates)

    def fitted(self) -> Preconditioner:
        old, means = self.gaussian, self.sums / self.count
        centres = [old.project(mean) for mean in means]
        draws, gradients = (
            products - self.count * np.outer(centre, centre) + _PRIOR_DRAWS * np.eye(len(centre))
            for products, centre in zip(self.products, centres, strict=True)
        )
        root, inverse_root = _power(gradients, 0.5), _power(gradients, -0.5)
        covariance = inverse_root @ _power(root @ draws @ root, 0.5) @ inverse_root
        middle = means[0] - means[1] - (covariance @ centres[1] - centres[1]) @ old.directions
        variances, rotation = np.linalg.eigh(covariance * np.outer(old.scales, old.scales))
        return replace(
            old,
            centre=old.centre + middle + old.stretch(middle),
            directions=rotation.T @ old.directions,
            scales=np.sqrt(variances.clip(min=1e-14)),
        )

    def save(self, stored: ArrayStore) -> None:
        stored.notes["window"] = self.count
        stored.put("sampler.window_sums", self.sums.T, self.gaussian.layout.space)
        stored.put("sampler.window_products", self.products)

    @classmethod
    def restore(cls, stored: ArrayStore, gaussian: Preconditioner) -> CovarianceFit:
        sums = np.ascontiguousarray(
            stored.scattered("sampler.window_sums", gaussian.layout.space).T
        )
        products = stored.shared("sampler.window_products", gaussian.layout.comm)
        return cls(gaussian, stored.notes["window"], sums, products)

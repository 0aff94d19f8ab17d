"""The maps from the reference cell to many cells at once. An array's last axis counts cells."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.parallel.backend import basix

ROUNDING = 8 * np.finfo(float).eps
_NEWTON_STEPS = 12


def batches(count: int, size: int = 2**14) -> Iterator[slice]:
    """Slices of `count` items, short enough that the arrays of one stay in the cache."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def cofactors(jacobian: Array, column: int) -> Array:
    """det J times the gradient of one reference coordinate, for J of shape (dim, dim, ...)."""
    if len(jacobian) == 1:
        return np.ones_like(jacobian[0])
    if len(jacobian) == 2:
        x, y = jacobian[:, 1 - column]
        return np.array([-y, x] if column else [y, -x])
    u, v = jacobian[:, column - 2], jacobian[:, column - 1]
    return np.array([u[i - 2] * v[i - 1] - u[i - 1] * v[i - 2] for i in range(3)])


def determinant(jacobian: Array) -> Array:
    return (jacobian[:, 0] * cofactors(jacobian, 0)).sum(axis=0)


def inverse(jacobian: Array) -> Array:
    return np.array([cofactors(jacobian, k) for k in range(len(jacobian))]) / determinant(jacobian)


class CellMaps:
    """Cells as the images of a reference cell, whose coordinates are called ξ.

    Args:
        points: Coordinates, a row for each node.
        nodes: A row for each cell, with the corners first.
        element: The Basix element of the geometry.
        order: The element's node for each column of `nodes`, if they are in another order.

    Attributes:
        corners: ξ of the corners, as columns.
        slopes: The gradient in ξ of each of the `levels`.
        rounding: How far a node may be from where it was meant to be.
    """

    def __init__(
        self, points: Array, nodes: IntArray, element: Any, order: Any = slice(None)
    ) -> None:
        self.axes, self.nodes = np.ascontiguousarray(points.T, dtype=float), nodes
        self.element, self._order = element, order
        self.dim = dim = len(self.axes)
        self.corners = element.points[order][: len(basix.geometry(element.cell_type))].T
        self.centre = self.corners.mean(axis=1, keepdims=True)
        self.is_simplex = self.corners.shape[1] == dim + 1
        self.slopes = np.vstack([np.eye(dim), -np.ones(dim) if self.is_simplex else -np.eye(dim)])
        self.rounding = ROUNDING * np.abs(points).max(initial=0)

    def levels(self, xi: Array) -> Array:
        """A linear function for each facet, which is 0 on it and rises to 1 across the cell."""
        return self.slopes @ xi + (self.slopes.sum(axis=1, keepdims=True) < 0)

    def offsets(self, cells: Any) -> tuple[Array, Array]:
        """The first node of each cell, and all its nodes from there, which keeps UTM's digits."""
        x = self.axes.take(self.nodes[cells].T, axis=1)
        return x[:, 0], x - x[:, :1]

    def jacobians(self, offsets: Array, xi: Array) -> Array:
        """dx/dξ at the same points in every cell, with the shape (dim, dim, points, cells)."""
        return self._basis(xi)[1:] @ offsets[:, None]

    def at(self, cells: IntArray, xi: Array) -> tuple[Array, Array]:
        """x and dx/dξ at one point in each cell."""
        origin, offsets = self.offsets(cells)
        x, jacobian = self._map(offsets, xi)
        return origin + x, jacobian

    def pull_back(self, cells: IntArray, x: Array) -> tuple[Array, Array]:
        """The `levels` of one point for each cell, and their rounding errors. NaN means far off."""
        origin, offsets = self.offsets(cells)
        xi = np.tile(self.centre, len(cells))
        with np.errstate(all="ignore"):
            for _ in range(2 if self.nodes.shape[1] == self.dim + 1 else _NEWTON_STEPS):
                reached, jacobian = self._map(offsets, xi)
                gradients = inverse(jacobian)
                step = (gradients * (x - origin - reached)).sum(axis=1)
                xi = np.nan_to_num(xi + step).clip(-0.5, 1.5)
            errors = self.rounding * np.abs(np.tensordot(self.slopes, gradients, 1)).sum(axis=1)
            settled = np.abs(step).max(axis=0) < 1e-6 + errors.max(axis=0)
        return np.where(settled, self.levels(xi), np.nan), errors

    def _map(self, offsets: Array, xi: Array) -> tuple[Array, Array]:
        values = np.einsum("xkc,dck->xdc", offsets, self._basis(xi))
        return values[:, 0], values[:, 1:]

    def _basis(self, xi: Array) -> Array:
        """The value, then each derivative, by point and node."""
        points = np.ascontiguousarray(xi.T, dtype=self.element.dtype)
        return self.element.tabulate(1, points)[..., self._order, 0]

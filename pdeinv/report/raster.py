"""Fields on a mesh, sampled at the centres of a regular grid of pixels."""

import itertools

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.core.mesh_data import MeshData

_CHUNK_ROWS = 500_000
# The corners of the simplices that fill a cell, in VTK's order.
_SIMPLICES = {
    "quad": [[0, 1, 2], [0, 2, 3]],
    "hexahedron": [[0, a, b, 6] for a, b in itertools.pairwise([1, 2, 3, 7, 4, 5, 1])],
}


class Raster:
    """`count` pixels along each axis, or a number for each, of the box with the corners `bounds`.

    An image's axes are (z, y, x), as far as they exist, and y falls from row to row.

    Attributes:
        axes: The pixels' centres along x, y and z, in the image's order.
    """

    def __init__(self, mesh: MeshData, bounds: Array, count: int | IntArray) -> None:
        pieces = np.array(_SIMPLICES.get(mesh.cell_type, [range(mesh.cells.shape[1])]))
        dim = mesh.points.shape[1]
        if pieces.shape[1] != dim + 1:
            raise InputError("A curve or surface in space has no image: open fields.xdmf instead.")
        start, end = bounds.copy()
        start[1:2], end[1:2] = bounds[1, 1:2], bounds[0, 1:2]
        counts = np.broadcast_to(count, dim)
        limits = zip(start, end, counts, strict=True)
        self.axes = [first + (np.arange(n) + 0.5) / n * (last - first) for first, last, n in limits]
        self._mesh, self._shape = mesh, tuple(counts[::-1])
        simplices = mesh.cells[:, pieces].reshape(-1, dim + 1)
        self._corners = ((mesh.points - start) / (end - start) * counts - 0.5)[simplices]
        self._pixels, owners, self._weights = _cover(self._corners, counts)
        self._nodes, self._cells = simplices[owners], owners // len(pieces)
        self._simplices, self._pieces = simplices, len(pieces)

    def image(self, values: Array, location: str) -> Array:
        """Values at "nodes" or in "cells", with NaN outside. Columns become a leading axis."""
        if location == "nodes":
            sampled = np.einsum("pk,pk...->p...", self._weights, values[self._nodes])
        else:
            sampled = values[self._cells]
        image = np.full((*values.shape[1:], np.prod(self._shape)), np.nan)
        image[..., self._pixels] = sampled.T
        return image.reshape(*values.shape[1:], *self._shape)

    def at_nodes(self, values: Array) -> Array:
        """The volume-weighted mean of the cells around each node, for each column."""
        volumes = np.abs(np.linalg.det(self._corners[:, 1:] - self._corners[:, :1]))

        def around(weights: Array) -> Array:
            repeated = np.repeat(weights, self._simplices.shape[1])
            return np.bincount(self._simplices.ravel(), repeated, len(self._mesh.points))

        sums = [around(volumes * np.repeat(column, self._pieces)) for column in values.T]
        return np.column_stack(sums) / around(volumes)[:, None]


def _cover(corners: Array, counts: IntArray) -> tuple[IntArray, IntArray, Array]:
    """The pixels inside simplices given in pixel units, each with a simplex and its weights."""
    dim = corners.shape[2]
    first = np.ceil(corners.min(axis=1) - 1e-9).clip(0, counts).astype(np.int64)
    spans = np.floor(corners.max(axis=1) + 1e-9).clip(-1, counts - 1).astype(np.int64) + 1 - first
    hit, along = np.flatnonzero((spans > 0).all(axis=1)), counts.argmax()
    corners, first, spans = corners[hit], first[hit], spans[hit]
    lengths, spans[:, along] = spans[:, along].copy(), 1
    sizes, strides = spans.prod(axis=1), np.cumprod([1, *counts[:-1]])
    ends, total = np.cumsum(sizes), int(sizes.sum())
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    gradients = np.dstack([-inverses.sum(axis=2), inverses])  # of each corner's weight
    owners, weights = np.full(counts.prod(), -1), np.zeros((counts.prod(), dim + 1))
    # Each simplex takes one stretch from each row of pixels in its bounding box.
    for start in range(0, total, _CHUNK_ROWS):
        rows = np.arange(start, min(start + _CHUNK_ROWS, total))
        simplex = np.searchsorted(ends, rows, side="right")
        rest, pixel = rows - (ends - sizes)[simplex], first[simplex]
        for axis in range(dim):
            rest, offset = np.divmod(rest, spans[simplex, axis])
            pixel[:, axis] += offset
        shares = np.einsum("pd,pdk->pk", pixel - corners[simplex, 0], gradients[simplex])
        shares[:, 0] += 1
        rates = gradients[simplex, along]
        row, step = _stretches(shares + 1e-9, rates, lengths[simplex])
        flat = (pixel @ strides)[row] + step * strides[along]
        owners[flat] = hit[simplex][row]
        weights[flat] = (shares.take(row, 0) + step[:, None] * rates.take(row, 0)).clip(min=0)
    pixels = np.flatnonzero(owners >= 0)
    return pixels, owners[pixels], weights.take(pixels, 0)


def _stretches(starts: Array, rates: Array, lengths: IntArray) -> tuple[IntArray, IntArray]:
    """Each row, and step below its length, at which no column of start + step·rate is negative."""
    low, high = np.zeros(len(lengths)), lengths - 1.0
    with np.errstate(all="ignore"):
        for start, rate in zip(starts.T, rates.T, strict=True):
            low = np.where(rate > 0, np.maximum(low, np.ceil(-start / rate)), low)
            high = np.where(rate < 0, np.minimum(high, np.floor(-start / rate)), high)
            high[(rate == 0) & (start < 0)] = -1
    sizes = (high + 1 - low).clip(min=0).astype(np.int64)
    row = np.repeat(np.arange(len(sizes)), sizes)
    return row, low[row].astype(np.int64) + np.arange(len(row)) - (np.cumsum(sizes) - sizes)[row]

"""Which cells share a facet, which facets are left as the outline, and the mesh's pieces."""

import numpy as np
import numpy.typing as npt

from pdeinv.core.arrays import Array, IntArray
from pdeinv.fem.cell_maps import batches
from pdeinv.fem.pieces import components

# Corners are numbered as in VTK. All facets of a cell run the same way round, seen from outside.
FACETS = {
    "line": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]],
    "hexahedron": [
        *([0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4]),
        *([1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]),
    ],
}
_TABLE_SIZE = 2**22


class Facets:
    """The facets of all cells, matched by one sort of 64-bit keys.

    Each node gets random whole coordinates. A facet's key is its signed size in these, modulo 2⁶⁴,
    so the cells on its two sides get opposite keys. Among a million cells, two different facets
    share a key with a chance of less than one in a million.

    Args:
        signs: The sign of det J in each cell.

    Attributes:
        clashes: The cells that lie on the same side of a facet as another, once for each facet.
        crowded: The same for the facets that have more than two cells.
        cells, sides, nodes: For each facet of the outline its cell, its number there, its corners.
    """

    def __init__(self, corners: IntArray, shape: str, signs: npt.NDArray[np.int8]) -> None:
        local = np.array(FACETS[shape])
        random = np.random.default_rng(0).integers(-(2**63), 2**63, (2, corners.max() + 1))
        self._keys = keys = np.empty((len(corners), len(local)), dtype=np.int64)
        for batch in batches(len(corners)):
            sizes = _signed_sizes(random, corners[batch].T, local) * signs[batch]
            keys[batch] = (np.abs(sizes) << 1 | (sizes < 0)).T
        ordered = np.sort(keys, axis=None)
        unsigned = ordered >> 1
        differs = np.concatenate([[True], unsigned[1:] != unsigned[:-1], [True]])
        self.clashes = self._find(ordered[1:][ordered[1:] == ordered[:-1]])[0]
        self.crowded = self._find(ordered[1:-1][~(differs[1:-2] | differs[2:-1])])[0]
        self.cells, self.sides = self._find(ordered[differs[1:] & differs[:-1]])
        self.nodes = corners[self.cells[:, None], local[self.sides]]

    def _find(self, wanted: IntArray) -> tuple[IntArray, IntArray]:
        """The cells and sides of the facets with some sorted keys."""
        keys, found = self._keys.ravel(), wanted
        if len(wanted):
            likely = np.zeros(_TABLE_SIZE, dtype=bool)  # spares most of the binary searches
            likely[wanted >> 32 & _TABLE_SIZE - 1] = True
            found = np.flatnonzero(likely[keys >> 32 & _TABLE_SIZE - 1])
            found = found[wanted[np.searchsorted(wanted[:-1], keys[found])] == keys[found]]
        return np.divmod(found, self._keys.shape[1])

    def pieces(self, centres: Array, normals: Array) -> tuple[int, IntArray]:
        """The number of sets of cells that facets connect, and the set of each cell.

        Args:
            centres, normals: Of the outline's facets, as columns. The normals point outwards, and
                are as long as the facets are large.
        """
        count, width = self._keys.shape
        if len(centres) > 1 and self._has_one_skin(centres, normals):
            return 1, np.zeros(count, dtype=int)
        return components(_pairs(self._keys.ravel() >> 1) // width, count)

    def _has_one_skin(self, centres: Array, normals: Array) -> bool:
        """Whether the outline is one closed surface and some holes, which is quicker to find."""
        rims = nodes = self.nodes
        if nodes.shape[1] > 2:
            following = np.roll(nodes, 1, axis=1)
            rims = np.minimum(nodes, following) << 32 | np.maximum(nodes, following)
        links = _pairs(rims.ravel()) // nodes.shape[1]
        if links.size < nodes.size:
            return False  # it touches itself
        count, surfaces = components(links, len(nodes))
        anchors = np.empty(count, dtype=int)
        anchors[surfaces] = np.arange(len(nodes))
        cones = ((centres - centres[:, anchors[surfaces]]) * normals).sum(axis=0)
        return np.count_nonzero(np.bincount(surfaces, cones) > 0) == 1


def _signed_sizes(random: IntArray, corners: IntArray, local: IntArray) -> IntArray:
    x = random[0].take(corners)
    if local.shape[1] == 1:
        return x * [[-1], [1]]
    if local.shape[1] == 2:
        return x[local[:, 1]] - x[local[:, 0]]
    y = random[1].take(corners)
    a, b, c, d = local.T[np.arange(4) % local.shape[1]]
    return (x[c] - x[a]) * (y[d] - y[b]) - (y[c] - y[a]) * (x[d] - x[b])


def _pairs(keys: IntArray) -> IntArray:
    """The two positions of each key that occurs exactly twice."""
    order = np.argsort(keys)
    ordered = keys[order]
    differs = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])
    first = np.flatnonzero(differs[:-2] & ~differs[1:-1] & differs[2:])
    return np.column_stack([order[first], order[first + 1]])

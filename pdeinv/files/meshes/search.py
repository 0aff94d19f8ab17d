"""Finding every cell that holds one of many points, in a mesh that may overlap itself."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.fem.cell_maps import CellMaps, batches, inverse

ENOUGH_PAIRS = 200_000  # a mesh whose cells all have nodes of their own gives 100 for each
_WAYS = 4
_CROWDED = 8  # boxes of the tree to a cell, beyond which its own box is too coarse a test


def cells_holding(
    maps: CellMaps, points: Array, wanted: Callable[[IntArray, IntArray], Any]
) -> tuple[IntArray, IntArray]:
    """The pairs of a point (a column) and a cell that holds it, to rounding.

    The points are put in a k-d tree, and the cells descend it. Most are gone after a few levels.
    The search may end early once it has `ENOUGH_PAIRS`.

    Args:
        wanted: Marks the pairs of points and cells that are of interest.
    """
    leaves, grid = _leaves(points), _Grid(maps)
    order, ways = leaves.ravel(), leaves.shape[1]
    low = high = points.take(order, axis=1)
    tree: list[tuple[Any, ...]] = []
    while not tree or low.shape[1] > 1:
        packed = np.array(grid.pack(low - maps.rounding, high + maps.rounding))
        tree.append((low, high, *packed.reshape(2, -1, ways)))
        low = reduce(np.minimum, (low[:, k::ways] for k in range(ways)))
        high = reduce(np.maximum, (high[:, k::ways] for k in range(ways)))
        ways = min(_WAYS, low.shape[1])

    found = [np.empty(0, dtype=int)]
    for batch in batches(len(maps.nodes), 2**13):
        cell_low, cell_high = grid.boxes(maps.nodes[batch])
        cells = np.arange(len(cell_low))
        boxes = np.zeros_like(cells)
        for low, high, box_low, box_high in reversed(tree):
            ways = box_low.shape[1]
            gaps = cell_high.take(cells).repeat(ways) - box_low.take(boxes, axis=0).ravel()
            gaps &= box_high.take(boxes, axis=0).ravel() - cell_low.take(cells).repeat(ways)
            near = np.flatnonzero(gaps & grid.guards == grid.guards)
            parents = near // ways
            cells, boxes = cells.take(parents), ways * (boxes.take(parents) - parents) + near
            if len(cells) > _CROWDED * len(cell_low):
                near = _may_meet(maps, batch.start + cells, low, high, boxes)
                cells, boxes = cells[near], boxes[near]
        cells, held = batch.start + cells, order[boxes]
        near = wanted(held, cells)
        cells, held = cells[near], held[near]
        near = _may_meet(maps, cells, points, points, held)
        cells, held = cells[near], held[near]
        for some in batches(len(cells)):
            levels, errors = maps.pull_back(cells[some], points[:, held[some]])
            inside = (levels >= -errors).all(axis=0)
            found.append(np.unique((held[some] * len(maps.nodes) + cells[some])[inside]))
        if sum(map(len, found)) >= ENOUGH_PAIRS:
            break
    return np.divmod(np.unique(np.concatenate(found)), len(maps.nodes))


def _leaves(points: Array) -> IntArray:
    """Rows of a few points, whose halves, quarters, and so on are compact. Some points repeat."""
    count = points.shape[1]
    rows = 2 ** max((count - 1).bit_length() - 3, 0)
    size = rows * -(-count // rows)
    order = (np.arange(size) * count // size)[None]
    while len(order) < rows:
        sample = points[:, order[:, :: max(order.shape[1] // 16, 1)].T]
        widest = np.ptp(sample, axis=1).argmax(axis=0)
        values = points.take(order + points.shape[1] * widest[:, None])
        halves = np.argpartition(values, order.shape[1] // 2, axis=1)
        order = np.take_along_axis(order, halves, axis=1).reshape(2 * len(order), -1)
    return order


class _Grid:
    """Rounds coordinates down and packs them into one integer, each below a guard bit.

    With the guards set in a, they all survive in a − b only if a ≥ b along every axis.
    """

    def __init__(self, maps: CellMaps) -> None:
        bits = min(63 // maps.dim - 1, 40)
        self._shifts = (bits + 1) * np.arange(maps.dim)[:, None]
        self._lowest, self._top = maps.axes.min(axis=1, keepdims=True), 2**bits - 1
        self._scale = self._top / np.ptp(maps.axes, axis=1, keepdims=True)
        self._nodes = self._rounded(maps.axes).sum(axis=0)
        self.guards = (2**bits << self._shifts).sum()

    def _rounded(self, x: Array) -> IntArray:
        return ((x - self._lowest) * self._scale).clip(0, self._top).astype(int) << self._shifts

    def pack(self, low: Array, high: Array) -> tuple[IntArray, IntArray]:
        return self._rounded(low).sum(axis=0), self._rounded(high).sum(axis=0) | self.guards

    def boxes(self, nodes: IntArray) -> tuple[IntArray, IntArray]:
        x = self._nodes.take(nodes.T) & self._top << self._shifts[:, :, None]
        return x.min(axis=1).sum(axis=0), x.max(axis=1).sum(axis=0) | self.guards


def _may_meet(maps: CellMaps, cells: IntArray, low: Array, high: Array, boxes: IntArray) -> Any:
    """Whether no plane along a facet of the cell parts it from the box. `cells` is sorted."""
    is_new = np.diff(cells, prepend=-1) > 0
    origin, offsets = maps.offsets(cells[is_new])
    with np.errstate(all="ignore"):
        inwards = np.tensordot(
            maps.slopes, inverse(maps.jacobians(offsets, maps.centre)[:, :, 0]), 1
        )
    floors = np.einsum("fxc,xkc->fkc", inwards, offsets).min(axis=1)
    floors -= 2 * maps.rounding * np.abs(inwards).sum(axis=1)
    which, near = np.cumsum(is_new) - 1, np.ones(len(cells), dtype=bool)
    start = origin.take(which, axis=1)
    ends = [
        corner.take(boxes, axis=1) - start for corner in ([low] if low is high else [low, high])
    ]
    for normal, floor in zip(inwards, floors, strict=True):
        normal = normal.take(which, axis=1)
        furthest = ends[0] if low is high else np.where(normal < 0, *ends)
        near &= (normal * furthest).sum(axis=0) >= floor[which]
    return near

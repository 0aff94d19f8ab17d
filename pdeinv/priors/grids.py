"""A box around a space's points, and sparse maps from a regular grid in it to those points."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pdeinv.core.arrays import Array, IntArray, finite_array, whole_number
from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit
from pdeinv.parallel.space import Space
from pdeinv.priors import padding

type Stencil = tuple[IntArray, Array]  # each point's grid lines on one axis, and their weights


class Box:
    """Coordinates scaled to the unit cube. An axis without extent, such as z = 0, is left out.

    Args:
        corners: The lowest and the highest corner. By default those of the mesh, or the points.
            On a padded mesh they need only hold its window, and the series fades out beyond that.

    Attributes:
        unit: This rank's points, a row for each axis.
        lattice: For each axis, how many equal steps have all the points at their ends, or 0.
        resolution: For each axis, about how many functions the points can tell apart.
        window: The sides of a padded mesh's window, or None.
    """

    def __init__(self, space: Space, corners: Any = None) -> None:
        if space.points is None:
            raise InputError("This basis needs a mesh, or points with coordinates.")
        points = space.whole(space.points)
        bounds = space.mesh.bounds if space.mesh else np.array([points.min(0), points.max(0)])
        window = None if space.mesh is None else space.mesh.window
        needed = bounds if window is None else window.clip(*bounds)
        usual = bounds if window is None else padding.box_round(needed, bounds)
        lower, upper = box = usual if corners is None else _checked(corners, needed)
        axes = upper - lower > 1e-12 * (upper - lower).max()
        if not axes.any():
            raise InputError("The points all coincide, so the series needs a box.")
        self.lengths: Array = (upper - lower)[axes]
        self.dim = len(self.lengths)
        unit = np.clip((points - lower)[:, axes] / self.lengths, 0, 1).T
        self.unit: Array = unit[:, space.natural]
        self.lattice = [_steps(coordinates) for coordinates in unit]
        extents = np.ptp(bounds, axis=0)[axes]
        extents = extents[extents > 0] if extents.any() else self.lengths
        spacing = (extents.prod() / space.size) ** (1 / len(extents))
        self.window = self._fading = None
        if window is not None:
            self.window, self.lattice = np.ptp(needed, axis=0).tolist(), [0] * self.dim
            self._fading = padding.fading(space.points, needed, box, bounds)
            spacing = padding.node_spacing(space.mesh)
        self.resolution = [
            steps + 1 if steps else max(round(length / spacing), 2)
            for steps, length in zip(self.lattice, self.lengths, strict=True)
        ]

    def to_points(self, shape: Sequence[int], stencils: Sequence[Stencil]) -> sparse.csr_array:
        """The product of a stencil on each axis, as a matrix that acts on the flattened grid."""
        count = self.unit.shape[1]
        columns = np.zeros((count, 1), dtype=np.int64)
        weights = np.ones((count, 1)) if self._fading is None else self._fading[:, None]
        for size, (lines, factors) in zip(shape, stencils, strict=True):
            product = count, columns.shape[1] * lines.shape[1]
            columns = (size * columns[:, :, None] + lines[:, None, :]).reshape(product)
            weights = (weights[:, :, None] * factors[:, None, :]).reshape(product)
        entries = weights.ravel(), columns.ravel(), np.arange(count + 1) * columns.shape[1]
        return sparse.csr_array(entries, (count, math.prod(shape)))

    def per_axis(self, modes: Any) -> list[int]:
        if np.shape(modes) not in ((), (self.dim,)):
            raise InputError(f"modes must be one number, or one for each of {self.dim} axes.")
        counts = modes if np.ndim(modes) else [modes] * self.dim
        return [whole_number("modes", count, minimum=2) for count in counts]


def _checked(corners: Any, bounds: Array) -> Array:
    box = finite_array("box", corners)
    if box.ndim not in (1, 2) or len(box) != 2 or box.size > bounds.size:
        raise InputError(f"box must be a lowest and a highest corner, like {bounds.tolist()}.")
    box = box.reshape(2, -1)
    if np.ptp(bounds[:, box.shape[1] :], axis=0).any():
        raise InputError(f"The corners of box must have {bounds.shape[1]} coordinates.")
    box = np.hstack([box, bounds[:, box.shape[1] :]])
    slack = 1e-9 * np.ptp(bounds, axis=0).max()
    if (box[0] > bounds[0] + slack).any() or (box[1] < bounds[1] - slack).any():
        raise InputError(f"box {box.tolist()} must contain all points, in {bounds.tolist()}.")
    return box


def _steps(coordinates: Array) -> int:
    gaps = np.diff(np.unique(np.r_[0.0, coordinates, 1.0]))
    gaps = gaps[gaps > 1e-9]
    steps = round(1 / gaps.min())
    on_lattice = np.abs(coordinates * steps - np.rint(coordinates * steps)).max() < 1e-6
    return steps if on_lattice and steps <= 4 * len(gaps) else 0


def check_grid(shape: Sequence[int]) -> None:
    # A series keeps about twenty arrays of this size.
    check_limit("STORED_VALUES", 20 * math.prod(shape), "The storage for these modes, in values,")

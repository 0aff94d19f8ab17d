"""Evening out the shapes of a mesh's triangles."""

from collections.abc import Callable

import numpy as np

from pdeinv.core.arrays import Array, BoolArray, IntArray
from pdeinv.fem.meshing.polylines import Points, cross

_SWEEPS = 6
_GOOD_ANGLE = np.radians(33)


def least_angles(corners: Points) -> Array:
    """The least angle of each triangle, which is negative if its corners run clockwise."""
    after, before = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    return np.angle(after.conj() * before).min(axis=1)


def smoothed(
    points: Points, cells: IntArray, free: BoolArray, size: Callable[[complex], float]
) -> Points:
    """Move `free` points to the weighted centre of their cells, unless that makes one thin."""
    sizes = np.ones(len(points))
    used = np.unique(cells)
    sizes[used] = [size(point) for point in points[used].tolist()]
    density = sizes[cells].mean(axis=1) ** -3.0
    for _ in range(_SWEEPS):
        corners = points[cells]
        weights = (density * cross(*(corners[:, 1:] - corners[:, :1]).T))[:, None]
        pull, total = np.zeros_like(points), np.full(len(points), 1e-300)
        np.add.at(pull, cells, weights * (corners.mean(axis=1, keepdims=True) - corners))
        np.add.at(total, cells, weights)
        moved = np.where(free, points + pull / total, points)
        allowed = np.minimum(least_angles(corners), _GOOD_ANGLE) - 1e-9
        while len(spoilt := cells[least_angles(moved[cells]) < allowed]):
            moved[spoilt] = points[spoilt]
        points = moved
    return points

"""What priors need to know of a mesh that is fine in its `window`, and padded far beyond it."""

from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, inside_box
from pdeinv.fem.integrals import cell_volumes
from pdeinv.parallel.space import Space

_MARGIN = 0.5  # of a series' box round the window, as a share of the window's longer side


def in_window(space: Space) -> Any:
    """A mask of this rank's entries. Without a window, it keeps all."""
    if space.mesh is None or (window := space.mesh.window) is None:
        return np.ones(space.local_size, dtype=bool)
    return inside_box(space.points, window)


def node_spacing(mesh: Any) -> float:
    """That of a grid as fine as the window is over most of its area."""
    areas = mesh.cells.whole(cell_volumes(mesh) * in_window(mesh.cells))
    return float(np.sqrt(2 * (areas @ areas) / areas.sum()))


def box_round(window: Array, bounds: Array) -> Array:
    margin = _MARGIN * np.ptp(window, axis=0).max()
    return (window + margin * np.array([[-1], [1]])).clip(*bounds)


def fading(points: Array, window: Array, box: Array, bounds: Array) -> Array:
    """1 until half way from the window to the box's side, and from there smoothly down to 0.

    Nothing fades towards a side that the mesh does not pass.
    """
    weights = np.ones(points.shape)
    for sign, inner, outer, end in zip((-1, 1), window, box, bounds, strict=True):
        width = np.maximum(sign * (outer - inner) / 2, 1e-9 * np.ptp(window, axis=0))
        inside = (sign * (outer - points) / width).clip(0, 1)
        weights *= np.where(sign * (end - outer) > 0, np.sin(np.pi / 2 * inside) ** 2, 1.0)
    return weights.prod(axis=1)

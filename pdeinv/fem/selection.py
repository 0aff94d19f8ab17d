"""Picking facets by their coordinates."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, BoolArray, IntArray, finite_array, finite_number, inside_box
from pdeinv.core.errors import InputError
from pdeinv.fem.geometry import Geometry
from pdeinv.parallel.backend import dolfinx
from pdeinv.parallel.failure import together

_TOLERANCE = 0.1  # of a facet's shortest edge
_SAMPLES = 1000


class Place:
    """The conditions of `Mesh.add_boundary`, all of which a facet must meet."""

    def __init__(
        self,
        axes: int,
        where: Callable[[Array], Any] | None,
        limits: Mapping[str, Any],
        polyline: Any,
        tolerance: float | None,
    ) -> None:
        self.where, self.line = where, None
        self.lower, self.upper = np.full(axes, -np.inf), np.full(axes, np.inf)
        given = {axis: value for axis, value in limits.items() if value is not None}
        if not given and where is None and polyline is None:
            raise InputError("Say where it is, with x, y, z or polyline.")
        if where is not None and not callable(where):
            raise InputError(f"where must be a function of the coordinates, not {where!r}.")
        for axis, value in given.items():
            if (index := "xyz".index(axis)) >= axes:
                raise InputError(f"The mesh has no {axis}, only {' and '.join('xy'[:axes])}.")
            ends = np.ravel(value)
            if len(ends) not in (1, 2) or ends.dtype.kind not in "iuf" or np.isnan(ends).any():
                raise InputError(f"{axis} must be a number or a pair [from, to], not {value!r}.")
            self.lower[index], self.upper[index] = ends.min(), ends.max()
        if polyline is not None:
            self.line = line = finite_array("polyline", polyline)
            if line.ndim != 2 or len(line) < 2 or not 2 <= line.shape[1] <= axes:
                raise InputError(
                    "polyline must list two or more points [x, y], or in 3D [x, y, z], of a mesh "
                    "in 2D or 3D."
                )
        self.tolerance = None if tolerance is None else finite_number("tolerance", tolerance)
        if (self.tolerance or 0) < 0:
            raise InputError(f"tolerance must not be negative, as {tolerance} is.")

    def pick(self, mesh: Geometry, facets: IntArray) -> IntArray:
        """Those of this rank's `facets` that lie here."""
        corners = _corners(mesh, facets)
        shortest, longest = _edge_lengths(mesh, corners)
        margin = self._margin(mesh, shortest)[:, None, None]
        kept = ((corners >= self.lower - margin) & (corners <= self.upper + margin)).all(
            axis=(1, 2)
        )
        if self.line is not None:
            near = corners[kept][:, :, : self.line.shape[1]]
            # A facet may follow a bend of the line, but not cut across a corner.
            points = np.concatenate([near, near.mean(axis=1, keepdims=True)], axis=1)
            reach = np.repeat(margin[kept, 0], points.shape[1], axis=1)
            reach[:, -1] += longest[kept] / 5
            kept[kept] = _beside(self.line, points, reach).all(axis=1)
        with together(mesh.comm):
            if self.where is not None:
                kept &= self._marked(corners)
        return facets[kept]

    def _margin(self, mesh: Geometry, shortest: Array) -> Array:
        rounding = 1e-14 * np.abs(mesh.bounds).max()
        if self.tolerance is None:
            return _TOLERANCE * shortest + rounding
        return np.full(len(shortest), self.tolerance + rounding)

    def _marked(self, corners: Array) -> BoolArray:
        assert self.where is not None
        x = np.zeros((3, corners[..., 0].size))
        x[: corners.shape[2]] = corners.reshape(-1, corners.shape[2]).T
        marks = np.asarray(self.where(x))
        if marks.shape != x.shape[1:] or marks.dtype != bool:
            raise InputError(
                "where must return True or False for each point, as `lambda x: x[0] < 1` does."
            )
        return marks.reshape(corners.shape[:2]).all(axis=1)

    def gap(self, mesh: Geometry, picked: IntArray) -> Array | None:
        """A point of the polyline within the mesh's bounds that no picked facet comes near."""
        from scipy.spatial import KDTree

        if self.line is None:
            return None
        axes = self.line.shape[1]
        corners = _corners(mesh, picked)
        shortest, longest = _edge_lengths(mesh, corners)
        own = np.column_stack(
            [corners.mean(axis=1)[:, :axes], longest + self._margin(mesh, shortest)]
        )
        facets = np.concatenate(mesh.comm.allgather(own))
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(self.line, axis=0), axis=1)))
        steps = np.linspace(0, along[-1], _SAMPLES)
        samples = np.column_stack([np.interp(steps, along, column) for column in self.line.T])
        slack = facets[:, -1].min() / 2
        lower = np.maximum(mesh.bounds[0] - slack, self.lower)[:axes]
        upper = np.minimum(mesh.bounds[1] + slack, self.upper)[:axes]
        samples = samples[inside_box(samples, (lower, upper))]
        distances, nearest = KDTree(facets[:, :-1]).query(samples)
        excess = distances - 1.5 * facets[nearest, -1]
        return samples[excess.argmax()] if (excess > 0).any() else None


def _corners(mesh: Geometry, facets: IntArray) -> Array:
    mesh.dolfinx.topology.create_connectivity(mesh.dim, mesh.dim - 1)
    count = 4 if mesh.dolfinx.topology.cell_name() == "hexahedron" else mesh.dim
    nodes = dolfinx.mesh.entities_to_geometry(mesh.dolfinx, mesh.dim - 1, facets)
    return mesh.coordinates[nodes[:, :count].reshape(-1, count)]


def _edge_lengths(mesh: Geometry, corners: Array) -> tuple[Array, Array]:
    """The least and the greatest distance between the corners of each facet."""
    if mesh.dim == 1:  # A point has no size.
        sizes = np.full(len(corners), 1e-6 * np.ptp(mesh.bounds, axis=0).max())
        return sizes, sizes
    first, second = np.triu_indices(corners.shape[1], 1)
    lengths = np.linalg.norm(corners[:, first] - corners[:, second], axis=2)
    return lengths.min(axis=1), lengths.max(axis=1)


def _beside(line: Array, points: Array, reach: Array) -> BoolArray:
    """Which points lie within their `reach` of a polyline."""
    from scipy.spatial import KDTree

    found, flat = np.zeros(reach.size, dtype=bool), points.reshape(-1, line.shape[1])
    tree, widest = KDTree(flat), reach.max(initial=0)
    for start, step in zip(line, np.diff(line, axis=0), strict=False):
        near = tree.query_ball_point(start + step / 2, np.linalg.norm(step) / 2 + widest)
        offsets = flat[near] - start
        share = np.clip(offsets @ step / (step @ step or 1), 0, 1)
        found[near] |= np.linalg.norm(offsets - share[:, None] * step, axis=1) <= reach.flat[near]
    return found.reshape(reach.shape)

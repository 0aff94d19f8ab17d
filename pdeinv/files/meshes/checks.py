"""Checks of the geometry and connectivity of a mesh that was read from a file."""

from pathlib import Path

import numpy as np
import numpy.typing as npt

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, notice

# Corners are numbered as in VTK.
_FACETS = {
    "line": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    "hexahedron": [
        *([0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4]),
        *([1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]),
    ],
}
# A corner, then its neighbours in right-handed order. One corner is enough for a simplex.
_CORNER_FRAMES = {
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 3], [1, 2, 0], [2, 3, 1], [3, 0, 2]],
    "tetra": [[0, 1, 2, 3]],
    "hexahedron": [
        *([0, 1, 3, 4], [1, 2, 0, 5], [2, 3, 1, 6], [3, 0, 2, 7]),
        *([4, 7, 5, 0], [5, 4, 6, 1], [6, 5, 7, 2], [7, 6, 4, 3]),
    ],
}
_ROUNDING = 8 * np.finfo(float).eps


def row_classes(rows: npt.NDArray[np.generic]) -> tuple[IntArray, IntArray]:
    """Where each distinct row first occurs, in order, and which of those each row equals."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    starts = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    first_equal = np.empty(len(rows), dtype=np.int64)
    first_equal[order] = order[starts][np.cumsum(starts) - 1]
    is_first = first_equal == np.arange(len(rows))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first_equal]


def are_facets(facets: IntArray, corners: IntArray, shape: str) -> npt.NDArray[np.bool_]:
    """Which rows of `facets` are the corners of a facet of some cell."""
    marked = np.isin(corners, facets)
    nearby = [corners[marked[:, local].all(axis=1)][:, local] for local in _FACETS[shape]]
    count = sum(map(len, nearby))
    first, classes = row_classes(np.sort(np.concatenate([*nearby, facets]), axis=1))
    return first[classes[count:]] < count


def spanned_coordinates(path: Path, points: Array, dimension: int) -> Array:
    """`points` without the coordinates that are constant, such as z in a planar mesh."""
    if not np.isfinite(points).all():
        raise InputError(f"{path}: a node is missing, or its coordinates are not finite.")
    if points.shape[1] < dimension:
        raise InputError(f"{path} has {dimension}D cells, but only {points.shape[1]} coordinates.")
    extent = np.ptp(points, axis=0)
    varies = extent > 1e-9 * extent.max() + _ROUNDING * np.abs(points).max(axis=0)
    if not varies[dimension:].any():
        return np.ascontiguousarray(points[:, :dimension])
    if np.count_nonzero(varies) != dimension:
        found = "lines, which do not lie on one axis"
        if dimension == 2:
            found = "surface cells, which do not lie in a plane of constant x, y or z"
        raise InputError(
            f"{path} has only {found}. Gmsh saves only what is in a physical group, so add a "
            "Physical Surface or Physical Volume for the domain, and mesh it with -2 or -3."
        )
    axes = [axis for axis, kept in zip("xyz", varies, strict=False) if kept]
    notice(
        f"{path}: the mesh extends in {' and '.join(axes)} only, taken here as "
        f"{' and '.join('xy'[:dimension])}."
    )
    return np.ascontiguousarray(points[:, varies])


def check_cell_shapes(path: Path, points: Array, corners: IntArray, shape: str) -> None:
    """Refuse cells whose Jacobian is zero to rounding, or changes sign between corners."""
    positive, negative = np.ones((2, len(corners)), dtype=bool)
    # Far from the origin, as in UTM metres, rounding the coordinates leaves a flat cell some area.
    uncertainty = _ROUNDING * np.abs(points).max()
    for corner, *neighbors in _CORNER_FRAMES[shape]:
        edges = points[corners[:, neighbors]] - points[corners[:, [corner]]]
        noise = uncertainty * np.abs(edges).max(axis=(1, 2)) ** (len(neighbors) - 1)
        jacobian = np.linalg.det(edges)
        positive &= jacobian > noise
        negative &= jacobian < -noise
    bad = np.flatnonzero(~(positive | negative))
    if len(bad):
        raise InputError(
            f"{path} has {len(bad)} degenerate {shape} cell(s), flat or folded over. The first "
            f"is at {_point_text(points[corners[bad[0]]].mean(axis=0))}. Mesh that part again."
        )


def notice_coincident_nodes(path: Path, points: Array) -> None:
    first, classes = row_classes(points)
    if len(first) < len(points):
        example = points[first[np.bincount(classes).argmax()]]
        notice(
            f"{path}: {len(points) - len(first)} node(s) lie on top of another, as at "
            f"{_point_text(example)}, so nothing flows between the cells there. If that is not "
            "meant, join the parts (in Gmsh, with Coherence)."
        )


def _point_text(point: Array) -> str:
    return f"({', '.join(f'{coordinate:.9g}' for coordinate in point)})"

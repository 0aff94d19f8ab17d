"""A built-in disc with electrodes on its rim, meshed most finely at their edges."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from pdeinv.core.arrays import (
    Array,
    IntArray,
    finite_array,
    finite_number,
    positive_number,
    whole_number,
)
from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit
from pdeinv.core.mesh_data import MeshData
from pdeinv.fem.distribute import distribute
from pdeinv.fem.mesh import Mesh
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import together

_GROWTH = 0.5  # of the cell size, with the distance from an electrode's edge
_SMOOTHING_SWEEPS = 4

type Sizes = Callable[[Array], Array]


def disc(
    radius: float = 1.0,
    *,
    electrodes: int = 16,
    width: Any = None,
    first_angle: float = 0.0,
    clockwise: bool = False,
    cell_size: float | None = None,
    edge_size: float | None = None,
    comm: MPI.Intracomm | None = None,
) -> Mesh:
    """A disc about the origin, with the boundaries `electrode_1`, ... and `insulated`.

    Args:
        electrodes: How many. Their centres are evenly spaced.
        width: The arc length of an electrode, or of each. By default, half the rim in all.
        first_angle: The centre of electrode 1, in degrees counter-clockwise from the x axis.
        clockwise: The direction in which the electrodes are numbered.
        cell_size: The side of a cell in the interior. By default a sixteenth of the radius.
        edge_size: The side of a cell at an electrode's edge, where the current density peaks.
            By default a quarter of `cell_size` or of the shortest electrode or gap.
    """
    comm = comm or MPI.COMM_WORLD
    radius, count = positive_number("radius", radius), whole_number("electrodes", electrodes, 2)
    size = 1 / 16 if cell_size is None else positive_number("cell_size", cell_size) / radius
    if size > 0.5:
        raise InputError(f"cell_size must be at most half the radius, not {cell_size:g}.")
    check_limit("MESH_CELLS", 7.3 / size**2 + 20 * count, "The number of cells")
    widths = finite_array("width", math.pi * radius / count if width is None else width) / radius
    if widths.shape not in ((), (count,)):
        raise InputError(f"width must have 1 or {count} values, not {widths.size}.")
    positive_number("width", widths.min() * radius)
    centres = 2 * math.pi * np.arange(count) / count
    edges = np.column_stack([centres - widths / 2, centres + widths / 2]).ravel()
    arcs = np.diff(edges, append=edges[0] + 2 * math.pi)
    if arcs.min() <= 1e-6:
        raise InputError(
            f"{count} electrodes of width {widths.max() * radius:g} touch on a disc of radius "
            f"{radius:g}. The width is a length along the rim, not an angle."
        )
    finest = min(size, arcs.min()) / 4
    if edge_size is not None:
        finest = min(positive_number("edge_size", edge_size) / radius, size)
        if finest < 1e-5:
            raise InputError(f"edge_size must be at least 1e-5 radii, not {edge_size:g}.")
    turn = math.radians(finite_number("first_angle", first_angle))
    cos, sin, sense = math.cos(turn), math.sin(turn), -1 if clockwise else 1
    placement = radius * np.array([[cos, sin], [-sense * sin, sense * cos]])

    def build(size: float, finest: float) -> Mesh:
        with together(comm):
            data = _disc_data(edges, arcs, size, finest, placement) if comm.rank == 0 else None
        mesh = distribute(data, comm)
        if size <= 0.125:
            mesh.coarser = cache(lambda: build(2 * size, 2 * finest))
        return mesh

    return build(size, finest)


def _disc_data(edges: Array, arcs: Array, size: float, finest: float, placement: Array) -> MeshData:
    from scipy.spatial import Delaunay, KDTree

    corners = KDTree(_on_circle(1.0, edges))

    def sizes(points: Array) -> Array:
        return np.minimum(size, finest + _GROWTH * corners.query(points)[0])

    pieces = [_spread(1.0, *arc, sizes, finest) for arc in zip(edges, arcs, strict=True)]
    rim = np.concatenate(pieces)
    points = np.concatenate([rim, _interior(rim, edges, sizes, size, finest)])
    for _ in range(_SMOOTHING_SWEEPS):
        points[len(rim) :] = _relaxed(points, Delaunay(points).simplices, sizes)[len(rim) :]

    facets = np.column_stack([np.arange(len(rim)), np.roll(np.arange(len(rim)), -1)])
    by_arc = np.split(facets, np.cumsum([len(piece) for piece in pieces])[:-1])
    boundaries: dict[str, Any] = {f"electrode_{k + 1}": arc for k, arc in enumerate(by_arc[::2])}
    boundaries["insulated"] = np.concatenate(by_arc[1::2])
    cells = np.sort(Delaunay(points).simplices, axis=1).astype(np.int64)
    return MeshData(points @ placement, cells[np.lexsort(cells.T[::-1])], "triangle", boundaries)


def _on_circle(radius: float, angles: Array) -> Array:
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _spread(
    radius: float, start: float, span: float, sizes: Sizes, finest: float, shift: float = 0.0
) -> Array:
    """Points along an arc, about their local size apart, without the arc's end."""
    angles = start + np.linspace(0, span, 2 + math.ceil(4 * radius * span / finest))
    steps = radius * np.diff(angles) / sizes(_on_circle(radius, (angles[1:] + angles[:-1]) / 2))
    passed = np.concatenate([[0.0], np.cumsum(steps)])
    count = max(1, round(passed[-1]))
    wanted = (np.arange(count) + shift) * passed[-1] / count
    return _on_circle(radius, np.interp(wanted, passed, angles))


def _interior(rim: Array, edges: Array, sizes: Sizes, size: float, finest: float) -> Array:
    """Rings of points from the rim inwards, without those too close to an earlier point."""
    from scipy.spatial import KDTree

    rings, depth, step = [rim], 0.0, finest
    while (depth := depth + 0.87 * step) < 1 - 0.6 * size:
        step = min(size, finest + _GROWTH * depth)
        # While the size varies along a ring, every electrode gets the same surroundings.
        starts = edges[::2] if step < size else edges[:1]
        spans = np.diff(starts, append=starts[0] + 2 * math.pi)
        shift = len(rings) % 2 / 2
        arcs = zip(starts, spans, strict=True)
        ring = np.concatenate([_spread(1 - depth, *arc, sizes, step, shift) for arc in arcs])
        earlier = np.concatenate(rings if step < size else rings[-4:])
        clear = np.minimum(KDTree(earlier).query(ring)[0], 1.4 * depth) > 0.7 * sizes(ring)
        rings.append(ring[clear])
    return np.concatenate([*rings[1:], np.zeros((1, 2))])


def _relaxed(points: Array, cells: IntArray, sizes: Sizes) -> Array:
    """Each point at the weighted centre of its cells, which evens out their shapes."""
    corners = points[cells]
    centres = corners.mean(axis=1)
    weights = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / sizes(centres) ** 2

    def around(values: Array) -> Array:
        return np.bincount(cells.ravel(), np.repeat(values, 3))

    return np.column_stack([around(weights * x) for x in centres.T]) / around(weights)[:, None]

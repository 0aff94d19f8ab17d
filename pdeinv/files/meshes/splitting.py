"""Cutting cells of any shape into triangles or tetrahedra, so that neighbours still fit.

A face becomes a fan of triangles from one node, its hub, and a solid becomes the tetrahedra
between its own hub and those triangles. The hub is the node with the lowest number, on which the
two cells at a face agree. Where that would fold a tetrahedron over, as in a thin, warped layer,
all hubs are new nodes at the centres instead. A face that meets two triangles takes their diagonal.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.mesh_data import CELL_TYPES
from pdeinv.files.meshes import facets
from pdeinv.files.meshes.blocks import Block, check_cell_count
from pdeinv.files.meshes.checks import row_classes
from pdeinv.files.meshes.polygons import SLIVER, not_splittable, triangles_of

# All faces of a solid turn the same way, seen from outside. They are counted as in Abaqus.
FACETS = facets.FACETS | {
    "tetra": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]],
    "pyramid": [[0, 3, 2, 1], [0, 1, 4, 4], [1, 2, 4, 4], [2, 3, 4, 4], [3, 0, 4, 4]],
    "wedge": [[0, 2, 1, 1], [3, 4, 5, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
}

type Marks = dict[Path, list[Block]]


def needs_splitting(cells: Sequence[Block]) -> bool:
    """Whether the cells differ in shape, or have one that DOLFINx lacks."""
    shapes = {block.shape for block in cells}
    if len(shapes) > 1 or not shapes <= CELL_TYPES.keys():
        return True
    # Tecplot, Abaqus and FLAC3D write a prism as a hexahedron that repeats nodes.
    return shapes <= {"quad", "hexahedron"} and any(
        (np.diff(np.sort(block.corners, axis=1)) == 0).any() for block in cells
    )


def simplices(
    path: Path, points: Array, cells: Sequence[Block], marks: Mapping[Path, list[Block]]
) -> tuple[Array, list[Block], Marks]:
    """The points with any new ones last, the split cells, and `marks` with their faces split."""
    if points.shape[1] == 2:
        return points, [triangles_of(path, points, block) for block in cells], dict(marks)
    faces = [block for blocks in marks.values() for block in blocks if block.dimension == 2]
    solids = [_faces(path, points, block) for block in cells]
    rings = [*solids, *(block.corners for block in faces)]
    hubs = [ring.min(axis=-1) for ring in rings]
    apexes = [hub.min(axis=1) for hub in hubs[: len(solids)]]
    corners = [solid.reshape(len(solid), -1) for solid in solids]
    given = _given_diagonals(rings, len(solids), len(points))
    moved = [(own >= 0) & (own != hub) for own, hub in zip(given, hubs, strict=True)]
    if any(mask.any() for mask in moved):
        hubs = list(map(np.where, moved, given, hubs))
        points, centres = _centres(points, corners, simplex=4)
        apexes = list(map(np.where, (m.any(axis=1) for m in moved[: len(solids)]), centres, apexes))
    cones = list(map(_cones, solids, hubs, apexes))
    check_cell_count(path, sum(len(parents) for _, parents in cones))
    if any(len(_folded(points, *cone, SLIVER)) for cone in cones):
        points, hubs = _centres(points, rings, simplex=3)
        hubs = [np.where(own >= 0, own, hub) for own, hub in zip(given, hubs, strict=True)]
        points, apexes = _centres(points, corners, simplex=4)
        cones = list(map(_cones, solids, hubs, apexes))
        for block, cone in zip(cells, cones, strict=True):
            if len(folded := _folded(points, *cone, 0)):
                raise not_splittable(path, block, points[block.corners[folded[0]]])

    fans = {
        id(block): block.divided("triangle", *_cones(block.corners[:, None], hub[:, None]))
        for block, hub in zip(faces, hubs[len(solids) :], strict=True)
    }
    return (
        points,
        [block.divided("tetra", *cone) for block, cone in zip(cells, cones, strict=True)],
        {file: [fans.get(id(b), b) for b in blocks] for file, blocks in marks.items()},
    )


def area_vectors(rings: Array) -> Array:
    """The normal of each polygon in space, times its area."""
    spokes = rings[..., 1:, :] - rings[..., :1, :]
    return np.cross(spokes[..., :-1, :], spokes[..., 1:, :]).sum(axis=-2) / 2


def _faces(path: Path, points: Array, block: Block) -> IntArray:
    """The nodes round each face of each solid, all turning the same way."""
    if block.shape != "polyhedron":
        return block.nodes[:, FACETS["hexahedron" if block.shape == "voxel" else block.shape]]
    areas, centres = area_vectors(points[block.nodes]), points[block.nodes].mean(axis=2)
    weights = np.linalg.norm(areas, axis=2, keepdims=True) + np.finfo(float).tiny
    centres -= (weights * centres).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    inward = (areas * centres).sum(axis=2, keepdims=True) < 0
    # The faces of a closed surface add up to nothing.
    gaps = np.linalg.norm(np.where(inward, -areas, areas).sum(axis=1), axis=1)
    if len(unclosed := np.flatnonzero(gaps > SLIVER * weights.sum(axis=(1, 2)))):
        raise not_splittable(path, block, points[block.nodes[unclosed[0]]])
    return np.where(inward, block.nodes[:, :, ::-1], block.nodes)


def _given_diagonals(rings: Sequence[IntArray], solids: int, count: int) -> list[IntArray]:
    """The lower end of each diagonal that the two triangles across a face fix already, else -1."""

    def keys(ring: IntArray, step: int) -> IntArray:
        other = np.roll(ring, step, axis=-1)
        return np.minimum(ring, other).astype(np.int64) * count + np.maximum(ring, other)

    distinct = [(ring != np.roll(ring, 1, axis=-1)).sum(axis=-1) for ring in rings]
    triangles = [ring[own == 3] for ring, own in zip(rings[:solids], distinct, strict=False)]
    edges = np.concatenate([keys(ring, 1).ravel() for ring in triangles])
    found = [np.full(own.shape, -1) for own in distinct]
    for ring, own, ends in zip(rings, distinct, found, strict=True):
        if ring.shape[-1] == 4:
            diagonals = keys(ring[own == 4], 2)[:, :2]
            ends[own == 4] = np.where(np.isin(diagonals, edges), diagonals // count, -1).max(axis=1)
    return found


def _cones(
    rings: IntArray, hubs: IntArray, apexes: IntArray | None = None
) -> tuple[IntArray, IntArray]:
    """The simplices that join each edge of a ring to its hub and its apex, and their cells."""
    columns = [hubs[:, :, None], rings, np.roll(rings, -1, axis=2)]
    if apexes is not None:
        columns.insert(0, apexes[:, None, None])
    distinct = np.ones(rings.shape, dtype=bool)
    for number, column in enumerate(columns):
        for other in columns[:number]:
            distinct &= column != other
    nodes = [np.broadcast_to(column, rings.shape)[distinct] for column in columns]
    return np.column_stack(nodes), np.nonzero(distinct)[0]


def _folded(points: Array, tetrahedra: IntArray, parents: IntArray, share: float) -> IntArray:
    """The cells with a part that has no more than `share` of their volume."""
    a, b, c = (points[corner] - points[tetrahedra[:, 0]] for corner in tetrahedra.T[1:])
    volumes = np.einsum("ij,ij->i", np.cross(a, b), c)
    whole = np.bincount(parents, volumes)[parents]
    return parents[volumes * np.sign(whole) <= share * np.abs(whole)]


def _centres(
    points: Array, lists: Sequence[IntArray], simplex: int
) -> tuple[Array, list[IntArray]]:
    """A new node amid each set of nodes on the last axis. A `simplex` of them keeps its lowest."""
    sets = []
    for nodes in lists:
        ordered = np.sort(nodes.reshape(-1, nodes.shape[-1])).astype(np.int64)
        ordered[:, 1:][np.diff(ordered) == 0] = -1
        sets.append(-np.sort(-ordered)[:, : (ordered >= 0).sum(axis=1).max()])
    width = max(rows.shape[1] for rows in sets)
    keys = np.concatenate(
        [np.pad(rows, [(0, 0), (0, width - rows.shape[1])], constant_values=-1) for rows in sets]
    )
    first, classes = row_classes(keys)
    keys = keys[first]
    counts = (keys >= 0).sum(axis=1)
    new = sum(points[column] * (column >= 0)[:, None] for column in keys.T) / counts[:, None]
    lowest = keys[np.arange(len(keys)), counts - 1]
    hubs = np.where(counts <= simplex, lowest, len(points) + np.arange(len(keys)))[classes]
    parts = np.split(hubs, np.cumsum([len(rows) for rows in sets])[:-1])
    shaped = [part.reshape(nodes.shape[:-1]) for part, nodes in zip(parts, lists, strict=True)]
    return np.vstack([points, new]), shaped

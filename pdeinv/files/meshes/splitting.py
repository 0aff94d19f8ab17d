"""Cutting cells of any shape into triangles or tetrahedra, so that neighbours still fit.

A face becomes a fan of triangles from one node, its hub, and a solid becomes the tetrahedra
between its own hub and those triangles. The hub is the node with the lowest number, on which the
two cells at a face agree. Where that would fold a tetrahedron over, as in a thin, warped layer,
all hubs are new nodes at the centres instead.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.core.mesh_data import CELL_TYPES
from pdeinv.fem.places import point_text
from pdeinv.files.meshes import facets
from pdeinv.files.meshes.blocks import Block, check_cell_count, rows_by_label
from pdeinv.files.meshes.checks import row_classes

# All faces of a solid turn the same way, seen from outside. They are counted as in Abaqus.
FACETS = facets.FACETS | {
    "tetra": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]],
    "pyramid": [[0, 3, 2, 1], [0, 1, 4, 4], [1, 2, 4, 4], [2, 3, 4, 4], [3, 0, 4, 4]],
    "wedge": [[0, 2, 1, 1], [3, 4, 5, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
}
_MOST_CORNERS = 200
_SLIVER = 1e-6  # of the cell that it was cut from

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
        return points, [_triangles(path, points, block) for block in cells], dict(marks)
    faces = [block for blocks in marks.values() for block in blocks if block.dimension == 2]
    solids = [_faces(path, points, block) for block in cells]
    rings = [*solids, *(block.corners for block in faces)]
    hubs = [ring.min(axis=-1) for ring in rings]
    apexes = [hub.min(axis=1) for hub in hubs[: len(solids)]]
    cones = list(map(_cones, solids, hubs, apexes))
    check_cell_count(path, sum(len(parents) for _, parents in cones))
    if any(len(_folded(points, *cone, _SLIVER)) for cone in cones):
        points, hubs = _centres(points, rings, simplex=3)
        points, apexes = _centres(points, [s.reshape(len(s), -1) for s in solids], simplex=4)
        cones = list(map(_cones, solids, hubs, apexes))
        for block, cone in zip(cells, cones, strict=True):
            if len(folded := _folded(points, *cone, 0)):
                raise _not_splittable(path, block, points[block.corners[folded[0]]])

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


def _not_splittable(path: Path, block: Block, corners: Array) -> InputError:
    centre = corners.reshape(-1, corners.shape[-1]).mean(axis=0)
    return InputError(
        f"{path}: the {block.shape} at {point_text(centre)} cannot be split, because it is "
        f"{'deeply dented, ' * (block.dimension == 3)}flat or folded over. Mesh that part again."
    )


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
    if len(unclosed := np.flatnonzero(gaps > _SLIVER * weights.sum(axis=(1, 2)))):
        raise _not_splittable(path, block, points[block.nodes[unclosed[0]]])
    return np.where(inward, block.nodes[:, :, ::-1], block.nodes)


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


def _triangles(path: Path, points: Array, block: Block) -> Block:
    if block.shape == "triangle":
        return Block("triangle", block.corners, block.groups)
    distinct = block.corners != np.roll(block.corners, 1, axis=1)
    triangles, parents = [], []
    for count, rows in rows_by_label(distinct.sum(axis=1)):
        if count < 3:
            raise _not_splittable(path, block, points[block.corners[rows[0]]])
        if count > _MOST_CORNERS:
            raise InputError(f"{path} has a polygon of {count} corners. Mesh that outline first.")
        for chunk in np.array_split(rows, 1 + len(rows) * count**2 // 1_000_000):
            rings = block.corners[chunk][distinct[chunk]].reshape(-1, count)
            triangles += _ears(path, points, block, rings)
            parents += [chunk] * (count - 2)
    order = np.argsort(np.concatenate(parents), kind="stable")
    return block.divided(
        "triangle", np.concatenate(triangles)[order], np.concatenate(parents)[order]
    )


def _ears(path: Path, points: Array, block: Block, rings: IntArray) -> list[IntArray]:
    """Cut off, again and again, the best-shaped corner whose triangle holds no other node."""
    ears, rows = [], np.arange(len(rings))[:, None]
    x = (corners := points[rings]) @ [1, 1j]
    x -= x[:, :1]
    area = (x.conj() * np.roll(x, -1, axis=1)).imag.sum(axis=1, keepdims=True)
    x, flat = np.where(area < 0, x.conj(), x), _SLIVER * np.abs(area)
    for count in range(rings.shape[1], 2, -1):
        before, after = np.roll(x, 1, axis=1), np.roll(x, -1, axis=1)
        sides = (before, x), (x, after), (after, before)
        others = x[:, (np.arange(count)[:, None] + np.arange(2, count - 1)) % count]
        held = np.ones(others.shape, dtype=bool)
        for start, end in sides:
            left = ((end - start).conj()[..., None] * (others - start[..., None])).imag
            held &= left >= -flat[..., None]
        turn = ((x - before).conj() * (after - x)).imag
        squares = sum(np.abs(end - start) ** 2 for start, end in sides)
        quality = np.where((turn > flat) & ~held.any(axis=2), turn / squares, -1)
        if len(stuck := np.flatnonzero(quality.max(axis=1) < 0)):
            raise _not_splittable(path, block, corners[stuck[0]])
        # Rounded, so that the squares of a grid are all cut the same way.
        best = quality.round(6).argmax(axis=1)[:, None]
        ears.append(rings[rows, (best + np.arange(-1, 2)) % count])
        kept = np.arange(count) != best
        rings, x = rings[kept].reshape(-1, count - 1), x[kept].reshape(-1, count - 1)
    return ears

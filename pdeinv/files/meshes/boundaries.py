"""Named facets of a mesh, from its own file's groups and from files of boundaries."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pdeinv.core.arrays import Array, BoolArray, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.core.mesh_data import CELL_TYPES
from pdeinv.core.wording import point_text
from pdeinv.files.meshes.blocks import Block, Content, Group, check_nodes, members
from pdeinv.files.meshes.checks import are_facets, facets_between, row_classes
from pdeinv.files.meshes.sources import stem_of
from pdeinv.files.meshes.splitting import FACETS


def facets_of(
    file: Path, content: Content, points: Array, used: BoolArray, dimension: int
) -> list[Block]:
    """The facets in a file of boundaries, on the nodes of the mesh that has these `points`."""
    blocks = [b for b in content.blocks if len(b.nodes) and b.shape != "node_set"]
    blocks = [block for block in blocks if block.dimension == dimension - 1]
    if not blocks:
        kind = ("points", "lines", "triangles or other faces")[dimension - 1]
        raise InputError(
            f"{file} holds no {kind}, so it has no boundaries for a {dimension}D mesh."
        )
    check_nodes(file, blocks, len(content.points) or len(points))
    nodes: IntArray = np.arange(len(points))
    if len(content.points):
        nodes = _matching_nodes(file, content, blocks, points, used, dimension)
    if content.mesh_nodes is not None:  # OpenGeoSys copies the marks of the cells to their facets.
        blocks = [Block(block.cell_type, block.nodes) for block in blocks]
    name = Group(0, stem_of(file))
    whole = all(group.name != name.name for block in blocks for group in block.groups)
    return [
        Block(
            block.shape,
            nodes[block.corners],
            block.groups | ({name: np.arange(len(block.nodes))} if whole else {}),
        )
        for block in blocks
    ]


def _matching_nodes(
    file: Path,
    content: Content,
    blocks: Sequence[Block],
    points: Array,
    used: BoolArray,
    dimension: int,
) -> IntArray:
    """The mesh's node for each of the file's. Numbers come first, as two nodes may coincide."""
    from scipy.spatial import KDTree

    # Only the axes that the mesh extends along count: one of the files may lack the ground level.
    width = min(points.shape[1], content.points.shape[1])
    axes = np.argsort(-np.ptp(points[used, :width], axis=0))[:dimension]
    own, points = np.asarray(content.points, dtype=float)[:, axes], points[:, axes]
    sizes = np.full(len(own), np.inf)
    for block in blocks:
        corners = own[block.corners]
        edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
        np.minimum.at(sizes, block.corners, np.where(edges > 0, edges, np.inf))
    needed = np.unique(np.concatenate([block.corners.ravel() for block in blocks]))
    # Enough for coordinates that were rounded, and too little to reach the next node.
    reach = np.minimum(sizes[needed] / 20, np.ptp(points[used]) * (1e-6 if dimension == 1 else 1))

    nodes = np.arange(len(own)) if content.mesh_nodes is None else content.mesh_nodes
    nodes = np.clip(nodes.astype(np.int64), 0, len(points) - 1)
    apart = np.linalg.norm(points[nodes[needed]] - own[needed], axis=1)
    if not ((apart <= reach) & used[nodes[needed]]).all():
        apart, nearest = KDTree(points[used]).query(own[needed])
        nodes[needed] = np.flatnonzero(used)[nearest]
    if len(stray := np.flatnonzero(apart > reach)):
        raise InputError(
            f"{file}: {len(stray)} of its {len(needed)} nodes are not nodes of the mesh. The one "
            f"at {point_text(content.points[needed[stray[0]]])} is {apart[stray[0]]:.3g} from the "
            "nearest. Save the boundaries again from this mesh."
        )
    return nodes


def named_facets(
    path: Path,
    marks: Mapping[Path, Sequence[Block]],
    renumbered: IntArray,
    corners: IntArray,
    shape: str,
) -> dict[str, IntArray]:
    """The boundaries that the blocks of each file mark. Groups of one name are joined."""
    found: dict[str, list[IntArray]] = {}
    dimension, width = CELL_TYPES[shape][1], len(FACETS[shape][0])
    for file, blocks in marks.items():
        marked = [b for b in blocks if b.groups and b.shape != "node_set"]
        marked = [b for b in marked if (b.dimension, b.corners.shape[1]) == (dimension - 1, width)]
        none = np.empty((0, width), dtype=np.int64)
        facets = renumbered[np.concatenate([none, *(block.corners for block in marked)])]
        attached = are_facets(facets, corners, shape) if marked else np.zeros(0, dtype=bool)
        if file != path and 2 * attached.sum() <= len(attached):
            raise InputError(
                f"{file} does not fit {path}: most of what it lists are not facets of that "
                "mesh's cells. Save the boundaries again from this mesh."
            )
        for name, rows in members(marked).items():
            kept = facets[np.sort(rows[attached[rows]])]
            if len(kept) < len(rows) and (len(kept) or file != path):
                notice(
                    f"{file}: {len(rows) - len(kept)} of the {len(rows)} facets of '{name}' belong "
                    "to no cell, and were left out."
                )
            if len(kept):
                found.setdefault(name, []).append(kept)
    sets = [block for block in marks[path] if block.shape == "node_set"]
    if sets:
        nodes = renumbered[np.concatenate([block.nodes.ravel() for block in sets])]
        outer = _outer_facets(corners, shape, nodes)
        for name, rows in members(sets).items():
            if name not in found and len(kept := outer[np.isin(outer, nodes[rows]).all(axis=1)]):
                found[name] = [kept]
    joined = {name: np.concatenate(parts) for name, parts in found.items()}
    return {name: rows[row_classes(np.sort(rows, axis=1))[0]] for name, rows in joined.items()}


def _outer_facets(corners: IntArray, shape: str, nodes: IntArray) -> IntArray:
    """The facets between `nodes` that belong to one cell only."""
    facets = facets_between(nodes, corners, shape)
    if not len(facets):
        return facets
    first, classes = row_classes(np.sort(facets, axis=1))
    return facets[first[np.bincount(classes) == 1]]

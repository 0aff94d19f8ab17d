"""Where a mesh is in pieces, overlaps itself, or has cells that touch without sharing a facet.

Once each inner facet has a cell on either side, all these faults show at the outline, which is
made of the facets that have only one cell. No other cell may touch it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.wording import point_text
from pdeinv.fem.cell_maps import CellMaps, batches, determinant, inverse
from pdeinv.fem.pieces import HOW_TO_JOIN, components
from pdeinv.files.meshes.facets import FACETS, Facets
from pdeinv.files.meshes.search import ENOUGH_PAIRS, cells_holding

_GAP = 1e-4  # of a cell's least height: anything narrower is taken for contact
_NEAR = 0.01  # in ξ: a shallower overlap is taken for contact, and a closer node for the same one
_SMOOTH = np.cos(np.radians(10))

type RegionText = Callable[[IntArray], str]


def seam_faults(maps: CellMaps, facets: Facets, shape: str, regions: RegionText) -> Iterator[str]:
    """A sentence or two on each kind of fault. `regions` names those that some cells are in."""
    middles = maps.corners[:, FACETS[shape]].mean(axis=2)
    centres, normals, outside = _just_outside(maps, facets, middles)
    count, of_cell = facets.pieces(centres, normals)
    # The outline is probed just outside each facet, and at the nodes that could reach into a cell
    # without one: its corners, and a node of each piece, which may be a copy of another.
    slots = np.empty(maps.axes.shape[1], dtype=int)
    slots[facets.nodes.ravel()] = np.arange(facets.nodes.size)
    of_piece = np.empty(count, dtype=int)
    of_piece[of_cell[facets.cells]] = facets.nodes[:, 0]
    nodes = np.union1d(_sharp_nodes(facets, normals), of_piece)
    facet, slot = np.divmod(slots[nodes], facets.nodes.shape[1])
    own = np.concatenate([facets.cells, facets.cells[facet]])
    corners = maps.nodes[:, : maps.corners.shape[1]]

    def is_foreign(probes: IntArray, cells: IntArray) -> Array:
        foreign, at_nodes = own[probes] != cells, np.flatnonzero(probes >= len(facets.cells))
        at = nodes[probes[at_nodes] - len(facets.cells)]
        foreign[at_nodes] = np.all(corners[cells[at_nodes]] != at[:, None], axis=1)
        return foreign

    probes, others = cells_holding(maps, np.hstack([outside, maps.axes[:, nodes]]), is_foreign)
    touched = np.empty(0, dtype=int)
    if len(probes):
        local = np.array(FACETS[shape])[facets.sides[facet], slot]
        hit = np.unique(probes)
        xi = np.hstack([middles[:, facets.sides], maps.corners[:, local]])[:, hit]
        touched = np.vstack([facets.nodes, np.tile(nodes[:, None], facets.nodes.shape[1])])[probes]
        yield from _overlap(maps, own[hit], xi, regions) or _contact(
            maps, touched, own[probes], others, regions
        )
    yield from _pieces(maps, facets, count, of_cell, touched, regions)


def _just_outside(maps: CellMaps, facets: Facets, middles: Array) -> Array:
    """The outline's facets' centres, their outward normals by size, and points a gap beyond."""
    slopes = maps.slopes[maps.levels(middles).argmin(axis=0)]
    found = np.empty((3, maps.dim, len(facets.cells)))
    for batch in batches(len(facets.cells)):
        sides = facets.sides[batch]
        centres, jacobian = maps.at(facets.cells[batch], middles[:, sides])
        with np.errstate(all="ignore"):
            gradients = np.nan_to_num(inverse(jacobian), posinf=0, neginf=0)
            outward = -(slopes[sides].T[:, None] * gradients).sum(axis=0)
            lengths = np.linalg.norm(outward, axis=0)
            heights = 1 / np.maximum(np.linalg.norm(gradients, axis=1).max(axis=0), lengths)
            step = np.nan_to_num(_GAP * heights * outward / lengths)
        found[..., batch] = centres, outward * np.abs(determinant(jacobian)), centres + step
    return found


def _sharp_nodes(facets: Facets, normals: Array) -> IntArray:
    """The nodes of the outline around which its facets do not all face one way."""
    nodes, width = facets.nodes.ravel(), facets.nodes.shape[1]
    units = normals / np.linalg.norm(normals, axis=0).clip(np.finfo(float).tiny)
    sums = [np.bincount(nodes, np.repeat(component, width)) for component in units]
    return np.flatnonzero(np.linalg.norm(sums, axis=0) < _SMOOTH * np.bincount(nodes))


def _overlap(maps: CellMaps, cells: IntArray, xi: Array, regions: RegionText) -> list[str]:
    """Look for a second cell a little further inside each cell that something touches at ξ."""
    inside = maps.at(cells, xi + _NEAR * (maps.centre - xi))[0]
    probes, others = cells_holding(maps, inside, lambda probes, others: cells[probes] != others)
    if not len(probes):
        return []
    return [
        f"the mesh overlaps itself, as at {point_text(inside[:, probes[0]])}"
        f"{regions(np.array([cells[probes[0]], others[0]]))}. The cells there lie on top of each "
        "other, and nothing flows between them. Cut the one part out of the other and join them: "
        "in Gmsh, with BooleanFragments or Coherence, or by listing the inner curve loop as a hole."
    ]


def _contact(
    maps: CellMaps, nodes: IntArray, cells: IntArray, others: IntArray, regions: RegionText
) -> list[str]:
    """Tell apart the ways in which facets of `cells`, as rows of `nodes`, can touch `others`."""
    on, at_corner, same = np.empty((3, *nodes.shape), dtype=bool)
    for batch in batches(len(nodes)):
        theirs = maps.nodes[others[batch], : maps.corners.shape[1]].T
        for k, node in enumerate(nodes[batch].T):
            x = maps.axes[:, node]
            levels = maps.pull_back(others[batch], x)[0]
            on[batch, k] = (levels > -_NEAR).all(axis=0)
            at_corner[batch, k] = (np.abs(levels - levels.round()) < _NEAR).all(axis=0)
            same[batch, k] = (maps.axes[:, theirs] == x[:, None]).all(axis=0).any(axis=0)
    twins = on & at_corner & ~same

    def place(marked: Array) -> str:
        row = marked.any(axis=1).argmax()
        point = maps.axes[:, nodes[row, marked[row].argmax()]]
        return point_text(point) + regions(np.array([cells[row], others[row]]))

    more = " or more" * (len(nodes) >= ENOUGH_PAIRS // 2)
    join = "join the parts (in Gmsh, with BooleanFragments or Coherence)"
    if (hanging := on & ~at_corner & ~same).any():
        return [
            f"{len(np.unique(nodes[hanging]))}{more} hanging node(s) lie on the side of a cell "
            f"without being its corner, as at {place(hanging)}, so the mesh has a crack there that "
            f"blocks the flow. If that is not meant, {join}, or split the larger cells there."
        ]
    if twins.any():
        return [
            f"{len(np.unique(nodes[twins]))}{more} node(s) lie almost on top of another, as at "
            f"{place(twins)}, so nothing flows between the cells there. If that is not meant, "
            f"{join}."
        ]
    if not same.all():
        return [
            f"cells touch in facets that do not match, as next to {place(~same)}, so the mesh has "
            "a crack there that blocks the flow. Cut each square face along the same diagonal "
            f"from both sides, or {join}."
        ]
    return []  # `notice_coincident_nodes` tells of these


def _pieces(
    maps: CellMaps,
    facets: Facets,
    count: int,
    of_cell: IntArray,
    told: IntArray,
    regions: RegionText,
) -> Iterator[str]:
    """Pieces that share nothing, or only nodes. The nodes in `told` have had their message."""
    if count == 1:
        return
    of_facet = np.broadcast_to(of_cell[facets.cells, None], facets.nodes.shape)
    of_node = np.empty(maps.axes.shape[1], dtype=int)
    of_node[facets.nodes] = of_facet
    shared = of_node[facets.nodes] != of_facet
    joints = facets.nodes[shared]
    count, bodies = components(np.column_stack([of_node[joints], of_facet[shared]]), count)
    if len(joints := np.setdiff1d(joints, told)):
        cells = facets.cells[(facets.nodes == joints[0]).any(axis=1)]
        yield (
            f"parts of the mesh are joined only at single nodes{' or edges' * (maps.dim == 3)}, as "
            f"at {point_text(maps.axes[:, joints[0]])}{regions(cells)}, so the flow between them "
            f"depends on the size of the cells. Give them a common side, or a gap: {HOW_TO_JOIN}."
        )
    if count > 1:
        of_cell = bodies[of_cell]
        cells = np.flatnonzero(of_cell == count - 1 - np.bincount(of_cell)[::-1].argmin())
        x = maps.axes[:, maps.nodes[cells].ravel()]
        yield (
            f"the mesh is in {count} separate pieces, and nothing flows between them. The smallest "
            f"has {len(cells)} cell(s) between {point_text(x.min(axis=1))} and "
            f"{point_text(x.max(axis=1))}{regions(cells)}. If that is not meant, connect them: "
            f"{HOW_TO_JOIN}."
        )

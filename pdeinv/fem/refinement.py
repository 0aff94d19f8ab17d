"""Uniform refinement of simplex meshes, in an order that no partition affects."""

import itertools
from functools import cache

import numpy as np

from pdeinv.core.arrays import IntArray, whole_number
from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit
from pdeinv.core.mesh_data import CELL_TYPES, MeshData
from pdeinv.fem.distribute import distribute
from pdeinv.fem.mesh import Mesh, MeshLevel
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import together
from pdeinv.parallel.messages import unlimited

# By corner count. A child's nodes index the corners, then the edge midpoints in the order of
# `itertools.combinations`. Bey's ordering keeps tetrahedra from degenerating.
_CHILDREN = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [
        *([0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]),
        *([4, 5, 6, 8], [4, 5, 7, 8], [5, 6, 8, 9], [5, 7, 8, 9]),
    ],
}


def distribute_refined(data: MeshData | None, comm: MPI.Intracomm, times: int) -> Mesh:
    """Refine the first rank's mesh `times` times and partition it, keeping the hierarchy."""
    times = whole_number("refine", times, minimum=0)
    fine, levels = data, list[MeshLevel]()
    with together(comm):
        if fine and times:
            if fine.cell_type not in ("line", "triangle", "tetra"):
                raise InputError(f"refine needs straight-sided simplices, not {fine.cell_type}.")
            growth = 2 ** min(CELL_TYPES[fine.cell_type][1] * times, 64)
            check_limit("MESH_CELLS", len(fine.cells) * growth, "The number of refined cells")
            for _ in range(times):
                fine, level = _refine(fine)
                levels.insert(0, level)
    mesh = distribute(fine, comm)
    mesh.hierarchy = unlimited(comm).bcast(levels)
    if times:
        mesh.coarser = cache(lambda: distribute_refined(data, comm, times - 1))
    return mesh


def _refine(data: MeshData) -> tuple[MeshData, MeshLevel]:
    count = len(data.points)

    def edge_keys(simplices: IntArray) -> IntArray:
        pairs = np.array(list(itertools.combinations(range(simplices.shape[1]), 2)), dtype=int)
        ends = simplices.astype(np.int64)[:, pairs.reshape(-1, 2)]
        return ends.min(axis=2) * count + ends.max(axis=2)

    edges = np.unique(edge_keys(data.cells))

    def children(simplices: IntArray) -> IntArray:
        nodes = np.hstack([simplices, count + np.searchsorted(edges, edge_keys(simplices))])
        return nodes[:, _CHILDREN[simplices.shape[1]]].reshape(-1, simplices.shape[1])

    kept = np.repeat(np.arange(count), 2).reshape(-1, 2)
    parents = np.vstack([kept, np.column_stack(np.divmod(edges, count))])
    brood = len(_CHILDREN[data.cells.shape[1]])
    fine = MeshData(
        data.points[parents].mean(axis=1),
        children(data.cells),
        data.cell_type,
        {name: children(facets) for name, facets in data.boundaries.items()},
        {
            name: (cells[:, None] * brood + np.arange(brood)).ravel()
            for name, cells in data.regions.items()
        },
    )
    return fine, MeshLevel(parents, np.zeros(len(parents), dtype=np.int8))

"""Splitting cells into groups that can be probed by one assembly each."""

import numpy as np

from pdeinv.arrays import IntArray
from pdeinv.fem.mesh import Mesh


def independent_cells(mesh: Mesh) -> list[IntArray]:
    """This rank's cells in groups, within which none touch (Luby's algorithm)."""
    corners = mesh.lagrange(1).dofmap.list[: mesh.cell_count]
    vertices = int(corners.max(initial=0)) + 1
    left, groups = np.random.default_rng(0).permutation(mesh.cell_count), list[IntArray]()
    while len(left):
        taken, chosen = np.zeros(vertices, dtype=bool), np.zeros(len(left), dtype=bool)
        candidates = np.arange(len(left))
        while len(candidates):
            touched, best = corners[left[candidates]], np.full(vertices, -1)
            np.maximum.at(best, touched.ravel(), np.repeat(candidates, touched.shape[1]))
            wins = (best[touched] == candidates[:, None]).all(axis=1)
            chosen[candidates[wins]], taken[touched[wins]] = True, True
            candidates = candidates[~taken[touched].any(axis=1)]
        groups.append(left[chosen])
        left = left[~chosen]
    return groups

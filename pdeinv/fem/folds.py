"""Curved or twisted cells that fold over themselves, although their corners are in order."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import notice
from pdeinv.core.wording import names_text, point_text
from pdeinv.fem.cell_maps import CellMaps, batches, determinant
from pdeinv.parallel.backend import basix

_FINE_LATTICE = {1: 1024, 2: 96, 3: 24}  # intervals along an edge, by dimension
_BATCH_VALUES = 2**16
_ZERO = 1e-6  # of the largest det J. A node at a quarter of its edge makes it zero on purpose.


def notice_folded_cells(mesh: Any, regions: Mapping[str, IntArray] | None = None) -> None:
    """Warn on the first rank if det J changes sign within a cell of a DOLFINx mesh.

    Args:
        regions: This rank's cells in each named region.
    """
    geometry, topology = mesh.geometry, mesh.topology
    nodes = geometry.dofmaps[0][: topology.index_map(topology.dim).size_local]
    is_affine = nodes.shape[1] == topology.dim + 1
    if is_affine or geometry.dim != topology.dim or topology.cell_name() in ("prism", "pyramid"):
        return
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    maps = CellMaps(geometry.x[:, : geometry.dim], nodes, element)
    cells, xi = _folds(maps)
    found = []
    if len(cells):
        first = topology.original_cell_index[cells].argmin()
        place = point_text(maps.at(cells[[first]], xi[:, [first]])[0][:, 0])
        names = [name for name, members in (regions or {}).items() if cells[first] in members]
        number = topology.original_cell_index[cells[first]]
        found = [(number, len(cells), place + names_text("region", names))]
    found = mesh.comm.reduce(found)
    if found:
        notice(
            f"{sum(count for _, count, _ in found)} curved or twisted cell(s) of the mesh are "
            f"folded over, as at {min(found)[2]}, so the solution is wrong near them. Use smaller "
            "cells there, or in Gmsh set Mesh.HighOrderOptimize = 2 or Mesh.ElementOrder = 1."
        )


def _folds(maps: CellMaps) -> tuple[IntArray, Array]:
    """The folded cells, and ξ of the worst point in each.

    det J is a polynomial. Where its coefficients in the Bernstein basis have one sign, so has it.
    The few other cells are searched on a fine lattice.
    """
    degree = maps.element.degree
    degree = maps.dim * (degree - 1) if maps.is_simplex else maps.dim * degree - 1
    coarse, fine = (
        basix.create_lattice(maps.element.cell_type, n, basix.LatticeType.equispaced, True).T
        for n in (degree, _FINE_LATTICE[maps.dim])
    )
    powers = np.rint(degree * maps.levels(coarse))

    def bernstein(xi: Array) -> Array:
        return np.exp(np.log(maps.levels(xi).clip(1e-300)).T @ powers)

    to_coefficients, on_fine = np.linalg.inv(bernstein(coarse)), None
    cells, worst = [], []
    for batch in batches(len(maps.nodes), _BATCH_VALUES // coarse.shape[1]):
        values = determinant(maps.jacobians(maps.offsets(batch)[1], coarse))
        coefficients = to_coefficients @ np.where(values.sum(axis=0) < 0, -values, values)
        for cell in np.flatnonzero(coefficients.min(axis=0) < 0):
            on_fine = bernstein(fine) if on_fine is None else on_fine
            sampled = on_fine @ coefficients[:, cell]
            if sampled.min() < -_ZERO * sampled.max():
                cells.append(batch.start + cell)
                worst.append(sampled.argmin())
    return np.array(cells, dtype=int), fine[:, worst]

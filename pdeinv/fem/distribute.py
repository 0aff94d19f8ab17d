"""From a mesh's arrays on one rank to a partitioned `Mesh`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.core.arrays import IntArray
from pdeinv.core.errors import InputError
from pdeinv.core.mesh_data import CELL_TYPES, MeshData
from pdeinv.fem.mesh import Mesh, Selection
from pdeinv.parallel.backend import MPI, basix, dolfinx, ufl
from pdeinv.parallel.messages import unlimited


def distribute(
    data: MeshData | None, comm: MPI.Intracomm, boundaries: Mapping[str, Selection] | None = None
) -> Mesh:
    """Partition the mesh that the first rank holds. `boundaries` adds to its named ones."""
    outline = data and (data.cell_type, data.cells.shape, data.points.shape[1], data.boundaries)
    cell_type, (cell_count, cell_nodes), gdim, facets = unlimited(comm).bcast(outline)
    regions = unlimited(comm).bcast(data and data.regions)
    if cell_count < 2 * comm.size and comm.size > 1:
        raise InputError(f"A mesh of {cell_count} cells is too small for {comm.size} ranks.")
    name, _, _, degree = CELL_TYPES[cell_type]
    order = dolfinx.io.utils.cell_perm_vtk(dolfinx.mesh.to_type(name), cell_nodes)
    cells = data.cells[:, order] if data else np.empty((0, cell_nodes), dtype=np.int64)
    points = data.points if data else np.empty((0, gdim))
    element = basix.ufl.element("Lagrange", name, degree, shape=(gdim,))
    mesh = dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points)

    natural = mesh.topology.original_cell_index
    wrapped = Mesh(
        mesh,
        _find_facets(mesh, facets),
        {name: np.flatnonzero(np.isin(natural, members)) for name, members in regions.items()},
    )
    wrapped._boundaries.update(boundaries or {})  # not empty, so found only once they are needed
    return wrapped


def _find_facets(mesh: Any, named: Mapping[str, IntArray]) -> dict[str, IntArray]:
    """This rank's facets among those listed by their corner nodes."""
    if not named:
        return {}
    dim = mesh.topology.dim - 1
    mesh.topology.create_connectivity(dim, dim + 1)
    mesh.topology.create_connectivity(dim + 1, dim)
    index_map = mesh.topology.index_map(dim)
    facets = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    width = next(iter(named.values())).shape[1]
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim, facets)[:, :width]
    corners = mesh.geometry.input_global_indices[nodes]
    near = np.isin(corners, np.concatenate(list(named.values()))).all(axis=1)
    keys = map(tuple, np.sort(corners[near], axis=1).tolist())
    lookup = dict(zip(keys, facets[near], strict=True))
    found: dict[str, IntArray] = {}
    for name, listed in named.items():
        keys = map(tuple, np.sort(listed, axis=1).tolist())
        found[name] = np.array([lookup[key] for key in keys if key in lookup], dtype=np.int32)
    return found

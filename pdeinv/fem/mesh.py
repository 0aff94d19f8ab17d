"""A DOLFINx mesh with named boundaries and regions, and a natural order of nodes and cells."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdeinv.arrays import Array, IntArray
from pdeinv.errors import InputError, unknown_name
from pdeinv.fem.mesh_data import CELL_TYPES, MeshData
from pdeinv.parallel.backend import MPI, dolfinx
from pdeinv.parallel.garbage import lasting_comm
from pdeinv.parallel.space import Space

WHOLE_BOUNDARY = "all"

type Selection = IntArray | Callable[[Array], Any]


class Level(NamedTuple):
    """How the nodes of a mesh, in natural order, derive from those of the next coarser one."""

    parents: IntArray  # the two coarse nodes that each node lies between; twice the same if shared
    colours: IntArray  # neighbours mostly differ, so that a smoother need not wait for itself


class Mesh:
    """Wraps any DOLFINx mesh to give names to its parts.

    Args:
        boundaries: For each name, this rank's facet indices, or a function that takes
            coordinates of shape (3, n) and marks those on the boundary, as in DOLFINx.
            The name "all" is the whole boundary.
        regions: The same for cells.

    Attributes:
        nodes, cells: The spaces of fields with a value at each vertex, or in each cell.
    """

    def __init__(
        self,
        dolfinx_mesh: Any,
        boundaries: Mapping[str, Selection] | None = None,
        regions: Mapping[str, Selection] | None = None,
    ) -> None:
        if not isinstance(dolfinx_mesh, dolfinx.mesh.Mesh):
            raise InputError(f"Expected a mesh, not {type(dolfinx_mesh).__name__}.")
        self.dolfinx = dolfinx_mesh
        self.comm = lasting_comm(dolfinx_mesh.comm)
        self.dim: int = dolfinx_mesh.topology.dim
        self.cell_count: int = dolfinx_mesh.topology.index_map(self.dim).size_local
        self._boundaries, self._regions = dict(boundaries or {}), dict(regions or {})
        self._lagrange: dict[int, Any] = {}
        # Set by the functions that know how the mesh was made.
        self.hierarchy: Sequence[Level] = ()
        self.coarser: Callable[[], Mesh] | None = None

    @property
    def boundary_names(self) -> list[str]:
        return list(self._boundaries)

    @property
    def region_names(self) -> list[str]:
        return list(self._regions)

    def boundary(self, name: str) -> IntArray:
        """This rank's facets on a named boundary."""
        self.dolfinx.topology.create_connectivity(self.dim - 1, self.dim)
        if name in self._boundaries:
            marked = self._boundaries[name]
            return self._select(marked, dolfinx.mesh.locate_entities_boundary, self.dim - 1)
        if name == WHOLE_BOUNDARY:
            return self._outline()
        raise unknown_name("boundary", name, [*self._boundaries, WHOLE_BOUNDARY])

    def _outline(self) -> IntArray:
        topology = self.dolfinx.topology
        facets = dolfinx.mesh.exterior_facet_indices(topology)
        if self.dim > 1:
            return facets
        # On a line, DOLFINx 0.11 takes the points where two ranks meet for ends.
        cells_at = dolfinx.la.vector(topology.index_map(0), dtype=np.float64)
        np.add.at(cells_at.array, topology.connectivity(1, 0).array[: 2 * self.cell_count], 1)
        cells_at.scatter_reverse(dolfinx.la.InsertMode.add)
        return facets[cells_at.array[facets] == 1]

    def region(self, name: str) -> IntArray:
        """The cells of a named region that this rank owns."""
        if name not in self._regions:
            raise unknown_name("region", name, self._regions)
        cells = self._select(self._regions[name], dolfinx.mesh.locate_entities, self.dim)
        return cells[cells < self.cell_count]

    def _select(self, selection: Selection, locate: Callable[..., IntArray], dim: int) -> IntArray:
        found = locate(self.dolfinx, dim, selection) if callable(selection) else selection
        return np.unique(np.asarray(found, dtype=np.int32))

    def lagrange(self, degree: int) -> Any:
        """The DOLFINx space of continuous functions of a degree; for 0, of cellwise constants."""
        if degree not in self._lagrange:
            family = "Lagrange" if degree else "DG"
            self._lagrange[degree] = dolfinx.fem.functionspace(self.dolfinx, (family, degree))
        return self._lagrange[degree]

    @property
    def coordinates(self) -> Array:
        """This rank's geometry nodes, without the padding to three columns."""
        return self.dolfinx.geometry.x[:, : self.dolfinx.geometry.dim]

    @cached_property
    def bounds(self) -> Array:
        """The lowest and the highest corner of the bounding box."""
        x = self.coordinates
        corners = self.comm.allgather([x.min(0, initial=np.inf), x.max(0, initial=-np.inf)])
        return np.array([np.min(corners, axis=0)[0], np.max(corners, axis=0)[1]])

    @cached_property
    def _vertex_geometry(self) -> IntArray:
        """The geometry node of each degree of freedom of `lagrange(1)`, ghosts included."""
        dofmap = self.lagrange(1).dofmap
        nodes = np.empty(dofmap.index_map.size_local + dofmap.index_map.num_ghosts, dtype=np.int32)
        nodes[dofmap.list] = self.dolfinx.geometry.dofmaps[0][:, : dofmap.list.shape[1]]
        return nodes

    @cached_property
    def natural_nodes(self) -> IntArray:
        """The natural number of each degree of freedom of `lagrange(1)`, ghosts included."""
        given = self.dolfinx.geometry.input_global_indices[self._vertex_geometry]
        count = self.comm.allreduce(int(given.max(initial=-1)) + 1, op=MPI.MAX)
        if count == self.lagrange(1).dofmap.index_map.size_global:
            return given
        used = np.zeros(count, dtype=np.int8)  # mid-side and unused nodes leave gaps
        used[given] = 1
        self.comm.Allreduce(MPI.IN_PLACE, used, op=MPI.MAX)
        return (np.cumsum(used) - 1)[given]

    @cached_property
    def nodes(self) -> Space:
        index_map = self.lagrange(1).dofmap.index_map
        owned = slice(index_map.size_local)
        points = self.coordinates[self._vertex_geometry[owned]]
        natural = self.natural_nodes[owned]
        return Space(self.comm, index_map.size_global, natural, "nodes", points, self)

    @cached_property
    def cells(self) -> Space:
        topology = self.dolfinx.topology
        corners = self._vertex_geometry[self.lagrange(1).dofmap.list[: self.cell_count]]
        centres = sum(self.coordinates[corner] for corner in corners.T) / corners.shape[1]
        natural = np.array(topology.original_cell_index[: self.cell_count])
        size = topology.index_map(self.dim).size_global
        return Space(self.comm, size, natural, "cells", np.asarray(centres), self)

    def gather(self) -> MeshData | None:
        """The vertices and straight-sided cells in natural order, on the first rank."""
        corners = self.natural_nodes[self.lagrange(1).dofmap.list[: self.cell_count]]
        points, cells = self.nodes.gather(self.nodes.points), self.cells.gather(corners)
        if self.comm.rank > 0:
            return None
        topology = self.dolfinx.topology
        name = next(key for key, kind in CELL_TYPES.items() if kind[0] == topology.cell_name())
        to_vtk = np.argsort(dolfinx.io.utils.cell_perm_vtk(topology.cell_type, cells.shape[1]))
        return MeshData(points, cells[:, to_vtk], name)

    def __repr__(self) -> str:
        return f"Mesh({self.cells.size} {self.dolfinx.topology.cell_name()} cells)"


def as_mesh(mesh: Any) -> Mesh:
    """`mesh` itself, or the one wrapper of a plain DOLFINx mesh."""
    if isinstance(mesh, Mesh):
        return mesh
    if not hasattr(mesh, "pdeinv_mesh"):
        mesh.pdeinv_mesh = Mesh(mesh)
    return mesh.pdeinv_mesh

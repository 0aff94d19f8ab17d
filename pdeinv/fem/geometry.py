"""A DOLFINx mesh with a natural order of its nodes and cells, which no partition affects."""

from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.core.mesh_data import CELL_TYPES, MeshData
from pdeinv.parallel.backend import MPI, dolfinx
from pdeinv.parallel.ranks import lasting_comm
from pdeinv.parallel.space import Space


class Geometry:
    """The part of a `Mesh` that knows where things are, and nothing of their names."""

    def __init__(self, dolfinx_mesh: Any) -> None:
        if not isinstance(dolfinx_mesh, dolfinx.mesh.Mesh):
            raise InputError(f"Expected a mesh, not {type(dolfinx_mesh).__name__}.")
        self.dolfinx = dolfinx_mesh
        self.comm = lasting_comm(dolfinx_mesh.comm)
        self.dim: int = dolfinx_mesh.topology.dim
        self.cell_count: int = dolfinx_mesh.topology.index_map(self.dim).size_local
        self._lagrange: dict[int, Any] = {}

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

    def space_at(self, location: str) -> Space:
        """The space of the "nodes", or of the "cells"."""
        return self.nodes if location == "nodes" else self.cells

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

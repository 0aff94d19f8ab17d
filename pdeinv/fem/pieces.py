"""The separate pieces of a mesh, and the search for one that no fixed value reaches."""

from typing import Any

import numpy as np
import numpy.typing as npt
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from pdeinv.core.arrays import BoolArray, IntArray
from pdeinv.core.wording import names_text, point_text
from pdeinv.fem.mesh import Mesh
from pdeinv.parallel.backend import MPI, basix, dolfinx
from pdeinv.parallel.ranks import first_number

HOW_TO_JOIN = (
    "in Gmsh, join the shapes with BooleanFragments or Coherence, and put every one of them in a "
    "physical group, since the others are not saved"
)


def components(rows: IntArray, size: int) -> tuple[int, IntArray]:
    """The number of groups that `size` items form if each row links its items, and their groups."""
    others = rows[:, 1:]
    links = np.repeat(rows[:, 0], others.shape[1]), others.ravel()
    graph = scipy.sparse.coo_array((np.ones(others.size, dtype=bool), links), (size, size))
    return connected_components(graph, directed=False)


class Pieces:
    """The sets of cells that share no vertex with each other. All ranks call everything together.

    Attributes:
        count: How many there are. They are numbered in the natural order of their first cells.
        of_cell: The piece of each of this rank's cells, ghosts included.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, comm, topology = mesh, mesh.comm, mesh.dolfinx.topology
        vertices = topology.index_map(0)
        width = len(basix.geometry(mesh.dolfinx.basix_cell()))
        corners = topology.connectivity(mesh.dim, 0).array.reshape(-1, width)
        self.count, labels = components(corners, vertices.size_local + vertices.num_ghosts)
        if comm.size > 1:
            # A ghost vertex links this rank's piece to that of the vertex's owner.
            labels = labels + first_number(comm, self.count)
            owners = dolfinx.la.vector(vertices, dtype=np.float64)
            owners.array[:] = labels
            owners.scatter_forward()
            links = np.column_stack([labels, owners.array.astype(int)])[vertices.size_local :]
            links = np.concatenate(comm.allgather(np.unique(links, axis=0)))
            self.count, joined = components(links, comm.allreduce(self.count))
            labels = joined[labels]
        self.of_cell: IntArray = labels[corners[:, 0]]
        if self.count > 1:
            first = np.full(self.count, np.iinfo(np.int64).max)
            np.minimum.at(first, self.of_cell, topology.original_cell_index)
            comm.Allreduce(MPI.IN_PLACE, first, op=MPI.MIN)
            self.of_cell = np.argsort(np.argsort(first))[self.of_cell]

    def holding(self, cells: npt.NDArray[Any]) -> BoolArray:
        """Which pieces hold any of the `cells` that the ranks list or mark."""
        held = np.zeros(self.count, dtype=np.int8)
        held[self.of_cell[cells]] = 1
        self._mesh.comm.Allreduce(MPI.IN_PLACE, held, op=MPI.MAX)
        return held > 0

    def subject(self, piece: int) -> str:
        """The start of a sentence about a piece, which says where it is and what it is called."""
        if self.count == 1:
            return "The mesh"
        mesh, topology = self._mesh, self._mesh.dolfinx.topology
        cells = np.flatnonzero(self.of_cell[: mesh.cell_count] == piece)
        x = mesh.coordinates[mesh.dolfinx.geometry.dofmaps[0][cells].ravel()]
        lows, highs = zip(
            *mesh.comm.allgather((x.min(0, initial=np.inf), x.max(0, initial=-np.inf))), strict=True
        )

        def beside(name: str) -> IntArray:
            facets = mesh.boundary(name)
            return dolfinx.mesh.compute_incident_entities(topology, facets, mesh.dim - 1, mesh.dim)

        regions = [name for name in mesh.region_names if self.holding(mesh.region(name))[piece]]
        sides = [name for name in mesh.boundary_names if self.holding(beside(name))[piece]]
        return (
            f"The mesh is in {self.count} separate pieces, and the one of "
            f"{mesh.comm.allreduce(len(cells))} cell(s) between {point_text(np.min(lows, axis=0))} "
            f"and {point_text(np.max(highs, axis=0))}"
            f"{names_text('region', regions)}{names_text('boundary', sides)}"
        )


def unanchored_part(mesh: Mesh, space: Any, fixed: IntArray) -> str | None:
    """Say which piece of the mesh holds no fixed unknown, if any. All ranks get the same answer.

    Args:
        space: A DOLFINx function space on `mesh`, or a subspace, to ask about one component.
        fixed: This rank's fixed unknowns, as `DirichletBC.dof_indices` numbers them. Ghosts may
            be left out, and those of other subspaces are ignored.

    Returns:
        The start of a sentence, such as "The mesh is in 2 separate pieces, and the one of 8
        cell(s) between (2, 0) and (3, 1)", to go on with "has no fixed value". For a mesh in one
        piece it is "The mesh".
    """
    pieces, dofmap = Pieces(mesh), space.dofmap
    is_fixed = np.isin(dofmap.list, np.asarray(fixed) // dofmap.bs)
    anchored = pieces.holding(np.flatnonzero(is_fixed) // dofmap.list.shape[1])
    return None if anchored.all() else pieces.subject(int(anchored.argmin()))

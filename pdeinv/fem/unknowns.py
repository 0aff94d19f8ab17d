"""The unknowns of a linear system: the degrees of freedom that no Dirichlet condition fixes."""

from collections.abc import Callable, Iterable

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import OutsideMeshError
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.points import basis_at, locate
from pdeinv.parallel.backend import dolfinx
from pdeinv.parallel.ranks import first_number, sum_over
from pdeinv.parallel.sparse import PointMap, SparseMap


def boundary_dofs(mesh: Mesh, degree: int, name: str) -> IntArray:
    facets = mesh.boundary(name)
    return dolfinx.fem.locate_dofs_topological(mesh.lagrange(degree), mesh.dim - 1, facets)


class Unknowns:
    """Numbers the free degrees of freedom of a Lagrange space through the ranks.

    Args:
        fixed: The names of the boundaries with a Dirichlet condition.
        extra: How many unknowns follow the last rank's, such as electrode voltages.

    Attributes:
        free: The owned degrees of freedom that are unknowns, in the unknowns' order.
        numbers: The unknown of each degree of freedom, ghosts included; -1 where it is fixed.
        cell_numbers: The same, a row for each owned cell.
        extra_numbers: The numbers of the extra unknowns.
    """

    def __init__(self, mesh: Mesh, degree: int, fixed: Iterable[str] = (), extra: int = 0) -> None:
        self.mesh, self.degree, self.comm = mesh, degree, mesh.comm
        self.function_space = mesh.lagrange(degree)
        dofmap = self.function_space.dofmap
        self.owned_dofs: int = dofmap.index_map.size_local
        is_free = np.ones(self.owned_dofs, dtype=bool)
        for name in fixed:
            dofs = boundary_dofs(mesh, degree, name)
            is_free[dofs[dofs < self.owned_dofs]] = False
        self.free = np.flatnonzero(is_free)
        if degree == 1 and mesh.hierarchy:
            natural = mesh.natural_nodes[self.free]
            self.free = self.free[np.lexsort((natural, mesh.hierarchy[0].colours[natural]))]

        self.local_size = len(self.free) + extra * (self.comm.rank == self.comm.size - 1)
        self.size: int = self.comm.allreduce(self.local_size)
        self.extra_numbers = np.arange(self.size - extra, self.size)
        numbers = dolfinx.la.vector(dofmap.index_map, dtype=np.float64)
        first = first_number(self.comm, self.local_size)
        numbers.array[:] = -1
        numbers.array[self.free] = first + np.arange(len(self.free))
        numbers.scatter_forward()
        self.numbers = numbers.array.astype(np.int32)
        self.cell_dofs: IntArray = dofmap.list[: mesh.cell_count]
        self.cell_numbers = self.numbers[self.cell_dofs]

    def at_nodes(self) -> tuple[SparseMap, IntArray]:
        """The map of the unknowns to this rank's nodes, and each node's degree of freedom."""
        corners = self.mesh.lagrange(1).dofmap.list
        dofs = np.zeros(corners.max(initial=0) + 1, dtype=int)
        # A cell lists the degrees of freedom at its corners first.
        dofs[corners] = self.function_space.dofmap.list[:, : corners.shape[1]]
        dofs = dofs[: self.mesh.nodes.local_size]
        return SparseMap.picking(self.comm, self.local_size, self.numbers[dofs]), dofs

    def at_points(
        self, points: Array, name: str = "Point", outside: type = OutsideMeshError
    ) -> tuple[PointMap, Callable[[Array], Array]]:
        """Evaluation at points: the map of the unknowns, and that of the Dirichlet values.

        The latter takes a row for each degree of freedom, with zeros where it is not fixed.
        """
        location = locate(self.mesh, points, name, outside)
        dofs, weights = basis_at(self.function_space, location)

        def of_fixed(values: Array) -> Array:
            result = np.zeros((len(points), *values.shape[1:]))
            result[location.owned] = np.einsum("pk,pk...->p...", weights, values[dofs])
            return sum_over(self.comm, result)

        rows = location.owned, self.numbers[dofs], weights
        return PointMap(self.comm, self.local_size, len(points), *rows), of_fixed

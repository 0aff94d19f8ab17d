"""The interpolation matrices of geometric multigrid, from a mesh's hierarchy."""

from functools import cache

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.fem.solvers import SolverSpec
from pdeinv.fem.unknowns import Unknowns
from pdeinv.parallel.backend import MPI, PETSc
from pdeinv.parallel.ranks import first_number
from pdeinv.parallel.sparse import SparseMap

_COARSEST_UNKNOWNS = {1: 1200, 2: 1200, 3: 400}


def interpolations(unknowns: Unknowns) -> list[PETSc.Mat]:
    """From each level to the next finer one, finest first. Degree 2 first drops to degree 1."""
    mesh, matrices = unknowns.mesh, []
    colours = [level.colours for level in mesh.hierarchy] + [None]
    if unknowns.degree == 1:
        nodes = mesh.natural_nodes[unknowns.free]
    else:
        matrix, nodes = _coarsen(mesh.comm, *_vertex_weights(unknowns), colours[0])
        matrices.append(matrix)
    for level, coarse_colours in zip(mesh.hierarchy, colours[1:], strict=True):
        if matrices and matrices[-1].getSize()[1] <= _COARSEST_UNKNOWNS[mesh.dim]:
            break
        parents = level.parents[nodes]
        weights = np.where(parents[:, :1] == parents[:, 1:], [1.0, 0.0], 0.5)
        matrix, nodes = _coarsen(mesh.comm, parents, weights, coarse_colours)
        matrices.append(matrix)
    return matrices


def _vertex_weights(unknowns: Unknowns) -> tuple[IntArray, Array]:
    """The vertices, and their weights, that interpolate linearly to each free unknown."""
    linear, space = unknowns.mesh.lagrange(1), unknowns.function_space
    table = linear.element.basix_element.tabulate(0, space.element.interpolation_points)[0, :, :, 0]
    dofs = space.dofmap.list
    occurrence = np.empty(len(unknowns.numbers), dtype=np.int64)
    occurrence[dofs.ravel()] = np.arange(dofs.size)
    cell, position = np.divmod(occurrence[unknowns.free], dofs.shape[1])
    return unknowns.mesh.natural_nodes[linear.dofmap.list[cell]], table.round(12)[position]


def _coarsen(
    comm: MPI.Intracomm, parents: IntArray, weights: Array, colours: IntArray | None
) -> tuple[PETSc.Mat, IntArray]:
    """The interpolation, and this rank's coarse nodes: those that coincide with its fine ones."""
    nodes = np.sort(parents[weights == 1.0])
    if colours is not None:
        nodes = nodes[np.argsort(colours[nodes], kind="stable")]
    count = comm.allreduce(int(parents.max(initial=0)) + 1, op=MPI.MAX)
    numbers = np.full(count, -1, dtype=np.int64)
    numbers[nodes] = first_number(comm, len(nodes)) + np.arange(len(nodes))
    comm.Allreduce(MPI.IN_PLACE, numbers, op=MPI.MAX)
    return SparseMap.from_rows(comm, len(nodes), numbers[parents], weights).matrix, nodes


def solver_spec(
    name: str, unknowns: Unknowns, solves: float = 1, method: str = "auto"
) -> SolverSpec:
    """Describes a definite system on `unknowns`, with the mesh's hierarchy if it can serve."""
    nested = bool(unknowns.mesh.hierarchy) and not len(unknowns.extra_numbers)
    levels = cache(lambda: interpolations(unknowns)) if nested else None
    return SolverSpec(name, unknowns.mesh.dim, solves=solves, interpolations=levels, method=method)

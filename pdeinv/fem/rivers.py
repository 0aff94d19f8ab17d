"""Rivers: named facets, outer or interior, that leak in proportion to the head."""

from functools import partial
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.fem.diffusion import Term
from pdeinv.fem.integrals import facet_factors
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.operator import Blocks
from pdeinv.fem.unknowns import Unknowns


def river_sides(mesh: Mesh, name: str) -> IntArray:
    """For each named facet that this rank owns: one cell beside it, and its number in that cell."""
    facets, topology, dim = mesh.boundary(name), mesh.dolfinx.topology, mesh.dim
    facets = facets[facets < topology.index_map(dim - 1).size_local]
    if not mesh.comm.allreduce(len(facets)):
        raise InputError(f"The river '{name}' has no facets.")
    topology.create_connectivity(dim, dim - 1)
    beside, around = topology.connectivity(dim - 1, dim), topology.connectivity(dim, dim - 1)
    cells = beside.array[beside.offsets[facets]]
    width = np.diff(around.offsets).max(initial=1)
    numbers = (around.array.reshape(-1, width)[cells] == facets[:, None]).argmax(axis=1)
    return np.column_stack([cells, numbers]).astype(np.int32)


def river_term(unknowns: Unknowns, name: str, fixed_values: Array | None = None) -> Term:
    """∫ c u v over the named facets, with a c for each one that this rank owns.

    Args:
        fixed_values: The Dirichlet values at all degrees of freedom, and zero elsewhere.
    """
    mesh = unknowns.mesh
    sides = river_sides(mesh, name)
    dofs = unknowns.function_space.dofmap.list[sides[:, 0]]
    factors = facet_factors(mesh, unknowns.degree, sides)
    blocks = Blocks(unknowns.numbers[dofs], factors.mT @ factors)
    if not mesh.comm.allreduce(int((factors.any(axis=1) & (blocks.unknowns >= 0)).any())):
        raise InputError(f"The river '{name}' has no effect, since the head is fixed all along it.")
    fixed: Any = None
    if fixed_values is not None and mesh.comm.allreduce(int(fixed_values[dofs].any())):
        fixed = partial(fixed_values.take, dofs)
    return Term(blocks, lambda: factors, fixed=fixed)

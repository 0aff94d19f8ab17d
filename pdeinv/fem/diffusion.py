"""The pieces of −∇·(κ∇·) with a cellwise κ that priors and models share."""

from functools import cache

import numpy as np

from pdeinv.arrays import Array
from pdeinv.errors import SolveError
from pdeinv.fem.integrals import gradient_factors
from pdeinv.fem.multigrid import interpolations
from pdeinv.fem.solvers import SolverSpec
from pdeinv.fem.unknowns import Unknowns
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.ranks import total
from pdeinv.parallel.sparse import SparseMap


def solver_spec(
    name: str, unknowns: Unknowns, solves: float = 1, method: str = "auto"
) -> SolverSpec:
    """Describes a definite system on `unknowns`, with the mesh's hierarchy if it can serve."""
    nested = bool(unknowns.mesh.hierarchy) and not len(unknowns.extra_numbers)
    levels = cache(lambda: interpolations(unknowns)) if nested else None
    return SolverSpec(name, unknowns.mesh.dim, solves=solves, interpolations=levels, method=method)


def require_positive(comm: MPI.Intracomm, name: str, values: Array) -> None:
    """Raise `SolveError` on all ranks unless all values are positive and finite."""
    valid = values.min(initial=1.0) > 0 and values.max(initial=1.0) < np.inf
    if total(comm, not valid):
        raise SolveError(
            f"The {name} must be positive and finite everywhere "
            "(a Gaussian prior needs a transform, such as exp or a level set)."
        )


class CellGradients:
    """B in K(κ) = Bᵀ diag(κ) B, which gives the derivatives of K with respect to κ.

    Args:
        fixed_values: The Dirichlet values at all degrees of freedom, and zero elsewhere.

    Attributes:
        of_fixed: B applied to `fixed_values`.
    """

    def __init__(self, unknowns: Unknowns, fixed_values: Array | None = None) -> None:
        factors = gradient_factors(unknowns.mesh, unknowns.degree)
        self._shape = factors.shape[1], factors.shape[0]
        columns = np.tile(unknowns.cell_numbers, (self._shape[0], 1))
        weights = factors.transpose(1, 0, 2).reshape(columns.shape)
        self._map = SparseMap.from_rows(unknowns.comm, unknowns.local_size, columns, weights)
        self.of_fixed: Array | float = 0.0
        if fixed_values is not None and fixed_values.any():
            self.of_fixed = np.einsum("cqk,ck->qc", factors, fixed_values[unknowns.cell_dofs])

    def apply(self, solution: Array) -> Array:
        """Weighted gradients, as (components, cells), or (components, cells, columns)."""
        return self._map.apply(solution).reshape(*self._shape, *solution.shape[1:])

    def adjoint(self, fluxes: Array) -> Array:
        return self._map.adjoint(fluxes.reshape(-1, *fluxes.shape[2:]))

"""Solves of (K + sM)u = b for several loads b and shifts s, read at sensors, with derivatives.

Steady flow and EIT have the one shift 0. Transient flow and resistivity profiles sum over several.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.core.protocols import Linearization
from pdeinv.fem.integrals import cell_factors, stiffness_blocks
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.multigrid import solver_spec
from pdeinv.fem.operator import AffineOperator, Blocks, System
from pdeinv.fem.transfer import LinearMap
from pdeinv.fem.unknowns import Unknowns
from pdeinv.parallel.ranks import require_positive, sum_over
from pdeinv.parallel.sparse import PointMap, SparseMap


class Term(NamedTuple):
    """A part Σₑ cₑBₑᵀBₑ of the matrix, with a coefficient cₑ for each of this rank's elements.

    Attributes:
        blocks: Each element's unknowns, and its BₑᵀBₑ.
        factors: Builds the Bₑ, as (elements, rows, unknowns). Without it there is no derivative.
        shifted: Whether the shift multiplies it.
        fixed: The Dirichlet values at each element's unknowns, unless all ranks' are zero.
    """

    blocks: Blocks
    factors: Callable[[], Array] | None = None
    shifted: bool = False
    fixed: Array | None = None


def cell_term(unknowns: Unknowns, fixed_values: Array | None = None, mass: bool = False) -> Term:
    """K, from ∫ c ∇u·∇v, or the `mass` M, from ∫ c u v, for a c that is constant in each cell.

    Args:
        fixed_values: The Dirichlet values at all degrees of freedom, and zero elsewhere.
    """
    mesh, fixed = unknowns.mesh, None
    factors = partial(cell_factors, mesh, unknowns.degree, gradient=not mass)
    blocks = (b := factors()).mT @ b if mass else stiffness_blocks(mesh, unknowns.degree)
    if fixed_values is not None and mesh.comm.allreduce(int(fixed_values.any())):
        fixed = fixed_values[unknowns.cell_dofs]
    return Term(Blocks(unknowns.cell_numbers, blocks), factors, mass, fixed)


class _Factor:
    """The B of one term. Its results, called slopes, are (fields, rows, elements)."""

    def __init__(self, unknowns: Unknowns, columns: IntArray, factors: Array, fixed: Any) -> None:
        self._shape = factors.shape[1], factors.shape[0]
        columns = np.tile(columns, (self._shape[0], 1))
        weights = factors.transpose(1, 0, 2).reshape(columns.shape)
        self._map = SparseMap.from_rows(unknowns.comm, unknowns.local_size, columns, weights)
        self.of_fixed = 0.0 if fixed is None else np.einsum("erk,ek->re", factors, fixed)

    def apply(self, fields: Array) -> Array:
        return self._map.apply(fields).T.reshape(fields.shape[1], *self._shape)

    def adjoint(self, slopes: Array) -> Array:
        return self._map.adjoint(_flat(slopes).T)


def _flat(slopes: Array) -> Array:
    return slopes.reshape(len(slopes), -1)


class Diffusion:
    """From an array of coefficients for each term to readings of shape (shifts, sensors, loads).

    Args:
        name, solver: For `solver_spec`.
        sensors: From the unknowns to the readings, whole on every rank. These leave out the
            Dirichlet values.
        loads: This rank's rows of each b, as columns.
        driven: If the loads are the transposes of all the sensors, as an electrode both injects
            and measures: how many of them, from the first, to solve for. By reciprocity the
            sensors' own fields then stand in for every solve that a derivative would take.
    """

    def __init__(
        self,
        name: str,
        unknowns: Unknowns,
        terms: Sequence[Term],
        sensors: PointMap | LinearMap,
        loads: Array,
        *,
        driven: int | None = None,
        shifts: Sequence[float] = (0.0,),
        solver: str = "auto",
    ) -> None:
        comm, size, loads = unknowns.comm, unknowns.local_size, np.asfortranarray(loads)
        self._unknowns, self._sensors = unknowns, sensors
        self._loads, self._undriven = loads[:, :driven], loads[:, driven:]
        self._scales = [[shift if term.shifted else 1.0 for term in terms] for shift in shifts]
        spec = solver_spec(name, unknowns, self._loads.shape[1], solver)
        self.operator = AffineOperator(comm, size, [t.blocks for t in terms], spec, (), len(shifts))
        self._varied = {
            k: (t.blocks.unknowns, t.factors, t.fixed) for k, t in enumerate(terms) if t.factors
        }
        self._liftings = {}
        for k, ((columns, blocks), _, _, fixed) in enumerate(terms):
            if fixed is not None:
                forces = np.einsum("eij,ej->ei", blocks, fixed)
                self._liftings[k] = SparseMap.from_rows(comm, size, columns, forces).transposed()
        self._reciprocal = driven is not None and not self._liftings

    @cached_property
    def _factors(self) -> dict[int, _Factor]:
        """Built on first use, since a sampler without gradients does without their memory."""
        return {
            k: _Factor(self._unknowns, columns, factors(), fixed)
            for k, (columns, factors, fixed) in self._varied.items()
        }

    def _solve(self, coefficients: Sequence[Array], scales: list[float]) -> tuple[System, Array]:
        scaled = [c if s == 1 else s * c for s, c in zip(scales, coefficients, strict=True)]
        system, loads = self.operator.at(*scaled), self._loads
        for k, lifting in self._liftings.items():
            loads = loads - lifting.apply(scaled[k])[:, None]
        return system, system.solve(loads)

    def evaluate(self, *coefficients: Array) -> Array:
        fields = [self._solve(coefficients, scales)[1] for scales in self._scales]
        return np.array([self._sensors.apply(own) for own in fields])

    def linearize(self, *coefficients: Array) -> Linearization:
        """The changes and the gradients are lists, with an array for each term that has factors."""
        local = [self._linearize(coefficients, scales) for scales in self._scales]

        def adjoint(weights: Array) -> list[Array]:
            by_shift = [one.adjoint(own) for one, own in zip(local, weights, strict=True)]
            return [sum(parts[1:], parts[0]) for parts in zip(*by_shift, strict=True)]

        return Linearization(
            np.array([one.value for one in local]),
            lambda changes: np.array([one.jacobian(changes) for one in local]),
            adjoint,
        )

    def _linearize(self, coefficients: Sequence[Array], scales: list[float]) -> Any:
        """At one shift. A reading changes by −(Bv)·(δc Bu), for its sensor's v and its load's u."""
        system, fields = self._solve(coefficients, scales)
        readings, count, factors = self._sensors.apply(fields), fields.shape[1], self._factors
        if self._reciprocal and self._undriven.shape[1]:
            fields = np.hstack([fields, system.solve(self._undriven)])
        slopes = {k: factor.apply(fields) for k, factor in factors.items()}
        for k in self._liftings.keys() & factors:
            slopes[k] += factors[k].of_fixed

        def jacobian(changes: Sequence[Array]) -> Array:
            pairs = zip(factors, changes, strict=True)
            fluxes = {k: slopes[k][:count] * (-scales[k] * change) for k, change in pairs}
            if self._reciprocal:
                products: Any = sum(_flat(slopes[k]) @ _flat(fluxes[k]).T for k in factors)
                return sum_over(self._unknowns.comm, products)
            loads: Any = sum(factors[k].adjoint(fluxes[k]) for k in factors)
            return self._sensors.apply(system.solve(loads))

        def adjoint(weights: Array) -> list[Array]:
            if self._reciprocal:
                duals = {k: np.tensordot(weights.T, slopes[k], 1) for k in factors}
            else:
                multipliers = system.solve(self._sensors.adjoint(weights))
                duals = {k: factor.apply(multipliers) for k, factor in factors.items()}
            return [
                -scales[k] * np.einsum("fre,fre->e", duals[k], slopes[k][:count]) for k in duals
            ]

        return Linearization(readings, jacobian, adjoint)


def require_cellwise(mesh: Mesh, model: str, name: str, values: Array) -> None:
    """Refuse a coefficient that is not one positive number for each of this rank's cells."""
    if np.shape(values) != (mesh.cell_count,):
        raise InputError(
            f"{model} needs one {name} for each of the {mesh.cell_count} cells, "
            f"not shape {np.shape(values)}."
        )
    require_positive(mesh.comm, name, values)

"""Solves of (K + sM)u = b for several loads b and shifts s, read at sensors, with derivatives.

Steady flow and EIT have the one shift 0. Transient flow and resistivity profiles sum over several.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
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
        fixed: Gives the Dirichlet values at each element's unknowns, unless all ranks' are zero.
    """

    blocks: Blocks
    factors: Callable[[], Array] | None = None
    shifted: bool = False
    fixed: Callable[[], Array] | None = None


def cell_term(unknowns: Unknowns, fixed_values: Array | None = None, mass: bool = False) -> Term:
    """K, from ∫ c ∇u·∇v, or the `mass` M, from ∫ c u v, for a c that is constant in each cell.

    Args:
        fixed_values: The Dirichlet values at all degrees of freedom, and zero elsewhere.
    """
    mesh = unknowns.mesh
    fixed: Any = None
    factors = partial(cell_factors, mesh, unknowns.degree, gradient=not mass)
    blocks = (b := factors()).mT @ b if mass else stiffness_blocks(mesh, unknowns.degree)
    if fixed_values is not None and mesh.comm.allreduce(int(fixed_values.any())):
        fixed = partial(fixed_values.take, unknowns.cell_dofs)
    return Term(Blocks(unknowns.cell_numbers, blocks), factors, mass, fixed)


class _Factor:
    """The B of one term. Its results, called slopes, are (fields, rows, elements)."""

    def __init__(self, unknowns: Unknowns, columns: IntArray, factors: Array, fixed: Any) -> None:
        self._shape = factors.shape[1], factors.shape[0]
        columns = np.tile(columns, (self._shape[0], 1))
        weights = factors.transpose(1, 0, 2).reshape(columns.shape)
        self._map = SparseMap.from_rows(unknowns.comm, unknowns.local_size, columns, weights)
        self._of_fixed = None if fixed is None else np.einsum("erk,ek->re", factors, fixed())

    def apply(self, fields: Array, with_fixed: bool = False) -> Array:
        slopes = self._map.apply(fields).T.reshape(fields.shape[1], *self._shape)
        if with_fixed and self._of_fixed is not None:
            slopes += self._of_fixed
        return slopes

    def adjoint(self, slopes: Array) -> Array:
        return self._map.adjoint(_flat(slopes).T)


def _flat(slopes: Array) -> Array:
    return slopes.reshape(len(slopes), -1)


class Diffusion:
    """From an array of coefficients for each term to readings, with a column for each load.

    Args:
        name, solver: For `solver_spec`.
        sensors: From the unknowns to the readings, whole on every rank. These leave out the
            Dirichlet values.
        loads: This rank's rows of each b, as columns.
        driven: If the loads are the transposes of all the sensors, as an electrode both injects
            and measures: how many of them, from the first, to solve for. By reciprocity the
            sensors' own fields then stand in for every solve that a derivative would take.
        shifts: How many different ones an evaluation takes. Each keeps its factorisation.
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
        shifts: int = 1,
        solver: str = "auto",
    ) -> None:
        comm, size, loads = unknowns.comm, unknowns.local_size, np.asfortranarray(loads)
        self._unknowns, self._sensors = unknowns, sensors
        self._loads, self._undriven = loads[:, :driven], loads[:, driven:]
        self._shifted = [k for k, term in enumerate(terms) if term.shifted]
        spec = solver_spec(name, unknowns, self._loads.shape[1], solver)
        self.operator = AffineOperator(comm, size, [t.blocks for t in terms], spec, (), shifts)
        self._varied = {
            k: (t.blocks.unknowns, t.factors, t.fixed) for k, t in enumerate(terms) if t.factors
        }
        self._liftings = {}
        for k, ((columns, blocks), _, _, fixed) in enumerate(terms):
            if fixed is not None:
                forces = np.einsum("eij,ej->ei", blocks, fixed())
                self._liftings[k] = SparseMap.from_rows(comm, size, columns, forces).transposed()
        self._reciprocal = driven is not None and not self._liftings

    @cached_property
    def _factors(self) -> dict[int, _Factor]:
        """Built on first use, since a sampler without gradients does without their memory."""
        return {
            k: _Factor(self._unknowns, columns, factors(), fixed)
            for k, (columns, factors, fixed) in self._varied.items()
        }

    def _solve(
        self, coefficients: Sequence[Array], shift: float, loads: Array | None
    ) -> tuple[System, Array]:
        scaled, loads = list(coefficients), self._loads if loads is None else loads
        for k in self._shifted:
            scaled[k] = shift * scaled[k]
        for k, lifting in self._liftings.items():
            loads = loads - lifting.apply(scaled[k])[:, None]
        system = self.operator.at(*scaled)
        return system, system.solve(loads)

    def evaluate(
        self, *coefficients: Array, shift: float = 0.0, loads: Array | None = None
    ) -> Array:
        """The readings. Unless `driven` is set, other `loads` may replace the usual ones."""
        return self._sensors.apply(self._solve(coefficients, shift, loads)[1])

    def with_fields(self, *coefficients: Array, shift: float = 0.0) -> tuple[Array, Array]:
        """The readings, and this rank's rows of each load's solution."""
        fields = self._solve(coefficients, shift, None)[1]
        return self._sensors.apply(fields), fields

    def linearize(
        self, *coefficients: Array, shift: float = 0.0, loads: Array | None = None
    ) -> tuple[Array, Any, Any]:
        """The readings, and their Jacobian and adjoint in a list of the terms that have factors.

        A reading changes by −(Bv)·(δc Bu), for its sensor's field v and its load's field u.
        The Jacobian takes None for a term that stays as it is, and any change of the `loads`.
        """
        system, fields = self._solve(coefficients, shift, loads)
        readings, count, factors = self._sensors.apply(fields), fields.shape[1], self._factors
        if self._reciprocal and self._undriven.shape[1]:
            fields = np.hstack([fields, system.solve(self._undriven)])
        slopes = {k: factor.apply(fields, with_fixed=True) for k, factor in factors.items()}

        def jacobian(changes: Sequence[Array | None], loads: Array | None = None) -> Array:
            fluxes = {
                k: slopes[k][:count] * (shift * change if k in self._shifted else change)
                for k, change in zip(factors, changes, strict=True)
                if change is not None
            }
            if self._reciprocal:
                products: Any = sum(_flat(slopes[k]) @ _flat(fluxes[k]).T for k in fluxes)
                return -sum_over(self._unknowns.comm, products)
            parts = [factors[k].adjoint(flux) for k, flux in fluxes.items()]
            parts += [] if loads is None else [-loads]
            return -self._sensors.apply(system.solve(sum(parts[1:], parts[0])))

        def adjoint(weights: Array) -> list[Array]:
            multipliers = (
                None if self._reciprocal else system.solve(self._sensors.adjoint(-weights))
            )
            gradients = []
            for k, own in slopes.items():
                if multipliers is None:
                    duals = (-weights.T @ _flat(own)).reshape(count, *own.shape[1:])
                else:
                    duals = factors[k].apply(multipliers)
                gradient = np.einsum("fre,fre->e", duals, own[:count])
                gradients.append(shift * gradient if k in self._shifted else gradient)
            return gradients

        return readings, jacobian, adjoint


def require_cellwise(mesh: Mesh, model: str, name: str, values: Array) -> None:
    """Refuse a coefficient that is not one positive number for each of this rank's cells."""
    if np.shape(values) != (mesh.cell_count,):
        raise InputError(
            f"{model} needs one {name} for each of the {mesh.cell_count} cells, "
            f"not shape {np.shape(values)}."
        )
    require_positive(mesh.comm, name, values)

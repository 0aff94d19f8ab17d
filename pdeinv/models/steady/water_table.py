"""Unconfined flow where no potential makes it linear: with rivers, or over an uneven bottom.

With the thickness s, the bottom b and a cell's stiffness A, the flow from node j to node i is
−Aᵢⱼ(sᵢ + sⱼ)/2 times the difference of their heads. So water at rest stays at rest on any bottom,
and the sum over j is Aφ + Cs, for φ = s²/2 and a constant C that vanishes where b is flat.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, BoolArray
from pdeinv.core.errors import InputError, SolveError
from pdeinv.core.wording import point_text
from pdeinv.fem.solver_pool import SolverPool
from pdeinv.fem.solvers import SolverSpec
from pdeinv.models.steady.aquifer import Aquifer
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.ranks import total
from pdeinv.parallel.sparse import SparseMap

_MOST_STEPS = 60
_TOLERANCE = 1e-8  # of the last step, which leaves an error of its square
_DEEPEST_FALL = 1 / 16  # of the potential in one step
_DRY = 1e-14  # of the first potential


def thickness(potentials: Array) -> tuple[Array, Array]:
    """√(2φ), and its derivative. Both are zero where the aquifer is dry."""
    roots = np.sqrt(2 * np.maximum(potentials, 0.0))
    return roots, np.divide(1.0, roots, out=np.zeros_like(roots), where=roots > 0)


def ran_dry(point: Array) -> SolveError:
    return SolveError(
        f"The aquifer runs dry near {point_text(point)}: the water table falls to its bottom. "
        "Check the bottom, the rates and the recharge, and whether the conductivity is too low for "
        "a well, or too high to hold water on a slope. Where the bottom falls by more than the "
        "water's depth within one cell, refine the mesh."
    )


def require_wet(aquifer: Aquifer, margins: Array) -> None:
    """Raise on all ranks, unless each row of `margins`, one for each unknown, is positive."""
    comm, unknowns = aquifer.mesh.comm, aquifer.unknowns
    if total(comm, not margins.min(initial=1.0) > 0):
        least, x = margins.min(axis=1), aquifer.coordinates()[unknowns.free]
        own = [(least[k], *x[k]) for k in np.argsort(least)[:1]]
        raise ran_dry(np.array(min(row for rows in comm.allgather(own) for row in rows)[1:]))


class WaterTable:
    """Newton's method for the potential, behind the methods of `Diffusion`.

    Args:
        in_wells: The unknowns inside a well's radius, whose potential may be negative.
        count: Of experiments. Each keeps its factorisation.
    """

    def __init__(self, aquifer: Aquifer, in_wells: BoolArray, count: int, solver: str) -> None:
        if solver not in ("auto", "direct"):
            raise InputError(
                "Unconfined flow with rivers or an uneven bottom needs the solver 'direct' or "
                f"'auto', not '{solver}'."
            )
        unknowns, mesh, bottom = aquifer.unknowns, aquifer.mesh, aquifer.bottom
        assert bottom is not None
        self._aquifer, self._in_wells, self._comm = aquifer, in_wells, mesh.comm
        cells, *rivers = (term.blocks.values for term in aquifer.terms)
        b = bottom[unknowns.cell_dofs]
        tilts = cells * (b[:, None, :] - b[:, :, None]) / 2
        tilts += tilts.sum(axis=2, keepdims=True) * np.eye(b.shape[1])
        self._a = np.concatenate([cells, *map(np.zeros_like, rivers)])
        self._c = np.concatenate([tilts, *rivers])
        self._sizes = [len(blocks) for blocks in (cells, *rivers)]
        dofs = np.concatenate([unknowns.cell_dofs, *(r.dofs for r in aquifer.rivers.values())])
        numbers, self._fixed = unknowns.numbers[dofs], aquifer.fixed[dofs]
        self._gather = SparseMap.picking(mesh.comm, unknowns.local_size, numbers.ravel())

        rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None, :])
        self._kept = kept = (rows >= 0) & (columns >= 0) & ((self._a != 0) | (self._c != 0))
        spec = SolverSpec("darcy", mesh.dim, definite=False, solves=2, method="direct")
        pattern, reference = (rows[kept], columns[kept]), np.concatenate([cells, *rivers])[kept]
        self._pool = SolverPool(mesh.comm, unknowns.local_size, pattern, reference, spec, count)
        # Every solve starts from one level table, which covers the whole bottom.
        depth = (
            max(aquifer.level - aquifer.top, aquifer.relief) or np.ptp(mesh.bounds, 0).max() / 100
        )
        self._start = (aquifer.top + depth - bottom[unknowns.free]) ** 2 / 2

    def _flows(self, potential: Array) -> tuple[Array, Array]:
        """Out of each element's nodes for a unit coefficient, and the thickness's derivative."""
        local = self._gather.apply(potential).reshape(self._fixed.shape) + self._fixed
        roots, slopes = thickness(local)
        # A ignores a constant, which would only add rounding error.
        flows = np.einsum("eij,ej->ei", self._a, local - local[:, :1])
        return flows + np.einsum("eij,ej->ei", self._c, roots), slopes

    def _summed(self, coefficients: Array, flows: Array) -> Array:
        return self._gather.adjoint((coefficients[:, None] * flows).ravel())

    def _solve(self, coefficients: Array, load: Array) -> tuple[Array, Array]:
        """The potential, and the entries of the Jacobian there."""
        potential = self._start
        for _ in range(_MOST_STEPS):
            flows, slopes = self._flows(potential)
            blocks = coefficients[:, None, None] * (self._a + self._c * slopes[:, None, :])
            entries = blocks[self._kept]
            step = self._pool.solve(entries, load - self._summed(coefficients, flows))
            floor = np.where(self._in_wells, -np.inf, _DEEPEST_FALL * potential)
            largest = self._comm.allreduce(np.abs(potential).max(initial=0.0), op=MPI.MAX)
            small = np.abs(step) <= _TOLERANCE * (np.abs(potential) + 1e-3 * largest)
            potential = np.maximum(potential + step, floor)
            margins = np.where(self._in_wells, 1.0, potential / self._start - _DRY)
            require_wet(self._aquifer, margins[:, None])
            if not total(self._comm, not (small & (potential > floor)).all()):
                return potential, entries
        raise SolveError(f"No water table was found in {_MOST_STEPS} steps: it may be nearly dry.")

    def evaluate(self, *coefficients: Array, loads: Array) -> Array:
        return np.column_stack([self._solve(np.concatenate(coefficients), b)[0] for b in loads.T])

    def linearize(self, *coefficients: Array, loads: Array) -> tuple[Array, Any, Any]:
        solved = [self._solve(np.concatenate(coefficients), load) for load in loads.T]
        states = [(self._flows(potential)[0], entries) for potential, entries in solved]

        def jacobian(changes: Sequence[Array | None], loads: Array | None = None) -> Array:
            parts = zip(changes, self._sizes, strict=True)
            change = np.concatenate([np.zeros(n) if c is None else c for c, n in parts])
            sides = -np.column_stack([self._summed(change, flows) for flows, _ in states])
            pairs = zip(states, (sides if loads is None else sides + loads).T, strict=True)
            return np.column_stack([self._pool.solve(entries, b) for (_, entries), b in pairs])

        def adjoint(weights: Array) -> list[Array]:
            gradient = np.zeros(len(self._a))
            for (flows, entries), column in zip(states, weights.T, strict=True):
                dual = self._gather.apply(self._pool.solve(entries, column, transpose=True))
                gradient -= np.einsum("ei,ei->e", flows, dual.reshape(flows.shape))
            return np.split(gradient, np.cumsum(self._sizes[:-1]))

        return np.column_stack([potential for potential, _ in solved]), jacobian, adjoint

"""Where Newton's method starts if the user does not say: at the boundary values, or at zero.

Neither always leads to the right root. From zero, a conductivity K(h − base) leads to a mirror
image below the base. From the boundary values, an uptake u/(K + u) leads to one beyond its pole.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import SolveError
from pdeinv.models.variational.newton import Newton, Nonlinear
from pdeinv.models.variational.systems import Solution, System, Systems
from pdeinv.parallel.ranks import total

_MIRRORED = (
    "Newton's method failed: it found only states where diffusion has the opposite sign to that "
    "at the boundary values. If there is a solution, give an initial nearer to it."
)


def boundary_states(systems: Systems, fixed: Sequence[Array]) -> list[Array | None]:
    """For each array of Dirichlet values, free unknowns that are each their neighbours' mean.

    A component without such values stays zero. None stands for a state that is all zero.
    """
    space, rows, columns = systems.space, systems.layout.rows, systems.layout.columns
    labels, pool, states = space.labels[space.fixed], None, list[Array | None]()
    linked = (space.labels[rows] == space.labels[columns]) & (rows != columns)
    degrees = np.bincount(rows, linked, space.length)
    laplacian = np.where(rows == columns, degrees[rows] + 1e-12, -1.0 * linked)
    for values in fixed:
        values = values * space.pointwise[labels]
        own = [values[labels == label] for label in range(space.components.count)]
        ends = space.comm.allgather([(v.min(initial=np.inf), v.max(initial=-np.inf)) for v in own])
        low, high = np.min(ends, axis=0)[:, 0], np.max(ends, axis=0)[:, 1]
        middle = np.add(low, high, where=low <= high, out=np.zeros(len(low))) / 2
        state = middle[space.components.labels]
        if (low < high).any():
            pool = pool or systems.pool(np.flatnonzero(laplacian), laplacian)
            load = np.zeros(space.length)
            systems.add_lifting(laplacian, middle[labels] - values, load)
            state = state + pool.solve(laplacian, space.restrict(load))
        states.append(state if middle.any() or (low < high).any() else None)
    return states


class _Signs:
    """Those of diffusion and of reaction at the boundary values, to compare other states with."""

    def __init__(self, system: System) -> None:
        self._space = space = system.owner.space
        own = np.arange(len(space.free)), space.components.labels
        sums, diagonal = system.by_component(np.ones(space.length))[own], system.diagonal
        sizes = np.abs(diagonal)
        diffusive = (sizes > system.magnitudes[own] / 20) & (np.abs(sums) < sizes / 2)
        self._signs = np.sign(diagonal) * diffusive
        self._system = system

    def reversed_share(self, system: System | None) -> float:
        """Of the equations with diffusion, in the worst component: those where it has turned."""
        if system is None:
            return 0.0
        counted = self._signs != 0
        turned = counted & (self._signs * system.diagonal <= 0)
        counts = self._space.components.sums(np.column_stack([turned, counted]))
        return float((counts[:, 0] / np.maximum(counts[:, 1], 1)).max())

    def runs_away(self, system: System) -> bool:
        """Whether a reaction drives the state away from here, but not from the boundary values."""
        signs = np.sign(self._space.components.sums(self._signs))
        here = signs * system.reactions() < 0
        return bool(here.any() and (here & (signs * self._system.reactions() >= 0)).any())


def solve_from_either(newton: Newton, problem: Nonlinear, boundary: Array) -> Solution:
    """From the boundary values, unless that leads across zero and zero is a sound start itself."""
    zero = np.zeros(len(boundary))
    try:
        at_boundary = problem.linearize(boundary)
    except SolveError:
        return newton.solve(problem, zero)
    signs, at_zero = _Signs(at_boundary), None
    with suppress(SolveError):
        at_zero = problem.linearize(zero)
    sound = at_zero and signs.reversed_share(at_zero) < 0.5 and not signs.runs_away(at_zero)

    def crosses(state: Array) -> bool:
        turned = np.count_nonzero(state * np.sign(boundary) < 0)
        return total(at_boundary.owner.space.comm, float(turned)) > 0

    starts = [(boundary, at_boundary), (zero, at_zero)]
    try:
        if sound and crosses(boundary - at_boundary.solve(problem.residual(boundary))):
            starts.reverse()
    except SolveError:
        starts.reverse()
    failures, roots = [], []
    for start, system in starts:
        try:
            root = newton.solve(problem, start, system)
        except SolveError as error:
            failures.append(error)
            continue
        share = signs.reversed_share(root.system)
        if not share and (start is zero or not sound or not crosses(root.free)):
            return root
        roots.append((share, root))
    if roots and (best := min(roots, key=lambda pair: pair[0]))[0] < 0.5:
        return best[1]
    raise (failures or [SolveError(_MIRRORED)])[0]

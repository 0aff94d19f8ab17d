"""Whether it matters that a matrix leaves a part of the state free."""

from collections.abc import Callable

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.fem.scaling import TINY
from pdeinv.models.variational.systems import Solution

_UNSEEN = 1e-6


@np.errstate(all="ignore")
def is_harmless(
    solution: Solution, fixed: Array, mode: Array, read: Callable[[Array], Array]
) -> bool:
    """Whether the equations have a solution, and nothing that is used of it depends on `mode`.

    So it is with the level of the pressure in an enclosed flow, if only velocities are observed.

    Args:
        read: All that is used of a change in the free unknowns, the same on every rank.
    """
    assert solution.system
    space = solution.system.owner.space
    levels = space.levels(solution.free, fixed)
    # Without a solution, the state grows until its rounding errors are as large as the load.
    load = space.components.worst(solution.load / (solution.system.magnitudes @ levels + TINY))
    if load < 1e-10 and (levels > 1e3 * space.levels(solution.guess, fixed)).any():
        return False
    if not levels.all():
        return False
    mode, levels = (
        mode / (space.components.largest(mode) / levels).max(),
        levels[space.components.labels],
    )
    random = np.random.default_rng(space.comm.rank)
    usual = sum(np.abs(read(levels * random.standard_normal(len(levels)))) for _ in range(3))
    return bool((np.abs(read(mode)) <= _UNSEEN * usual).all())

"""The responses between sensors that are also sources, for each of several shifts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.fem.compiler import compile_library
from pdeinv.fem.diffusion import Diffusion, Term
from pdeinv.fem.lanes import SOURCE, LaneDiffusion
from pdeinv.fem.unknowns import Unknowns
from pdeinv.parallel.backend import PETSc
from pdeinv.parallel.sparse import PointMap

_MOST_IN_LANES = {1: 200_000, 2: 30_000, 3: 3_000}  # unknowns, by dimension


def shifted_diffusion(
    name: str,
    unknowns: Unknowns,
    terms: Sequence[Term],
    sensors: PointMap,
    driven: int,
    shifts: Array,
    solver: str = "auto",
) -> "EachShift | LaneDiffusion":
    """The quicker of the two. Naming a `solver`, or a PETSc option for it, chooses PETSc.

    Args:
        name, terms, solver: As for `Diffusion`. No term has Dirichlet values.
        driven: How many of the sensors, from the first, are also unit sources.
    """
    # One solve for each sensor serves all derivatives, where each would take one for each source.
    reciprocal = sensors.count <= 3 * driven
    chosen = any(key.startswith(f"pdeinv_{name}_") for key in PETSc.Options().getAll())
    small = unknowns.comm.size == 1 and unknowns.size <= _MOST_IN_LANES[unknowns.mesh.dim]
    if small and solver == "auto" and not chosen and (library := compile_library(SOURCE)):
        weights = sensors.adjoint(np.eye(sensors.count))
        return LaneDiffusion(library, name, terms, weights, driven, reciprocal, shifts)
    diffusion = Diffusion(
        name,
        unknowns,
        terms,
        sensors,
        sensors.adjoint(np.eye(sensors.count, sensors.count if reciprocal else driven)),
        driven=driven if reciprocal else None,
        shifts=1 if reciprocal else len(shifts),
        solver=solver,
    )
    return EachShift(diffusion, shifts)


class EachShift:
    """From an array of coefficients for each term to readings by (shift, sensor, source)."""

    def __init__(self, diffusion: Diffusion, shifts: Array) -> None:
        self._diffusion, self._shifts = diffusion, shifts

    def evaluate(self, *coefficients: Array) -> Array:
        return np.array([self._diffusion.evaluate(*coefficients, shift=s) for s in self._shifts])

    def with_fields(self, weights: Array, *coefficients: Array) -> tuple[Array, Array]:
        """The readings, and sums of the solutions, for `weights` by (shift, source, sum)."""
        readings, sums = [], 0.0
        for shift, own in zip(self._shifts, weights, strict=True):
            read, fields = self._diffusion.with_fields(*coefficients, shift=shift)
            readings.append(read)
            sums = sums + fields @ own
        return np.array(readings), np.asarray(sums)

    def linearize(self, *coefficients: Array) -> tuple[Array, Any, Any]:
        """As that of `Diffusion`."""
        local = [self._diffusion.linearize(*coefficients, shift=s) for s in self._shifts]
        readings, jacobians, adjoints = zip(*local, strict=True)

        def adjoint(weights: Array) -> list[Any]:
            parts = [one(own) for one, own in zip(adjoints, weights, strict=True)]
            return [sum(term) for term in zip(*parts, strict=True)]

        return np.array(readings), lambda of: np.array([one(of) for one in jacobians]), adjoint

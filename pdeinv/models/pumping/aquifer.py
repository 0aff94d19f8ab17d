"""The solves behind the drawdowns of pumping tests, and their derivatives."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, OutsideMeshError, SensorOutsideMeshError
from pdeinv.fem.diffusion import cell_term
from pdeinv.fem.mesh import FAR, WHOLE_BOUNDARY, Mesh, has_far_edge
from pdeinv.fem.rivers import river_term
from pdeinv.fem.shifted import shifted_diffusion
from pdeinv.fem.unknowns import Unknowns
from pdeinv.models.pumping.near_field import NearField
from pdeinv.models.pumping.survey import Survey
from pdeinv.parallel.ranks import sum_over


class Properties(NamedTuple):
    """Of an aquifer, or their changes. The first two are in each of this rank's cells.

    Attributes:
        leakance: The reciprocal of the resistance.
        conductances, skins: For each river, and for each pumped well.
    """

    transmissivity: Any = None
    storativity: Any = None
    leakance: Any = None
    conductances: Sequence[Any] = ()
    skins: Any = None


class Aquifer:
    """Takes `Properties` to the survey's readings. See `PumpingTests` for the arguments.

    Attributes:
        assumed_edge: The boundary that only ends the mesh, and that the user has not described.
    """

    def __init__(
        self,
        mesh: Mesh,
        survey: Survey,
        fixed_head: Sequence[str] | str | None,
        rivers: list[str],
        leaky: bool,
        degree: int,
        solver: str,
    ) -> None:
        if mesh.dim != 2 or mesh.coordinates.shape[1] != 2:
            raise InputError("PumpingTests needs a mesh of two dimensions, in plan view.")
        if degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {degree!r}.")
        fixed, self.assumed_edge = _boundaries(mesh, fixed_head, rivers)
        unknowns = Unknowns(mesh, degree, fixed)
        if not unknowns.size:
            raise InputError("The mesh is too coarse: the head is fixed at every node.")
        try:
            sensors = unknowns.at_points(survey.points, "Well")[0]
        except OutsideMeshError as error:
            raise _outside(error, survey) from None
        storage = cell_term(unknowns, mass=True)
        terms = [cell_term(unknowns), storage, *[storage._replace(shifted=False)] * leaky]
        terms += [river_term(unknowns, name) for name in rivers]
        self._sizes, self._leaky = [len(term.blocks.values) for term in terms[2:]], leaky
        self._diffusion = shifted_diffusion(
            "pumping", unknowns, terms, sensors, survey.pumped, survey.shifts, solver
        )
        self._comm, self._to_readings = mesh.comm, survey.to_readings
        self._unknowns, self._survey = unknowns, survey
        self.near = NearField(mesh, degree, survey)
        self._from_readings = self._to_readings.T, self.near.to_readings.T

    def _coefficients(self, of: Properties) -> list[Any]:
        numbers = [*[of.leakance] * self._leaky, *of.conductances]
        numbers += [None] * (len(self._sizes) - len(numbers))
        pairs = zip(self._sizes, numbers, strict=True)
        return [*of[:2], *(None if x is None else np.full(size, x) for size, x in pairs)]

    def _response(self, at: Properties) -> Any:
        return self.near.response(at.transmissivity, at.storativity, at.leakance, at.skins)

    def _readings(self, far: Array | None, near: Array) -> Array:
        readings = self.near.to_readings @ near.ravel()
        return readings if far is None else readings + self._to_readings @ far.ravel()

    def drawdowns(self, at: Properties) -> Array:
        far = self._diffusion.evaluate(*self._coefficients(at))
        return self._readings(far, self._response(at).value)

    @cached_property
    def _for_maps(self) -> tuple[Array, Any]:
        return self._survey.last_weights(), self._unknowns.at_nodes()[0]

    def with_maps(self, at: Properties) -> tuple[Array, Array]:
        """The drawdowns, and those at this rank's nodes at each test's latest reading."""
        weights, to_nodes = self._for_maps
        far, fields = self._diffusion.with_fields(weights, *self._coefficients(at))
        return self._readings(far, self._response(at).value), to_nodes.apply(fields)

    def linearize(
        self, at: Properties
    ) -> tuple[Array, Callable[[Properties], Array], Callable[[Array], Properties]]:
        """The drawdowns, their change, and the gradient of a weighted sum of them."""
        far, jacobian, adjoint = self._diffusion.linearize(*self._coefficients(at))
        near, around = self._response(at), self.near.around

        def change(of: Properties) -> Array:
            local = [None if field is None else around.apply(field) for field in of[:2]]
            local += [of.leakance, None if of.skins is None else of.skins[self.near.well]]
            parts = (slope * x for slope, x in zip(near[1:], local, strict=True) if x is not None)
            changes = self._coefficients(of)
            moved = jacobian(changes) if any(x is not None for x in changes) else None
            return self._readings(moved, sum(parts, np.zeros(near.value.shape)))

        def gradients(weights: Array) -> Properties:
            of_far = adjoint((self._from_readings[0] @ weights).reshape(far.shape))
            of_near = (self._from_readings[1] @ weights).reshape(near.value.shape)
            local = (np.array(near[1:]) * of_near).sum(axis=1)
            sums = [0.0] * (not self._leaky) + [part.sum() for part in of_far[2:]]
            numbers = sum_over(self._comm, np.array(sums))
            return Properties(
                of_far[0] + around.adjoint(local[0]),
                of_far[1] + around.adjoint(local[1]),
                numbers[0] + local[2].sum(),
                numbers[1:].tolist(),
                np.bincount(self.near.well, local[3], len(at.skins)),
            )

        return self._readings(far, near.value), change, gradients


def _boundaries(mesh: Mesh, fixed_head: Any, rivers: list[str]) -> tuple[list[str], str | None]:
    """Those with a fixed head, and the one that is only assumed."""
    far = FAR if has_far_edge(mesh) else None
    if fixed_head is None:
        assumed = far or (None if rivers else WHOLE_BOUNDARY)
        return [assumed] if assumed else [], assumed
    fixed = [fixed_head] if isinstance(fixed_head, str) else list(fixed_head)
    for name in fixed:
        if name in rivers:
            raise InputError(f"The boundary '{name}' has both a fixed head and a river.")
        if not mesh.comm.allreduce(len(mesh.boundary(name))):
            raise InputError(f"The boundary '{name}' has no facets.")
    return fixed, None if far in fixed else far


def _outside(error: OutsideMeshError, survey: Survey) -> InputError:
    """The same error with the well's name, and with the index of a reading if it has one."""
    text = str(error).replace(f"Well {error.index + 1}", f"The well '{survey.names[error.index]}'")
    if not len(readings := np.flatnonzero(survey.read == error.index)):
        return InputError(text)
    named = SensorOutsideMeshError(text)
    named.index = int(readings[0])
    return named

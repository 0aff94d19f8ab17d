"""The aquifer about the wells as a whole: its mean, and how far its cone of depression reaches."""

import math

import numpy as np

from pdeinv.core.arrays import Array, inside_box
from pdeinv.core.wording import rounded
from pdeinv.fem.integrals import cell_volumes
from pdeinv.fem.mesh import WHOLE_BOUNDARY, Mesh
from pdeinv.fem.unknowns import boundary_dofs
from pdeinv.models.pumping.aquifer import Properties
from pdeinv.models.pumping.survey import Survey
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.ranks import total

# An edge on all sides at this many times √(Tt/S), or √(T·resistance), changes W(u) by 0.02.
_CONE, _LEAKY_CONE = 2.1, 2.9


class WellField:
    """The mesh's window or else the wells' bounding box with a margin, and the wells' own cells.

    Args:
        edge: The boundary that the cone should not reach, if any.

    Attributes:
        shares: Of its area, in each of this rank's cells.
    """

    def __init__(self, mesh: Mesh, survey: Survey, edge: str | None) -> None:
        self.comm, self._edge, self._time = mesh.comm, edge, survey.longest
        points, centres, box = survey.points, mesh.cells.points, mesh.window
        if box is None:
            margin = np.ptp(points, axis=0).max() / 4
            box = np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
        inside = inside_box(centres, box)
        inside |= mesh.cells.point_map(points).adjoint(np.ones(len(points))) > 0
        areas = cell_volumes(mesh) * inside
        self.shares, self._distance = areas / total(mesh.comm, areas.sum()), math.inf
        if edge is not None:
            nodes = mesh.lagrange(2).tabulate_dof_coordinates()[boundary_dofs(mesh, 2, edge), :2]
            distances = np.linalg.norm(nodes[:, None] - points[: survey.pumped], axis=2)
            self._distance = mesh.comm.allreduce(distances.min(initial=np.inf), op=MPI.MIN)

    def mean(self, field: Array) -> float:
        """The geometric one."""
        return math.exp(total(self.comm, float(self.shares @ np.log(field))))

    def doubts(self, at: Properties) -> list[str]:
        transmissivity = self.mean(at.transmissivity)
        cone = _CONE * math.sqrt(transmissivity * self._time / self.mean(at.storativity))
        if at.leakance:
            cone = min(cone, _LEAKY_CONE * math.sqrt(transmissivity / at.leakance))
        if cone <= self._distance:
            return []
        remedy = "Give the mesh a larger reach."
        if self._edge == WHOLE_BOUNDARY:
            remedy = (
                "If the aquifer ends there, list its sides with a fixed head under fixed_head. If "
                "it goes on, make the mesh larger, or let around_sensors make it."
            )
        return [
            f"The cone of depression reaches about {rounded(cone)} from a pumped well, but the "
            f"mesh ends {rounded(self._distance)} from one, so its edge bends the late drawdowns. "
            f"{remedy}"
        ]

"""What finite elements miss of the flow to a well that is far smaller than its cells.

As Peaceman (1978) did for square grids, this compares the exact answer for a point source in a
uniform plane with the mesh's own answer. Their difference arises within a cell or two, so it holds
in any aquifer that is uniform that near the well.
"""

import math

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, OutsideMeshError, notice
from pdeinv.core.wording import point_text
from pdeinv.fem.diffusion import cell_term
from pdeinv.fem.integrals import cell_volumes
from pdeinv.fem.mesh import WHOLE_BOUNDARY, Mesh
from pdeinv.fem.multigrid import solver_spec
from pdeinv.fem.operator import AffineOperator
from pdeinv.fem.transfer import LinearMap
from pdeinv.fem.unknowns import Unknowns
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.sparse import SparseMap

_NEAR = 2.0  # in cell widths
_AT_WELL = 1e-6  # likewise
_SECTORS = 24
_MODES_A_DECADE, _SAMPLES_A_MODE = 3, 2


class WellCorrection:
    """For each pair of a well and a sensor near it, the exact response less the mesh's.

    Both solve −∇²u + κu = δ, for a unit source δ. Without storage and leakage, κ = 0.

    Args:
        wells, sensors: Rows of x and y.
        radii: Of the wells, or 0 where unknown. A sensor within a radius reads at that radius.
        transient: Whether κ will be other than 0.

    Attributes:
        sensor, well: Each pair's index into those two.
        inside: Whether the sensor is in the well.
        cell_over_radius: The width of the well's cell, over the sensor's distance or the radius.
        steady: The difference at κ = 0.
        rates, modes: If `transient`, the difference is Σₘ modes[pair, m] / (κ + rates[m]).
        around: From a value in each cell to its mean about each pair, whole on every rank.
    """

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        wells: Array,
        radii: Array,
        sensors: Array,
        transient: bool = False,
    ) -> None:
        if mesh.dim != 2 or mesh.coordinates.shape[1] != 2:
            raise InputError("A well's radius needs a plane mesh of two dimensions.")
        widths = np.sqrt(2 * mesh.cells.point_map(wells, "Well").apply(cell_volumes(mesh)))
        distances = np.maximum(np.linalg.norm(sensors[:, None] - wells, axis=2), radii)
        near = (distances <= np.maximum(_NEAR * widths, radii)) & (distances > 0)
        near &= (radii > 0) | (distances > _AT_WELL * widths)
        self.sensor, self.well = np.nonzero(near)
        self._distances, radii = distances[near], radii[self.well]
        self.inside, widths = self._distances == radii, widths[self.well]
        self.cell_over_radius = widths / self._distances
        self._wells, self._sensors = wells[self.well], sensors[self.sensor]
        self.around = self._mean(mesh, np.maximum(radii, widths / 1000))
        self.steady, self.rates, self.modes = np.zeros(0), np.zeros(0), np.zeros((0, 0))
        if not len(widths):
            return
        squares = np.zeros(1)
        if transient:
            low, high = (
                np.ptp(mesh.bounds, axis=0).max() ** -2,
                100 / min(widths.min() / 3, *self._distances) ** 2,
            )
            count = math.ceil(_MODES_A_DECADE * math.log10(high / low))
            self.rates = np.geomspace(low, high, count)
            squares = np.append(0.0, np.geomspace(low, high * 10, _SAMPLES_A_MODE * count))
        differences = self._differences(Unknowns(mesh, degree, [WHOLE_BOUNDARY]), squares, widths)
        self.steady = differences[0]
        if transient:
            shapes = self.rates / (squares[:, None] + self.rates)
            self.modes = np.linalg.lstsq(shapes, differences, rcond=1e-7)[0].T * self.rates

    def _mean(self, mesh: Mesh, radii: Array) -> LinearMap:
        """Flow converges on a well through sectors side by side, so their mean is arithmetic.

        A sensor outside the well counts half, lest a tight spot at the well inflate its reading.
        """
        angles = 2 * np.pi * (np.arange(_SECTORS) + 0.37) / _SECTORS  # on no edge of a grid
        ring = np.column_stack([np.cos(angles), np.sin(angles)])
        points = self._wells[:, None] + radii[:, None, None] * ring
        points[~self.inside, ::2] = self._sensors[~self.inside, None]
        try:
            values = mesh.cells.point_map(points.reshape(-1, 2))
        except OutsideMeshError as error:
            well = point_text(self._wells[error.index // _SECTORS])
            raise InputError(f"The well at {well} reaches beyond the edge of the mesh.") from None
        return LinearMap(
            lambda field: values.apply(field).reshape(-1, _SECTORS).mean(axis=1),
            lambda weights: values.adjoint(np.repeat(weights / _SECTORS, _SECTORS)),
        )

    def _differences(self, unknowns: Unknowns, squares: Array, widths: Array) -> Array:
        """A row for each κ. The exact values on the outline make the mesh stand for the plane."""
        if not unknowns.size:
            raise InputError("The mesh is too coarse for a well's radius: it has no inner node.")
        comm, size, fixed = unknowns.comm, unknowns.local_size, unknowns.numbers < 0
        _, first, own = np.unique(self.well, return_index=True, return_inverse=True)
        wells, pairs = self._wells[first], (np.arange(len(own)), own)
        outline = unknowns.function_space.tabulate_dof_coordinates()[fixed, :2]
        reaches = np.linalg.norm(outline[:, None] - wells, axis=2)
        nearest = reaches.min(axis=0, initial=np.inf)
        comm.Allreduce(MPI.IN_PLACE, nearest, op=MPI.MIN)
        if (close := nearest < widths[first] / 2).any() and comm.rank == 0:
            notice(
                f"The well at {point_text(wells[close][0])} is less than half a cell from the edge "
                "of the mesh, so the head in it is inexact. Refine the mesh there."
            )

        terms = [cell_term(unknowns, mass=mass).blocks for mass in (False, True)]
        operator = AffineOperator(comm, size, terms, solver_spec("wells", unknowns, len(wells)))
        sources = unknowns.at_points(wells, "Well")[0].adjoint(np.eye(len(wells)))
        read, read_fixed = unknowns.at_points(self._sensors, "Sensor")
        rim: IntArray = np.flatnonzero(fixed[unknowns.cell_dofs].any(axis=1))
        spread = SparseMap.picking(comm, size, unknowns.cell_numbers[rim].ravel())
        ones, values, rows = np.ones(len(terms[0].values)), np.zeros((len(fixed), len(wells))), []
        for square in squares:
            values[fixed] = _exact(np.maximum(reaches, widths[first] / 1000), square)
            blocks = terms[0].values[rim] + square * terms[1].values[rim]
            forces = (blocks @ values[unknowns.cell_dofs[rim]]).reshape(-1, len(wells))
            fields = operator.at(ones, square * ones).solve(sources - spread.adjoint(forces))
            readings = read.apply(fields) + read_fixed(values)
            rows.append(_exact(self._distances, square) - readings[pairs])
        return np.array(rows)


def _exact(distances: Array, square: float) -> Array:
    from scipy.special import k0

    return (k0(distances * math.sqrt(square)) if square else -np.log(distances)) / (2 * np.pi)

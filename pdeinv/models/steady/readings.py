"""From the potential at the unknowns to heads, at the sensors or at the mesh's nodes."""

from collections.abc import Callable

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import SensorOutsideMeshError
from pdeinv.fem.transfer import LinearMap
from pdeinv.models.steady.aquifer import Aquifer
from pdeinv.models.steady.water_table import ran_dry, thickness
from pdeinv.models.steady.wells import Cones

type Derivatives = tuple[
    Callable[[Array, Array | None], Array], Callable[[Array], tuple[Array, Array | None]]
]


class Readings:
    """The head at each sensor in its own experiment.

    Args:
        columns: The number of each sensor's experiment.
        wells, rates: From `screened`.
    """

    def __init__(
        self, aquifer: Aquifer, sensors: Array, columns: IntArray, wells: Array, rates: Array
    ) -> None:
        unknowns, bottom, self._size = aquifer.unknowns, aquifer.bottom, len(sensors)
        if bottom is not None:  # a well may run dry even if nobody reads it
            pumped, during = np.nonzero(rates < 0)
            sensors, columns = np.vstack([sensors, wells[pumped, :-1]]), np.append(columns, during)
        self._sensors, self._shape = sensors, (len(sensors), rates.shape[1])
        self._own = (np.arange(len(sensors)), columns) if rates.shape[1] > 1 else np.s_[:, 0]
        self._map, of_fixed = unknowns.at_points(sensors, "Sensor", SensorOutsideMeshError)
        self._offset = of_fixed(aquifer.fixed)
        self._cones = Cones(unknowns, wells, rates, sensors, columns) if len(wells) else None
        self._bottom = None if bottom is None else of_fixed(bottom)
        self._plain: Derivatives | None = None  # on a small mesh, building these anew would show
        if bottom is None and not self._cones:
            self._plain = lambda fields, _: self._read(fields), lambda w: (self._spread(w), None)
        self._heights: tuple[Array, Array] | None = None
        if bottom is not None and aquifer.relief:
            below, roots = bottom - aquifer.top, thickness(aquifer.fixed)[0]
            self._heights = below[unknowns.free, None], of_fixed(below)
            self._offset += (of_fixed(below * roots) - self._heights[1] * of_fixed(roots)) / 2

    def _read(self, fields: Array) -> Array:
        return self._map.apply(fields)[self._own]

    def _spread(self, weights: Array) -> Array:
        table = np.zeros(self._shape)
        table[self._own] = weights
        return self._map.adjoint(table)

    def _interpolated(self, fields: Array) -> tuple[Array, LinearMap]:
        """The potential at the sensors, without the fixed heads' part, and its derivative.

        On an uneven bottom it gains half the covariance of thickness and bottom within the cell.
        Without that, a level water table would not read as level between the nodes.
        """
        if self._heights is None:
            return self._read(fields), LinearMap(self._read, self._spread)
        (at_unknowns, at_sensors), (roots, slopes) = self._heights, thickness(fields)

        def tilt(s: Array) -> Array:
            return (self._read(at_unknowns * s) - at_sensors * self._read(s)) / 2

        def adjoint(weights: Array) -> Array:
            plain = self._spread(weights)
            return plain + slopes * (at_unknowns * plain - self._spread(at_sensors * weights)) / 2

        derivative = LinearMap(lambda change: self._read(change) + tilt(slopes * change), adjoint)
        return self._read(fields) + tilt(roots), derivative

    def at(self, fields: Array, values: Array) -> tuple[Array, Derivatives]:
        """The heads, and their Jacobian and adjoint in the potentials and the cells' `values`."""
        if self._plain:
            return self._read(fields) + self._offset, self._plain
        heads, reading = self._interpolated(fields)
        heads, cones, slopes = heads + self._offset, None, None
        if self._cones:
            missed, cones = self._cones.at(values)
            heads += missed
        if self._bottom is not None:
            if heads.min(initial=0.0) < -1e-12 * heads.max(initial=0.0):
                raise ran_dry(self._sensors[heads.argmin()])
            roots, slopes = thickness(heads)
            heads = (self._bottom + roots)[: self._size]

        def jacobian(of_fields: Array, of_values: Array | None) -> Array:
            change = reading.apply(of_fields)
            if cones and of_values is not None:
                change += cones.apply(of_values)
            return change if slopes is None else (slopes * change)[: self._size]

        def adjoint(weights: Array) -> tuple[Array, Array | None]:
            if slopes is not None:
                weights = slopes * np.pad(weights, (0, len(slopes) - self._size))
            return reading.adjoint(weights), cones.adjoint(weights) if cones else None

        return heads, (jacobian, adjoint)


def at_nodes(aquifer: Aquifer) -> Callable[[Array], Array]:
    """From the potentials to the heads at this rank's nodes, with a column for each experiment."""
    (pick, dofs), bottom = aquifer.unknowns.at_nodes(), aquifer.bottom

    def heads(fields: Array) -> Array:
        potentials = pick.apply(fields) + aquifer.fixed[dofs, None]
        return potentials if bottom is None else bottom[dofs, None] + thickness(potentials)[0]

    return heads

"""How large the cells are: small at each sensor, even in the window, and growing beyond it."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit
from pdeinv.fem.meshing.polylines import Points, extent

_FAR_SIZE = 0.72  # of the distance from the centre, which gives about ten nodes to a ring
_WELL_GROWTH = 0.8  # of the size, with the distance from a sensor
_FIRST_GROWTH = 0.3  # with the distance from the window
_SAME_POINT = 1e-6  # of the diameter


class Sizes:
    """Gives the length that edges should have near a point.

    Args:
        room: The extent of the outline, if there is one.

    Attributes:
        sensors, radii: The distinct points, and their radii or 0.
        diameter: The diagonal of the box round them, or more if a well is wide.
        centre, half: The middle of the window, and the step from there to its upper right corner.
        cell, largest: The size in the window, and the most that an outline leaves room for.
    """

    def __init__(
        self,
        points: Points,
        radii: Array,
        cell_size: float | None,
        well_size: float | None,
        room: float | None = None,
    ) -> None:
        from scipy.spatial import KDTree

        rounding = 1e-11 * np.abs(points).max()
        spread = extent(points) if extent(points) > rounding else 0.0
        self.diameter = max(spread, min(100 * radii.max(), room or math.inf))
        if not spread:
            self.diameter = 8 * cell_size if cell_size else self.diameter or (room or 0) / 4
        if not self.diameter:
            raise InputError(
                "A single point gives the mesh no scale. Give the well's radius, or cell_size."
            )
        # Sorted, so that the order of a table's rows does not change the mesh.
        points, which = np.unique(points, return_inverse=True)
        check_limit("MESH_SENSORS", len(points), "The number of places with a well or sensor")
        rows = np.column_stack([points.real, points.imag])
        twins = KDTree(rows).query_ball_point(rows, _SAME_POINT * self.diameter + rounding)
        first = [k for k, same in enumerate(twins) if k == min(same)]
        widest = np.zeros(len(points))
        np.maximum.at(widest, which, radii)
        self.sensors, self.radii, rows = points[first], widest[first], rows[first]

        self.centre = complex(*(rows.min(axis=0) + rows.max(axis=0)) / 2)
        sides = np.maximum(np.ptp(rows, axis=0) + 0.3 * self.diameter, 0.5 * self.diameter)
        self.half = complex(*sides / 2)
        self.cell = cell_size or min(self.diameter / 8, 0.6 * math.sqrt(sides.prod() / len(rows)))
        check_limit("GENERATED_CELLS", 2.3 * sides.prod() / self.cell**2, "The number of cells")
        apart = KDTree(rows).query(rows, k=2)[0][:, 1]
        if well_size is None:
            self._at_spots = np.minimum(min(self.cell, self.diameter), apart) / 3
        elif well_size < (least := _SAME_POINT * self.diameter + rounding):
            raise InputError(f"well_size must be at least {least:.2g} here, not {well_size:g}.")
        else:
            self._at_spots = np.minimum(min(well_size, self.cell), apart / 3)
        self._spots = self.sensors
        self.largest = max(self.cell, room / 12) if room else math.inf

    @property
    def at_sensors(self) -> Array:
        """The size at each sensor, which may be lowered in place."""
        return self._at_spots[: len(self.sensors)]

    def __call__(self, point: complex) -> float:
        near = (self._at_spots + _WELL_GROWTH * np.abs(self._spots - point)).min()
        return min(float(near), self._padding(point - self.centre), self.largest)

    def refine(self, points: Points, sizes: Array) -> None:
        """Make cells no larger than `sizes` at further points."""
        self._spots = np.append(self._spots, points)
        self._at_spots = np.append(self._at_spots, sizes)

    def _padding(self, offset: complex) -> float:
        beyond = math.hypot(
            max(abs(offset.real) - self.half.real, 0), max(abs(offset.imag) - self.half.imag, 0)
        )
        grown = self.cell + beyond * (_FIRST_GROWTH + 0.3 * beyond / self.diameter)
        return min(grown, max(self.cell, _FAR_SIZE * abs(offset)))

    def seeds(self) -> Iterator[tuple[complex, float]]:
        """A regular hexagon round each sensor, with the room that each of its corners needs."""
        for sensor, size in zip(self.sensors.tolist(), self.at_sensors.tolist(), strict=True):
            for k in range(6):
                yield sensor + cmath.rect(size, k * math.tau / 6), 0.7 * size

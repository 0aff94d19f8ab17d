"""Distances, crossings and areas of polylines. A ring is a polyline that ends where it began."""

from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

from pdeinv.core.arrays import Array, IntArray, finite_array
from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit
from pdeinv.core.wording import point_text

type Points = npt.NDArray[np.complex128]


def as_points(name: str, rows: Array) -> Points:
    """From rows (x, y)."""
    if (largest := np.abs(rows).max()) > 1e12:
        raise InputError(f"{name} has the coordinate {largest:g}, which is on no map.")
    return rows[:, 0] + 1j * rows[:, 1]


def as_polyline(name: str, rows: Any) -> Points:
    array = finite_array(name, rows)
    if array.ndim != 2 or array.shape[1] != 2 or not (array != array[:1]).any():
        raise InputError(f"{name} must list two or more different points [x, y].")
    check_limit("OUTLINE_POINTS", len(array), f"{name}: the number of points")
    return as_points(name, array)


def place(point: complex) -> str:
    return point_text((point.real, point.imag))


def cross(a: Any, b: Any) -> Any:
    return a.real * b.imag - a.imag * b.real


def area(line: Points) -> float:
    """Between a polyline and the chord that closes it; positive if it runs anticlockwise."""
    return float(cross(line[:-1] - line[0], line[1:] - line[0]).sum() / 2)


def extent(line: Points) -> float:
    return float(np.hypot(np.ptp(line.real), np.ptp(line.imag)))


def nearest_on(starts: Any, ends: Any, points: Any) -> Any:
    """The points of segments that are nearest to `points`. The arguments are broadcast."""
    steps = ends - starts
    share = ((points - starts) * np.conj(steps)).real / np.maximum(np.abs(steps) ** 2, 1e-300)
    return starts + np.clip(share, 0, 1) * steps


def project(line: Points, point: complex) -> tuple[int, complex]:
    """The segment of a polyline that is nearest to `point`, and the nearest point on it."""
    feet = nearest_on(line[:-1], line[1:], point)
    index = int(np.abs(feet - point).argmin())
    return index, complex(feet[index])


def encloses(ring: Points, point: complex) -> bool:
    a, b = ring[:-1] - point, ring[1:] - point
    passes = (a.imag > 0) != (b.imag > 0)
    return bool(np.count_nonzero(passes & ((cross(a, b) > 0) == (b.imag > 0))) % 2)


def crossing(a: Any, b: Any, c: Any, d: Any) -> Array:
    """The share of the way from a to b at which that segment crosses c to d; NaN if it does not."""
    from_a, from_b = cross(d - c, a - c), cross(d - c, b - c)
    crosses = (from_a * from_b < 0) & (cross(b - a, c - a) * cross(b - a, d - a) < 0)
    share = from_a / np.where(crosses, from_a - from_b, np.nan)
    # For two segments of one straight line, those signs are rounding errors.
    point = a + share * (b - a)
    return np.where(((point - c) * np.conj(point - d)).real <= 0, share, np.nan)


def halved(line: Points, size: Callable[[complex], float]) -> tuple[Points, Array, IntArray]:
    """A polyline with its segments halved until they are shorter than the size at their ends.

    Returns:
        The points, the size at each, and the number of the segment that each lies on or starts.
    """
    sizes, origin = np.array([size(point) for point in line.tolist()], float), np.arange(len(line))
    while len(long := np.flatnonzero(abs(np.diff(line)) > np.minimum(sizes[:-1], sizes[1:]))):
        check_limit("GENERATED_CELLS", len(long), "The number of cells along one line")
        middles = (line[long] + line[long + 1]) / 2
        line, origin = np.insert(line, long + 1, middles), np.insert(origin, long + 1, origin[long])
        sizes = np.insert(sizes, long + 1, [size(point) for point in middles.tolist()])
    return line, sizes, origin


def divided(start: complex, end: complex, size: Callable[[complex], float]) -> list[complex]:
    """Points between the ends of a segment, about their local size apart."""
    fine, sizes, _ = halved(np.array([start, end]), lambda point: size(point) / 3)
    passed = np.append(0, np.cumsum(abs(np.diff(fine)) / (1.5 * (sizes[:-1] + sizes[1:]))))
    count = int(passed[-1] + 0.75)
    return np.interp(np.arange(1, count) * passed[-1] / max(count, 1), passed, fine).tolist()

"""The edges that a mesh must follow, cut so that they meet only at their ends."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from pdeinv.fem.meshing.outlines import Ring
from pdeinv.fem.meshing.polylines import Points, crossing, divided, encloses, extent, nearest_on
from pdeinv.fem.meshing.simplifying import TOLERANCE

# Of the local size. It is wide enough to join two lines that were one until they were simplified.
SNAP = 2.2 * TOLERANCE


class Network:
    """Starts with the outline and the sensors, which never move. Lines give way to what is there.

    Args:
        size: The length that edges should have near a point.
        scale: The length against which a gap there is small.

    Attributes:
        edges, names, outer: Each edge's two points, its names, and whether it is on the outline.
    """

    def __init__(
        self,
        rings: Sequence[Ring],
        sensors: Points,
        size: Callable[[complex], float],
        scale: Callable[[complex], float],
    ) -> None:
        self._rings, self._size, self._scale = rings, size, scale
        numbers: dict[complex, int] = {}
        edges, self.names = [], []
        for points, names in rings:
            for (start, end), own in zip(pairwise(points.tolist()), names, strict=True):
                for ends in pairwise([start, *divided(start, end, size), end]):
                    edges.append([numbers.setdefault(point, len(numbers)) for point in ends])
                    self.names.append(own)
        self.points = np.array([*dict.fromkeys([*numbers, *sensors.tolist()])])
        self.edges, self.outer = np.array(edges), [True] * len(edges)
        self._sensors = sensors
        self._scales = np.array([scale(point) for point in self.points.tolist()])

    def add_line(self, name: str, line: Points) -> None:
        """Follow a polyline. It joins the points and edges that it nearly touches."""
        widest, stops = extent(line), [complex(line[0])]
        for start, end in pairwise(line.tolist()):
            stops += [*divided(start, end, self._size), end]
        # All are placed before any is joined, so that a stop does not land on its own line.
        stack = list(pairwise([self._stop(point, widest) for point in stops]))
        while stack:
            a, b = stack.pop()
            if a == b:
                continue
            if len(same := np.flatnonzero(np.isin(self.edges, (a, b)).all(axis=1))):
                self.names[same[0]] |= {name}
            elif (between := self._in_the_way(a, b, widest)) is not None:
                stack += (a, between), (between, b)
            else:
                self._add_edge(a, b, frozenset({name}), False)

    def _stop(self, point: complex, widest: float) -> int:
        tolerance = SNAP * min(self._scale(point), widest)
        starts, ends = self.points[self.edges].T
        feet = nearest_on(starts, ends, point)
        edge = int(abs(feet - point).argmin())
        on_edge = abs(feet[edge] - point) < tolerance
        for candidate in [point, feet[edge]][: 1 + int(on_edge)]:
            if (gaps := abs(self.points - candidate)).min() < tolerance:
                return int(gaps.argmin())
        return self._cut(edge, feet[edge]) if on_edge else self._add_point(point)

    def _in_the_way(self, a: int, b: int, widest: float) -> int | None:
        """A point that the edge from a to b nearly touches, or a new one where it crosses."""
        start, end = self.points[[a, b]]
        gaps = abs(nearest_on(start, end, self.points) - self.points)
        near = gaps < SNAP * np.minimum(self._scales, widest)
        near &= np.maximum(abs(self.points - start), abs(self.points - end)) < abs(end - start)
        near[[a, b]] = False
        if near.any():
            return int(np.where(near, gaps, np.inf).argmin())
        shares = crossing(start, end, *self.points[self.edges].T)
        if np.isnan(shares).all():
            return None
        edge = int(np.nanargmin(shares))
        return self._cut(edge, start + shares[edge] * (end - start))

    def _add_point(self, point: complex) -> int:
        self.points = np.append(self.points, point)
        self._scales = np.append(self._scales, self._scale(point))
        return len(self.points) - 1

    def _add_edge(self, a: int, b: int, names: frozenset[str], outer: bool) -> None:
        self.edges = np.append(self.edges, [[a, b]], axis=0)
        self.names.append(names)
        self.outer.append(outer)

    def _cut(self, edge: int, point: complex) -> int:
        new = self._add_point(point)
        self._add_edge(new, self.edges[edge, 1], self.names[edge], self.outer[edge])
        self.edges[edge, 1] = new
        return new

    def clip(self) -> None:
        """Drop the parts of lines that lie outside the outline or in its holes."""
        middles = self.points[self.edges].mean(axis=1)
        kept = [
            k
            for k, middle in enumerate(middles)
            if self.outer[k] or sum(encloses(ring.points, middle) for ring in self._rings) % 2
        ]
        used = np.union1d(self.edges[kept], np.flatnonzero(np.isin(self.points, self._sensors)))
        self.points, self.edges = self.points[used], np.searchsorted(used, self.edges[kept])
        self._scales = self._scales[used]
        self.names, self.outer = [self.names[k] for k in kept], [self.outer[k] for k in kept]

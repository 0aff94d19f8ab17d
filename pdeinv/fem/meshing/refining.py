"""Filling a network of edges with well-shaped triangles of given sizes.

This is Delaunay refinement. A triangle that is too large or too thin gets a new point in front of
its shortest edge, smallest first, so that the mesh grows outwards from its finest places.
"""

import cmath
import heapq
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pdeinv.core.arrays import IntArray
from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit
from pdeinv.fem.meshing.delaunay import FRAME, Edge, Triangle, Triangulation
from pdeinv.fem.meshing.polylines import Points, place
from pdeinv.fem.meshing.smoothing import smoothed

_LEAST_ANGLE = math.radians(25)
_LARGEST_RADIUS = 0.76  # of the circle through a cell's corners, in sizes; 0.58 if equilateral
_WIDEST_VIEW = math.radians(115)  # a point that sees a kept edge wider than this is too near it
_SHARP = math.radians(35)


def triangulate(
    points: Sequence[complex],
    edges: Sequence[Edge],
    outer: Sequence[bool],
    size: Callable[[complex], float],
    seeds: Iterable[tuple[complex, float]],
) -> tuple[Points, IntArray, IntArray]:
    """Mesh the inside of the `outer` ones of `edges`, which meet only at their ends.

    Args:
        size: The length that edges should have near a point.
        seeds: Further points, each used if no other is within the distance given with it.

    Returns:
        The nodes, of which `points` are the first; the cells; and for each part of one of `edges`,
        a row with its two nodes and that edge's number.
    """
    mesher = _Mesher(points, edges, size)
    for seed, clearance in seeds:
        mesher.sow(seed, clearance)
    mesher.cut_out(outer)
    placed = len(mesher.points)
    mesher.refine()

    cells = np.array(mesher.triangles())
    parts = np.array([(a, b, label) for (a, b), label in mesher.kept.items() if a < b])
    free = np.arange(len(mesher.points)) >= placed
    free[parts[:, :2]] = False
    nodes = smoothed(np.array(mesher.points), cells, free, size)
    used = np.unique(cells)
    parts[:, :2] = np.searchsorted(used, parts[:, :2])
    return nodes[used], np.searchsorted(used, cells), parts


class _Mesher(Triangulation):
    def __init__(
        self, points: Sequence[complex], edges: Sequence[Edge], size: Callable[[complex], float]
    ) -> None:
        super().__init__(points)
        self.size, self.sizes = size, [math.inf] * FRAME
        self.edges = [(a + FRAME, b + FRAME) for a, b in edges]
        self.lies_on: dict[int, list[int]] = {}
        self.queue: list[tuple[float, int, int, int]] = []
        for point in points:
            self.insert(point)
        for label, edge in enumerate(self.edges):
            for end in edge:
                self.lies_on.setdefault(end, []).append(label)
        self.sharp = {corner for corner in self.lies_on if self._is_sharp(corner)}
        for label, edge in enumerate(self.edges):
            missing = [edge]
            while missing:
                a, b = missing.pop()
                if (a, b) in self.apex:
                    self.keep(a, b, label)
                else:
                    self.lies_on[new := self.insert(self._middle(a, b))] = [label]
                    missing += (a, new), (new, b)

    def fill(self, point: complex, gone: list[Triangle], rim: list[Edge]) -> int:
        if len(self.points) % 256 == 0:
            what = "The number of cells that these sizes and this outline need at least"
            check_limit("GENERATED_CELLS", len(self.apex) / 3, what)
        self.sizes.append(self.size(point))
        return super().fill(point, gone, rim)

    def _is_sharp(self, corner: int) -> bool:
        ends = [sum(self.edges[label]) - corner for label in self.lies_on[corner]]
        turns = sorted(cmath.phase(self.points[end] - self.points[corner]) for end in ends)
        return bool(np.diff(turns, append=turns[0] + math.tau).min() < 2 * _SHARP)

    def _middle(self, a: int, b: int) -> complex:
        """At a sharp corner, all edges are cut at powers of two, or each would cut the next."""
        if b in self.sharp:
            a, b = b, a
        start, step = self.points[a], self.points[b] - self.points[a]
        if abs(step) < 1e-14 * abs(start) + 1e-9 * min(self.sizes[a], self.sizes[b]):
            raise InputError(
                f"Sides or lines come too close to be meshed at {place(start)}. Move them apart."
            )
        if a in self.sharp:
            return start + step / abs(step) * 2.0 ** round(math.log2(abs(step) / 2))
        return start + step / 2

    def _crowded(self, point: complex, rim: list[Edge]) -> Edge | None:
        """A kept edge that `point` is too near to."""
        for a, b in rim:
            if (a, b) in self.kept:
                view = (self.points[b] - point) * (self.points[a] - point).conjugate()
                if abs(cmath.phase(view)) > _WIDEST_VIEW:
                    return a, b
        return None

    def sow(self, point: complex, clearance: float) -> None:
        edge = self.walk(point, self.newest, True)[0]
        gone, rim = self.cavity(point, edge)
        nearest = min(abs(self.points[corner] - point) for cell in gone for corner in cell)
        if nearest > clearance and not self._crowded(point, rim):
            self.fill(point, gone, rim)

    def refine(self) -> None:
        for triangle in self.triangles():
            self._judge(*triangle)
        while self.queue:
            _, a, b, c = entry = heapq.heappop(self.queue)
            if self.apex.get((a, b)) != c:
                continue
            point = self._in_front(a, b, c)
            edge, reached = self.walk(point, (a, b))
            if reached:
                gone, rim = self.cavity(point, edge)
            if in_the_way := self._crowded(point, rim) if reached else edge:
                new, rim = self._split(*in_the_way)
                heapq.heappush(self.queue, entry)
            else:
                new = self.fill(point, gone, rim)
            for u, v in rim:
                self._judge(u, v, new)

    def _split(self, a: int, b: int) -> tuple[int, list[Edge]]:
        point, label = self._middle(a, b), self.kept.pop((a, b))
        del self.kept[b, a]
        gone, rim = self.cavity(point, (a, b), split=True)
        self.lies_on[new := self.fill(point, gone, rim)] = [label]
        self.keep(a, new, label)
        self.keep(new, b, label)
        return new, rim

    def _judge(self, a: int, b: int, c: int) -> None:
        """Queue a triangle that is too large or too thin, with its shortest edge first."""
        p, q, r = self.points[a], self.points[b], self.points[c]
        sides = (abs(q - p), a, b, c), (abs(r - q), b, c, a), (abs(p - r), c, a, b)
        shortest, middle, longest = sorted(sides)
        sine = ((q - p).conjugate() * (r - p)).imag / (middle[0] * longest[0])
        size = (self.sizes[a] + self.sizes[b] + self.sizes[c]) / 3
        if shortest[0] > 2 * sine * _LARGEST_RADIUS * size or (
            sine < math.sin(_LEAST_ANGLE) and not self._spans_sharp_corner(*shortest[1:3])
        ):
            heapq.heappush(self.queue, shortest)

    def _spans_sharp_corner(self, a: int, b: int) -> bool:
        """Whether an edge is short because two kept edges close in, which no new point mends."""
        for first in self.lies_on.get(a, ()):
            for second in self.lies_on.get(b, ()):
                for corner in {*self.edges[first]} & {*self.edges[second]} - {a, b}:
                    tip = self.points[corner]
                    ratio = (self.points[a] - tip) / (self.points[b] - tip)
                    if abs(cmath.phase(ratio)) < _SHARP and abs(abs(ratio) - 1) < 0.01:
                        return True
        return False

    def _in_front(self, a: int, b: int, c: int) -> complex:
        """The point that makes the best triangle on an edge, but not past the circumcentre."""
        p, q, r = self.points[a], self.points[b], self.points[c]
        middle, half = (p + q) / 2, abs(q - p) / 2
        normal = 1j * (q - p) / (2 * half)
        view = (q - r) * (p - r).conjugate()
        furthest = half / math.tan(0.55 * _LEAST_ANGLE)
        if view.real * half < furthest * view.imag:
            furthest = half * view.real / view.imag
        size = (self.sizes[a] + self.sizes[b]) / 2
        size = (size + self.size(middle + normal * min(furthest, size))) / 2
        return middle + normal * min(furthest, math.sqrt(max(size**2 - half**2, 1.5 * half**2)))

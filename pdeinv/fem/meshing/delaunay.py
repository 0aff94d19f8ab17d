"""A Delaunay triangulation that grows by one point at a time, and keeps chosen edges.

Cells at a well and at the far edge can differ in size by 1e9, where Qhull loses points. So the two
geometric tests here are exact: they work on Python's whole numbers.
"""

import cmath
import math
import random
from collections.abc import Sequence

type Edge = tuple[int, int]
type Triangle = tuple[int, int, int]

FRAME = 3  # the first points are the corners of a triangle round all others


class Triangulation:
    """Starts as one triangle that holds `points`, which are not yet part of it.

    Attributes:
        apex: For each directed edge, the third corner of the triangle on its left.
        kept: The edges that no later point removes, in both directions, each with a label.
    """

    def __init__(self, points: Sequence[complex]) -> None:
        radius = 8 * max(abs(point - points[0]) for point in points)
        self._scale = 2.0 ** (80 - math.frexp(radius)[1])
        self._random = random.Random(0)
        self.points = [points[0] + cmath.rect(radius, k * math.tau / 3) for k in range(FRAME)]
        self._whole = [self._exact(point) for point in self.points]
        self.apex: dict[Edge, int] = {(0, 1): 2, (1, 2): 0, (2, 0): 1}
        self.kept: dict[Edge, int] = {}
        self.newest: Edge = 0, 1

    def _exact(self, point: complex) -> tuple[int, int]:
        return int(point.real * self._scale), int(point.imag * self._scale)

    def triangles(self) -> list[Triangle]:
        return [(a, b, c) for (a, b), c in self.apex.items() if a < b and a < c]

    def walk(self, point: complex, start: Edge, through: bool = False) -> tuple[Edge, bool]:
        """An edge of the triangle that holds `point` and True, or a kept edge in the way and False.

        With `through`, kept edges are crossed.
        """
        (x, y), (a, b) = self._exact(point), start
        while True:
            c = self.apex[a, b]
            beyond = []
            for u, v in (a, b), (b, c), (c, a):
                (ux, uy), (vx, vy) = self._whole[u], self._whole[v]
                if (ux - x) * (vy - y) < (uy - y) * (vx - x):
                    beyond.append((u, v))
            if not beyond:
                return (a, b), True
            # A fixed choice can lead round in a circle.
            b, a = edge = beyond[0] if len(beyond) == 1 else self._random.choice(beyond)
            if not through and edge in self.kept:
                return edge, False

    def cavity(self, point: complex, edge: Edge, split: bool = False) -> tuple[list, list[Edge]]:
        """The triangles that give way to `point`, and the edges round them.

        The point lies in the triangle on the left of `edge`, or with `split` on that edge.
        """
        (x, y), (a, b) = self._exact(point), edge
        gone = [
            (u, v, self.apex[u, v]) for u, v in [edge, (b, a)][: 1 + split] if (u, v) in self.apex
        ]
        stack = [side for u, v, w in gone for side in ((v, w), (w, u))] + [edge] * (not split)
        rim = []
        while stack:
            u, v = side = stack.pop()
            w = None if side in self.kept else self.apex.get((v, u))
            if w is not None and self._in_circle(v, u, w, x, y):
                gone.append((v, u, w))
                stack += (u, w), (w, v)
            else:
                rim.append(side)
        return gone, rim

    def _in_circle(self, a: int, b: int, c: int, x: int, y: int) -> bool:
        (ax, ay), (bx, by), (cx, cy) = self._whole[a], self._whole[b], self._whole[c]
        ax, ay, bx, by, cx, cy = ax - x, ay - y, bx - x, by - y, cx - x, cy - y
        return (
            (ax * ax + ay * ay) * (bx * cy - by * cx)
            + (bx * bx + by * by) * (cx * ay - cy * ax)
            + (cx * cx + cy * cy) * (ax * by - ay * bx)
        ) > 0

    def fill(self, point: complex, gone: list[Triangle], rim: list[Edge]) -> int:
        """Join `point` to the rim of its cavity, and return its number."""
        new, apex = len(self.points), self.apex
        self.points.append(point)
        self._whole.append(self._exact(point))
        for a, b, c in gone:
            del apex[a, b], apex[b, c], apex[c, a]
        for a, b in rim:
            apex[a, b], apex[b, new], apex[new, a] = new, a, b
        self.newest = rim[0]
        return new

    def insert(self, point: complex) -> int:
        return self.fill(point, *self.cavity(point, self.walk(point, self.newest, True)[0]))

    def keep(self, a: int, b: int, label: int) -> None:
        self.kept[a, b] = self.kept[b, a] = label

    def cut_out(self, outer: Sequence[bool]) -> None:
        """Remove what lies outside, or in a hole of, the kept edges whose label is `outer`."""
        stack, seen = [((0, 1), False)], set()
        while stack:
            (a, b), inside = stack.pop()
            if (a, b) in seen or (a, b) not in self.apex:
                continue
            c = self.apex[a, b]
            for u, v in (a, b), (b, c), (c, a):
                seen.add((u, v))
                stack.append(((v, u), inside != ((u, v) in self.kept and outer[self.kept[u, v]])))
                if not inside:
                    del self.apex[u, v]

"""Dropping the vertices of digitised lines that the cells there are too large to need."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from pdeinv.fem.meshing.outlines import Ring
from pdeinv.fem.meshing.polylines import Points, area, extent, halved, nearest_on

TOLERANCE = 0.03  # of the local size
_AREA = 0.002  # of its square: noise may be cut off, but not a whole bend


class _Curve:
    """The method of Douglas and Peucker, with a tolerance that varies along the line."""

    def __init__(self, points: Points, size: Callable[[complex], float], pins: list[int]) -> None:
        # A far vertex moves all of its segment, so that is tested where it passes finer cells too.
        self.points, sizes, origin = halved(points, size)
        self.sizes = np.minimum(sizes, extent(points))
        self.origin, self.given = origin, np.diff(origin, prepend=-1) > 0
        self.kept = self.given & np.isin(origin, [0, *pins, len(points) - 1])
        for first, last in self.chords():
            self.resolve(first, last)

    def chords(self) -> list[tuple[int, int]]:
        return list(pairwise(np.flatnonzero(self.kept).tolist()))

    def resolve(self, first: int, last: int, force: bool = False) -> None:
        """Keep vertices between these two until the chords fit. With `force`, at least one."""
        stack = [(first, last, force)]
        while stack:
            first, last, force = stack.pop()
            if self.origin[last] - self.origin[first] < 2:
                continue
            span, sizes = self.points[first : last + 1], self.sizes[first : last + 1]
            gaps = abs(span - nearest_on(span[0], span[-1], span))
            if (
                force
                or (gaps > TOLERANCE * sizes).any()
                or abs(area(span)) > _AREA * sizes.max() ** 2
            ):
                middle = (
                    first + 1 + int(np.where(self.given[first : last + 1], gaps, -1)[1:-1].argmax())
                )
                self.kept[middle] = True
                stack += (first, middle, False), (middle, last, False)

    def cuts_off(self, first: int, last: int, others: Points) -> bool:
        """Whether a chord passes one of `others` on the wrong side, or nearly does."""
        if self.origin[last] - self.origin[first] < 2:
            return False
        start, end = self.points[[first, last]]
        span = (self.points[first : last + 1] - start) / (end - start)
        seen = (others[(others != start) & (others != end)] - start) / (end - start)
        beside = (seen.real > span.real.min()) & (seen.real < span.real.max())
        within = (seen.imag >= 3 * span.imag.min()) & (seen.imag <= 3 * span.imag.max())
        return bool((beside & within).any())


def simplified_line(line: Points, size: Callable[[complex], float]) -> Points:
    curve = _Curve(line, size, [])
    return curve.points[curve.kept]


def simplified_rings(
    rings: Sequence[Ring], size: Callable[[complex], float], sensors: Points
) -> list[Ring]:
    """Rings that still do not cross, and keep the ends of their sides and the sensors on them."""
    curves, sides = [], []
    for points, names in rings:
        changes = [own != names[k - 1] for k, own in enumerate(names)]
        pins = np.flatnonzero(changes | np.isin(points[:-1], sensors))
        # The first vertex stays, so it had better be one that is needed.
        start = pins[0] if len(pins) else abs(points - points.mean()).argmax()
        curves.append(
            curve := _Curve(np.append(points[start:-1], points[: start + 1]), size, [*pins - start])
        )
        sides.append(names[start:] + names[:start])
        if len(chords := curve.chords()) < 3:
            for chord in chords:
                curve.resolve(*chord, force=True)
    while True:
        kept = np.concatenate([curve.points[curve.kept] for curve in curves])
        wrong = [(c, chord) for c in curves for chord in c.chords() if c.cuts_off(*chord, kept)]
        if not wrong:
            break
        for curve, chord in wrong:
            curve.resolve(*chord, force=True)
    return [
        Ring(curve.points[curve.kept], [names[k] for k in curve.origin[curve.kept][:-1]])
        for curve, names in zip(curves, sides, strict=True)
    ]

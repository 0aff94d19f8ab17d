"""A polygon with holes and named sides, and the checks that it must pass."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit
from pdeinv.fem.meshing.polylines import (
    Points,
    area,
    crossing,
    encloses,
    extent,
    nearest_on,
    place,
    project,
)

_SAME_VERTEX = 1e-8  # of the outline's extent
_GAP = 1e-3  # of that extent: how far apart the ends of two lines may be that are meant to meet

type Line = tuple[str, Points]  # with its name, which may be empty


class Ring(NamedTuple):
    """A closed polyline, with the names of each of its segments."""

    points: Points
    names: list[frozenset[str]]

    def through(self, point: complex, tolerance: float) -> "Ring":
        """With a vertex at `point`, which takes the place of one within `tolerance`."""
        near = self.points[np.abs(self.points - point).argmin()]
        if abs(near - point) <= tolerance:
            return Ring(np.where(self.points == near, point, self.points), self.names)
        index = project(self.points, point)[0]
        names = self.names[: index + 1] + self.names[index:]
        return Ring(np.insert(self.points, index + 1, point), names)

    def named(self, name: str, along: Points, tolerances: Sequence[float]) -> "Ring | None":
        """With a name for the stretch that `along` follows; None if that strays from the ring."""
        passed = np.append(0, np.cumsum(np.abs(np.diff(self.points))))
        feet: list[complex] = []
        positions = []
        for point, tolerance in zip(along.tolist(), tolerances, strict=True):
            index, foot = project(self.points, point)
            if abs(foot - point) > tolerance:
                return None
            if not feet or len(feet) == len(along) - 1:  # An end that nearly hits a vertex does.
                vertex = self.points[
                    index + (np.argmin(abs(self.points[index : index + 2] - foot)))
                ]
                foot = vertex if abs(vertex - foot) < tolerance / 4 else foot
            feet.append(foot)
            positions.append(passed[index] + abs(foot - self.points[index]))
        reached = np.unwrap(positions, period=passed[-1])
        ring, rounding = self, _SAME_VERTEX * passed[-1]
        for end in reached.argmin(), reached.argmax():
            ring = ring.through(feet[end], rounding)
        lengths = np.abs(np.diff(ring.points))
        covered = (np.cumsum(lengths) - lengths / 2 - reached.min()) % passed[-1] < np.ptp(reached)
        pairs = zip(ring.names, covered, strict=True)
        return Ring(ring.points, [names | {name} if on else names for names, on in pairs])


class Outline(NamedTuple):
    """The outer ring and then the holes; lines that came with them; and what messages call it."""

    rings: list[Ring]
    lines: list[Line]
    source: str


def rings_of(points: Points, names: Sequence[str]) -> list[Ring]:
    """The rings of a list of vertices, each with the name of the side that starts there.

    A vertex that repeats a ring's first one closes it. The last ring is closed in any case.
    """
    same, vertices = _SAME_VERTEX * extent(points), points.tolist()
    moves = np.append(np.abs(np.diff(points)) > same, True)
    groups: list[list[int]] = [[]]
    for index in np.flatnonzero(moves).tolist():
        if groups[-1] and abs(vertices[index] - vertices[groups[-1][0]]) <= same:
            groups.append([])
        else:
            groups[-1].append(index)
    return [
        Ring(points[[*group, group[0]]], [frozenset({names[k]} - {""}) for k in group])
        for group in groups
        if group
    ]


def joined(lines: Sequence[Line], source: str) -> tuple[list[Ring], list[Line]]:
    """The rings that lines form end to end, in any order and direction, and the other lines."""
    from scipy.spatial import KDTree

    ends = np.array([line[end] for _, line in lines for end in (0, -1)])
    gap = min(
        _GAP * extent(np.concatenate([line for _, line in lines])),
        min(extent(line) for _, line in lines) / 3,
    )
    rows = np.column_stack([ends.real, ends.imag])
    meets = [{*near} - {k} for k, near in enumerate(KDTree(rows).query_ball_point(rows, gap))]
    loose = [k for k, others in enumerate(meets) if not others]
    left = set(range(len(ends)))
    while dangling := [k for k in left if not meets[k] & left]:
        left -= {*dangling, *(k ^ 1 for k in dangling)}
    if not left:
        apart = KDTree(rows[loose]).query(rows[loose], k=2)[0][:, 1]
        raise InputError(
            f"{source} has no polygon, and its lines do not close a ring: none goes on from "
            f"{place(ends[loose[apart.argmin()]])}."
        )
    if forks := [k for k in sorted(left) if len(meets[k] & left) > 1]:
        raise InputError(
            f"{source}: three or more lines meet at {place(ends[forks[0]])}, so the outline is in "
            "doubt. Give it as a polygon, or give the inner lines apart from it."
        )
    rings, others = [], [line for k, line in enumerate(lines) if 2 * k not in left]
    while left:
        start, parts, names = min(left), [], []
        while start in left:
            name, line = lines[start // 2]
            parts.append((line[::-1] if start % 2 else line)[:-1])
            names += [name] * len(parts[-1])
            left -= {start, start ^ 1}
            start = min(meets[start ^ 1] & left, default=-1)
        rings += rings_of(np.concatenate(parts), names)
    return rings, others


def checked_outline(rings: Sequence[Ring], lines: Sequence[Line], source: str) -> Outline:
    """Refuse rings that are not one simple polygon with holes in it."""
    count = sum(len(ring.names) for ring in rings)
    check_limit("OUTLINE_POINTS", count, f"{source}: the number of points")
    for ring in rings:
        if len(ring.names) < 3:
            raise InputError(f"{source}: the ring at {place(ring.points[0])} needs three corners.")
    if (point := _contact([ring.points for ring in rings])) is not None:
        raise InputError(
            f"{source} crosses or touches itself at {place(point)}. Its corners must be listed in "
            "their order along the edge, and holes must lie wholly inside."
        )
    outer, *holes = rings = sorted(rings, key=lambda ring: -abs(area(ring.points)))
    for ring in rings:
        if abs(area(ring.points)) <= _SAME_VERTEX * extent(ring.points) ** 2:
            raise InputError(f"{source}: the ring at {place(ring.points[0])} encloses no area.")
    for index, hole in enumerate(holes):
        start = hole.points[0]
        in_another = any(encloses(other.points, start) for other in holes[:index])
        if in_another or not encloses(outer.points, start):
            raise InputError(
                f"{source} has a separate part at {place(start)}. It must be one polygon, which "
                "may have holes."
            )
    return Outline(rings, list(lines), source)


def _contact(rings: Sequence[Points]) -> complex | None:
    """A point that two segments share although they do not follow each other."""
    from scipy.spatial import KDTree

    a, b = (np.concatenate([ring[part] for ring in rings]) for part in (np.s_[:-1], np.s_[1:]))
    after, last = np.arange(len(a)) + 1, np.cumsum([len(ring) - 1 for ring in rings]) - 1
    after[last] = np.append(0, last[:-1] + 1)
    middles, same = (
        np.column_stack([(a + b).real, (a + b).imag]) / 2,
        0.1 * _SAME_VERTEX * extent(a),
    )
    tree = KDTree(middles)
    # In parts, and one alone at first, since jumbled corners make all pairs close.
    for part in np.split(np.arange(len(a)), np.arange(1, len(a), 32)):
        near = tree.query_ball_point(middles[part], abs(b[part] - a[part]) + same)
        i, j = np.repeat(part, [len(found) for found in near]), np.concatenate(near)
        apart = (i != j) & (after[i] != j) & (after[j] != i)
        i, j = i[apart], j[apart]
        share = crossing(a[i], b[i], a[j], b[j])
        found = [(a[i] + share * (b[i] - a[i]))[np.isfinite(share)]]
        for own, ends in (i, a[j]), (i, b[j]), (j, a[i]), (j, b[i]):
            found.append(ends[abs(nearest_on(a[own], b[own], ends) - ends) <= same])
        if len(points := np.concatenate(found)):
            return complex(points[0])
    return None

"""From sensors, an outline and lines to the arrays of a mesh."""

import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.core.mesh_data import MeshData
from pdeinv.fem.mesh import FAR, WHOLE_BOUNDARY
from pdeinv.fem.meshing.network import SNAP, Network
from pdeinv.fem.meshing.outlines import Line, Outline, Ring
from pdeinv.fem.meshing.polylines import Points, area, encloses, extent, halved, place, project
from pdeinv.fem.meshing.refining import triangulate
from pdeinv.fem.meshing.simplifying import simplified_line, simplified_rings
from pdeinv.fem.meshing.sizes import Sizes

_REACH, _LONGEST_REACH = 1e4, 1e7  # in diameters
_AT_PEAKS = 0.1  # of the size that cells would have there otherwise
_ON_A_LINE = 0.01  # of the size at a sensor: coordinates in a table have few digits


def far_edge(sizes: Sizes, reach: float | None) -> Outline:
    """The outline of an aquifer that has none. Its shape matters only if the user places it."""
    needed = 1.01 * np.abs(sizes.sensors - sizes.centre).max() + sizes.at_sensors.max()
    if reach is not None and not needed <= reach <= _LONGEST_REACH * sizes.diameter:
        raise InputError(
            f"reach is the distance from the middle of the sensors, {place(sizes.centre)}, to the "
            f"mesh's edge. It must lie between {1.005 * needed:.3g} and "
            f"{_LONGEST_REACH * sizes.diameter:.3g}, not at {reach:g}."
        )
    count = 9 if reach is None else 32
    turns = np.exp(2j * np.pi * (np.arange(count + 1) % count) / count)
    points = np.asarray(sizes.centre + (reach or _REACH * sizes.diameter) * turns, complex)
    return Outline([Ring(points, [frozenset({FAR})] * count)], [], "the mesh")


def plan_view(sizes: Sizes, outline: Outline, lines: Sequence[Line]) -> tuple[MeshData, Array]:
    """The mesh and its window. A line along the outline names that side."""
    lines = [*outline.lines, *lines]
    rings = _with_sensors(outline, sizes, [line for _, line in lines])
    # In a narrow valley the cells are no larger than its width, however far away they are.
    perimeter = sum(np.abs(np.diff(ring.points)).sum() for ring in rings)
    areas = [abs(area(ring.points)) for ring in rings]
    width = 4 * (areas[0] - sum(areas[1:])) / perimeter

    def scale(point: complex) -> float:
        return min(sizes(point), width)

    inner = []
    for name, given in lines:
        line, widest = simplified_line(given, scale), extent(given)
        along, scales, _ = halved(line, lambda point: min(scale(point), widest / 4))  # noqa: B023
        for index, ring in enumerate(rings):
            if named := ring.named(name, along, (SNAP * scales).tolist()):
                rings[index] = named
                break
        else:
            inner.append((name, line))
    rings = simplified_rings(rings, scale, sizes.sensors)
    network = Network(rings, sizes.sensors, sizes, scale)
    for name, line in inner:
        network.add_line(name, line)
    network.clip()
    tips = network.points[np.flatnonzero(np.bincount(network.edges.ravel()) == 1)]
    peaks = np.concatenate([tips, *(_peaks(ring, k > 0) for k, ring in enumerate(rings))])
    sizes.refine(peaks, np.array([_AT_PEAKS * scale(point) for point in peaks.tolist()]))

    sides = (name for ring in outline.rings for names in ring.names for name in names)
    labels = {
        name: [k for k, own in enumerate(network.names) if name in own]
        for name in dict.fromkeys([*sides, *(name for name, _ in lines)])
    }
    _check_names(labels)
    for name, line in lines:
        if not labels[name]:
            raise InputError(
                f"The line '{name}', which starts at {place(line[0])}, lies outside the mesh."
            )
    nodes, cells, parts = triangulate(
        network.points.tolist(), network.edges.tolist(), network.outer, sizes, sizes.seeds()
    )
    boundaries = {
        name: parts[np.isin(parts[:, 2], own), :2] for name, own in labels.items() if name
    }
    points = np.column_stack([nodes.real, nodes.imag])
    corners = np.array([sizes.centre - sizes.half, sizes.centre + sizes.half])
    window = np.column_stack([corners.real, corners.imag]).clip(points.min(0), points.max(0))
    return MeshData(points, cells, "triangle", boundaries), window


def _check_names(names: Iterable[str]) -> None:
    """A slip in one row's name would leave a part of a side without its condition."""
    spellings: dict[str, str] = {}
    for name in names:
        if name == WHOLE_BOUNDARY:
            raise InputError(f"No side or line can be named '{name}', which is the whole outline.")
        plain = unicodedata.normalize("NFKC", name).casefold().strip(".,; ").replace(" ", "_")
        if (other := spellings.setdefault(plain, name)) != name:
            raise InputError(
                f"There are sides or lines named '{other}' and '{name}'. Spell them alike if they "
                "are one, and otherwise name them more distinctly."
            )


def _peaks(ring: Ring, is_hole: bool) -> Points:
    """Where flow crowds, as at the tip of a line: round a spur, and where a straight side ends."""
    steps = np.diff(ring.points)
    sense = np.sign(area(ring.points)) * (-1 if is_hole else 1)
    angles = 180 - sense * np.angle(steps / np.roll(steps, 1), deg=True)
    changes = [own != ring.names[k - 1] for k, own in enumerate(ring.names)]
    return ring.points[:-1][angles > np.where(changes, 130, 260)]


def _with_sensors(outline: Outline, sizes: Sizes, lines: Sequence[Points]) -> list[Ring]:
    """The rings, led through the sensors on them. Cells shrink at a sensor beside a line."""
    rings, outside = list(outline.rings), []
    curves = [*(ring.points for ring in rings), *lines]
    for k, sensor in enumerate(sizes.sensors.tolist()):
        gaps = np.array([abs(project(curve, sensor)[1] - sensor) for curve in curves])
        tolerance = min(_ON_A_LINE * sizes.at_sensors[k], sizes.radii[k] or np.inf)
        if gaps[nearest := gaps[: len(rings)].argmin()] <= tolerance:
            rings[nearest] = rings[nearest].through(sensor, tolerance)
            gaps[nearest] = np.inf
        elif not sum(encloses(ring.points, sensor) for ring in rings) % 2:
            outside.append((sensor, gaps[nearest], nearest))
        # A side acts like a well at the sensor's mirror image, which is a neighbour like any other.
        gaps[len(rings) :][gaps[len(rings) :] <= tolerance] = np.inf
        sizes.at_sensors[k] = min(sizes.at_sensors[k], 2 * gaps.min() / 3)
    if outside:
        sensor, gap, nearest = outside[0]
        more = f", and so do {len(outside) - 1} more" * (len(outside) > 1)
        advice = ""
        if len(outside) == len(sizes.sensors) and not nearest:
            advice = f" The outline starts at {place(curves[0][0])}. " + (
                "If those are longitude and latitude, project it to the coordinates of the wells, "
                "as QGIS does under Export, Save Features As."
                if like_degrees(curves[0])
                else "Give both in the same coordinates, with x first."
            )
        where = "in a hole of" if nearest else "outside"
        raise InputError(
            f"The well or sensor at {place(sensor)} lies {where} {outline.source}, "
            f"{gap:.3g} from its edge{more}.{advice}"
        )
    return rings


def like_degrees(points: Points) -> bool:
    """Whether points could be longitudes and latitudes of a site."""
    within = (abs(points.real) <= 180).all() and (abs(points.imag) <= 90).all()
    return bool(within and extent(points) < 10)

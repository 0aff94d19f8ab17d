"""A mesh that is fine at wells and sensors. It stands here because it reads an outline's file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, array_with_gaps, positive_number
from pdeinv.core.errors import InputError, notice
from pdeinv.fem.distribute import distribute
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.meshing.plan_view import far_edge, like_degrees, plan_view
from pdeinv.fem.meshing.polylines import Points, as_points, extent, place
from pdeinv.fem.meshing.sizes import Sizes
from pdeinv.files.outlines import named_lines, read_outline
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import together


def around_sensors(
    points: Any,
    *,
    outline: Any = None,
    lines: Mapping[str, Any] | None = None,
    cell_size: float | None = None,
    well_size: float | None = None,
    reach: float | None = None,
    comm: MPI.Intracomm | None = None,
) -> Mesh:
    """A plan view of triangles that are small at wells and sensors, and grow away from them.

    All lengths are in the unit of the coordinates. The well field's diameter is the diagonal of
    the box round `points`, and at least 100 times the largest radius.

    Args:
        points: Rows (x, y) or (x, y, radius), or such rows by name. Each place becomes a node.
        outline: The aquifer's edge: the path of a GeoJSON file or a table; rows (x, y), or
            (x, y, name of the side that starts there); a list of such rings, for holes;
            {name: polyline} for sides that join up; or GeoJSON as a dict or `__geo_interface__`.
        lines: {name: polyline} for edges to follow, such as a river. Each becomes a boundary.
        cell_size: The side of a cell among the sensors. By default an eighth of the diameter, or
            less if there are many sensors.
        well_size: The side of a cell at a sensor. By default a third of `cell_size`. It is at most
            a third of the way to the next sensor.
        reach: Without an outline, the distance from the middle of the sensors to the mesh's edge,
            which is the boundary "far". By default 10,000 diameters.
        comm: The ranks that share the mesh; all by default.

    Returns:
        The mesh. Its `window` is the box in which cells are no larger than about `cell_size`.
    """
    comm = comm or MPI.COMM_WORLD
    data = window = None
    with together(comm):
        if comm.rank == 0:
            for name, value in ("cell_size", cell_size), ("well_size", well_size), ("reach", reach):
                if value is not None:
                    positive_number(name, value)
            if outline is not None and reach is not None:
                raise InputError("The mesh ends at its outline, so it cannot have a reach too.")
            edge = None if outline is None else read_outline(outline)
            room = extent(edge.rings[0].points) if edge else None
            sizes = Sizes(*_sensors(points), cell_size, well_size, room)
            data, window = plan_view(
                sizes, edge or far_edge(sizes, reach), named_lines(lines or {})
            )
    mesh = distribute(data, comm)
    mesh.window = comm.bcast(window)
    return mesh


def _sensors(points: Any) -> tuple[Points, Array]:
    """Their places, and their radii with 0 for an unknown one."""
    try:
        given = points.values() if isinstance(points, Mapping) else points
        rows = [(*row, 0.0) if len(row) == 2 else row for row in given]
    except TypeError:
        rows = []
    if not rows or any(len(row) != 3 for row in rows):
        raise InputError("points must be one or more rows (x, y) or (x, y, radius).")
    table = array_with_gaps("points", rows, 2)
    radii = np.nan_to_num(table[:, 2])
    if len(bad := np.flatnonzero(np.isnan(table[:, :2]).any(axis=1) | (radii < 0))):
        name = repr(list(points)[bad[0]]) if isinstance(points, Mapping) else bad[0] + 1
        raise InputError(f"Point {name} needs both x and y, and its radius cannot be negative.")
    places = as_points("points", table[:, :2])
    if like_degrees(places) and 0 < 100 * extent(places) < min(abs(places[0]), 10):
        notice(
            f"Places such as {place(places[0])} look like longitude and latitude, but are taken "
            "for lengths. If they are degrees, project them to metres or feet."
        )
    return places, radii

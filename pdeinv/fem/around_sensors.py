"""A mesh that is fine at wells and sensors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.core.mesh_data import MeshData
from pdeinv.fem.distribute import distribute
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.meshing.refining import triangulate
from pdeinv.fem.meshing.sizes import Sizes
from pdeinv.parallel.backend import MPI


def around_sensors(
    points: Any,
    *,
    cell_size: float | None = None,
    well_size: float | None = None,
    reach: float | None = None,
    comm: MPI.Intracomm | None = None,
) -> Mesh:
    """A mesh that is fine at `points`, and whose outer edge is the boundary "far"."""
    comm = comm or MPI.COMM_WORLD
    listed = points.values() if isinstance(points, Mapping) else points
    rows = np.nan_to_num(np.array([(*row, 0.0)[:3] for row in listed], dtype=float))
    sizes = Sizes(rows[:, 0] + 1j * rows[:, 1], rows[:, 2], cell_size, well_size)
    ring = sizes.circle(reach or 1e4 * sizes.diameter, 9)[:-1].tolist()
    edges = [(k, (k + 1) % len(ring)) for k in range(len(ring))]
    given = ring + sizes.sensors.tolist()
    nodes, cells, parts = triangulate(given, edges, [True] * len(ring), sizes, sizes.seeds())
    xy = np.column_stack([nodes.real, nodes.imag])
    data = MeshData(xy, cells, "triangle", {"far": parts[:, :2]})
    mesh = distribute(data if comm.rank == 0 else None, comm)
    corners = sizes.centre - sizes.half, sizes.centre + sizes.half
    mesh.window = np.array([[corner.real, corner.imag] for corner in corners])
    return mesh

"""A run's fields for PyVista."""

from typing import Any

import numpy as np

from pdeinv.errors import InputError
from pdeinv.report.scene import scene_of_run
from pdeinv.runs.outputs import field_meshes, named_arrays
from pdeinv.runs.run import Run


def to_pyvista(run: Run, name: str | None) -> Any:
    try:
        import pyvista
    except ImportError:
        raise InputError("to_pyvista needs PyVista: pip install 'pdeinv[views]'.") from None
    placed = [key for key, f in run.fields.items() if f.mesh is not None or f.points is not None]
    name = scene_of_run(run).name(name or next(iter(placed), None))
    chosen = run.fields[name]
    if chosen.mesh is not None:
        (mesh,) = field_meshes({k: f for k, f in run.fields.items() if f.mesh is chosen.mesh})
        return pyvista.from_meshio(mesh)
    if chosen.points is None:
        raise InputError(f"The field '{name}' has neither a mesh nor coordinates.")
    points = chosen.points.reshape(len(chosen.points), -1)[:, :3]
    cloud = pyvista.PolyData(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))
    for key in placed:
        if np.array_equal(run.fields[key].points, chosen.points):  # type: ignore[arg-type]
            cloud.point_data.update(named_arrays(run.fields, key))
    return cloud

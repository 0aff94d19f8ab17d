"""What a run keeps of its problem, so that it can be read and drawn without DOLFINx."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.arrays import finite_array, finite_number
from pdeinv.errors import InputError, unknown_name
from pdeinv.fem.integrals import sample_data
from pdeinv.parallel.failure import together
from pdeinv.parallel.snapshot import Snapshot
from pdeinv.posterior import Posterior
from pdeinv.protocols import Field
from pdeinv.runs.summaries import PRIOR_SCORES


def describe_fields(snapshot: Snapshot, fields: Mapping[str, Field], main_mesh: Any = None) -> None:
    """Where each field lives, and its classes. The first mesh is `main_mesh`, if there is one."""
    used = [main_mesh, *(field.space.mesh for field in fields.values())]
    meshes = list({id(mesh): mesh for mesh in used if mesh is not None}.values())
    snapshot.notes |= {"meshes": [], "fields": {}}
    for number, mesh in enumerate(meshes):
        if (data := mesh.gather()) is not None:
            snapshot.arrays[f"mesh{number}.points"] = data.points
            snapshot.arrays[f"mesh{number}.cells"] = data.cells.astype(np.int32)
            snapshot.notes["meshes"].append(data.cell_type)
    for name, field in fields.items():
        space, classes = field.space, field.classes
        if space.mesh is None and space.points is not None:
            snapshot.put(f"{name}.points", space.points, space)
        snapshot.notes["fields"][name] = {
            "location": space.location,
            "mesh": None if space.mesh is None else meshes.index(space.mesh),
            "classes": classes and classes.values.tolist(),
            "levels": None if not classes or classes.levels is None else classes.levels.tolist(),
        }


def describe(posterior: Posterior, fields: Mapping[str, Field], truth: Any) -> Snapshot:
    snapshot, model, likelihood = Snapshot(posterior.comm), posterior.model, posterior.likelihood
    describe_fields(snapshot, fields, getattr(getattr(model, "space", None), "mesh", None))
    snapshot.notes |= {
        "model": type(model).__name__,
        "hyperparameters": {
            h.name: {"discrete": h.discrete, "quantiles": [h.value(s) for s in PRIOR_SCORES]}
            for h in posterior.hyperparameters
        },
    }
    for name, part in (("sensors", model), ("electrodes", model), ("data", likelihood)):
        if isinstance(values := getattr(part, name, None), np.ndarray):
            snapshot.put(name, values)
    if hasattr(likelihood, "noise_sd"):
        theta = posterior.complete(None)
        sd = likelihood.noise_sd(theta)
        snapshot.put("noise_sd", sd)
        # The hyperparameters that the noise is proportional to, so that a report can scale it
        snapshot.notes["noise_scales"] = {
            name: value
            for name, value in theta.items()
            if value
            and np.allclose(likelihood.noise_sd({**theta, name: 2 * value}), 2 * sd, atol=0)
        }
    _describe_truth(snapshot, fields, truth)
    return snapshot


def _describe_truth(snapshot: Snapshot, fields: Mapping[str, Field], truth: Any) -> None:
    if isinstance(truth, Field):
        truth = {name: field.whole() for name, field in truth.named().items()}
    elif not isinstance(truth, Mapping):
        truth = (
            {} if truth is None else {"coefficient" if "coefficient" in fields else "latent": truth}
        )
    scalars = snapshot.notes["hyperparameters"]
    for name, values in truth.items():
        if name in scalars:
            scalars[name]["truth"] = finite_number(f"The truth of {name}", values)
            continue
        if name not in fields:
            raise unknown_name("name in truth", name, [*fields, *scalars])
        space = fields[name].space
        if isinstance(values, Field):
            values = values.at(space.whole(space.points))
        if callable(values):
            with together(space.comm):
                local = sample_data(f"The truth of {name}", values, space.points)
            snapshot.put(f"{name}.truth", local, space)
        elif (
            len(whole := np.atleast_1d(finite_array(f"The truth of {name}", values))) == space.size
        ):
            snapshot.put(f"{name}.truth", whole)
        else:
            raise InputError(f"The truth of {name} needs {space.size} values, not {len(whole)}.")

"""What a run keeps of its problem, so that it can be read and drawn without DOLFINx."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import finite_array, finite_number
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.protocols import Field, FieldKey
from pdeinv.fem.integrals import sample_data
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.failure import together
from pdeinv.results.fields import PRIOR_SCORES
from pdeinv.results.pointwise import describe_errors
from pdeinv.runs.recorder import Recorder, window_of


def _describe_fields(stored: ArrayStore, fields: Mapping[FieldKey, Field], main_mesh: Any) -> None:
    """Where each field lives, and its classes. The first mesh is `main_mesh`, if there is one."""
    used = [main_mesh, *(field.space.mesh for field in fields.values())]
    meshes = list({id(mesh): mesh for mesh in used if mesh is not None}.values())
    stored.notes |= {"meshes": [], "fields": {}}
    for number, mesh in enumerate(meshes):
        if (data := mesh.gather()) is not None:
            stored.arrays[f"mesh{number}.points"] = data.points
            stored.arrays[f"mesh{number}.cells"] = data.cells.astype(np.int32)
            stored.notes["meshes"].append(data.cell_type)
        if (window := window_of(mesh, main_mesh)) is not None:
            stored.put(f"mesh{number}.window", window)
    for name, field in fields.items():
        space, classes = field.space, field.classes
        if space.mesh is None and space.points is not None:
            stored.put(f"{name}.points", space.points, space)
        stored.notes["fields"][name] = {
            "location": space.location,
            "mesh": None if space.mesh is None else meshes.index(space.mesh),
            "classes": classes and classes.values.tolist(),
            "levels": None if not classes or classes.levels is None else classes.levels.tolist(),
        }


def describe(posterior: Posterior, recorder: Recorder, truth: Any) -> ArrayStore:
    stored, model, likelihood = ArrayStore(), posterior.model_adapter, posterior.likelihood_adapter
    _describe_fields(stored, recorder.fields, model.domain)
    stored.notes |= {
        "model": model.name,
        "model_notes": vars(model.model_notes),
        "summaries": recorder.summaries,
        "data_notes": vars(likelihood.data_notes),
        "correlations": posterior.prior_adapter.correlations,
        "hyperparameters": {
            h.name: {
                "discrete": h.discrete,
                "quantiles": [h.value(s) for s in PRIOR_SCORES],
                "bounds": [end if np.isfinite(end) else None for end in (h.lower, h.upper)],
            }
            for h in posterior.hyperparameters
        },
    }
    for name, values in (model.arrays("sensors", "electrodes") | likelihood.arrays("data")).items():
        stored.put(name, values)
    if model.model_notes.pumped:
        stored.arrays |= model.arrays("times")
    if likelihood.noise_sd is not None:
        _describe_noise(stored, posterior)
    describe_errors(stored, posterior.likelihood)
    _describe_truth(stored, recorder.fields, truth)
    return stored


def _describe_noise(stored: ArrayStore, posterior: Posterior) -> None:
    """The noise's size at the initial hyperparameters, and how it depends on them."""
    size, theta = posterior.likelihood_adapter.noise_sd, posterior.complete(None)
    sd = np.asarray(size(theta))
    doubled = {name: np.asarray(size({**theta, name: 2 * x or 1.0})) for name, x in theta.items()}
    levels = {
        name: new for name, new in doubled.items() if not np.allclose(new, sd, 1e-12, 0, True)
    }
    stored.put("noise_sd", sd)
    stored.put("prior_noise_sd", size({h.name: h.value(0.0) for h in posterior.hyperparameters}))
    stored.notes["noise_levels"] = list(levels)
    # If it is proportional to each, a report can scale it. If not, the chains' average serves.
    if all(theta[name] and np.allclose(new, 2 * sd, 1e-9, 0, True) for name, new in levels.items()):
        stored.notes["noise_scales"] = {name: theta[name] for name in levels}
    # A level is in the unit of drawdowns if it adds its own square to their variance, and no other.
    times, lengths = stored.arrays.get("times", np.zeros(0)), []
    for name, new in levels.items() if times.shape == sd.shape else ():
        added = (new**2 - sd**2)[(changed := np.abs(new - sd) > 1e-12 * sd)]
        least = added.min(initial=np.inf)  # pumped wells get a multiple
        if np.isclose(least, 3 * theta[name] ** 2, atol=0) and np.isfinite(times[changed]).all():
            lengths.append(name)
    stored.notes["model_notes"] = stored.notes["model_notes"] | {"errors": lengths}


def _describe_truth(stored: ArrayStore, fields: Mapping[FieldKey, Field], truth: Any) -> None:
    if isinstance(truth, Field):
        truth = {name: field.whole() for name, field in truth.named().items()}
    elif not isinstance(truth, Mapping):
        main = FieldKey("", transformed=True)
        truth = {} if truth is None else {main if main in fields else main.latent: truth}
    scalars = stored.notes["hyperparameters"]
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
            stored.put(f"{name}.truth", local, space)
        elif (
            len(whole := np.atleast_1d(finite_array(f"The truth of {name}", values))) == space.size
        ):
            stored.put(f"{name}.truth", whole)
        else:
            raise InputError(f"The truth of {name} needs {space.size} values, not {len(whole)}.")

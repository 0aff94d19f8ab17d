"""A model or a likelihood from Python as a plan, and what to tell of any scenario's model."""

from inspect import signature
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, inside_box
from pdeinv.core.data_notes import own_sensors
from pdeinv.core.errors import notice
from pdeinv.core.wording import listing, near_text
from pdeinv.inference.posterior import Posterior
from pdeinv.likelihoods.joint import Joint, Summable
from pdeinv.models.darcy import Darcy
from pdeinv.models.eit.model import EIT
from pdeinv.problem.plans.plan import Plan
from pdeinv.report.predictions import Layout


def plan_model(given: Any, posterior: Posterior) -> Plan:
    likelihood = given if _is_likelihood(given, posterior) else None
    model = Adapter(given if likelihood is None else given.model)
    notes, data = model.model_notes, Adapter(likelihood).data
    size = model.size if data is None else np.size(data)
    columns = {**model.data_names, **Adapter(likelihood).data_notes.names}
    columns.pop("row", None)
    if isinstance(model.part, EIT):
        columns |= model.data_names  # as numbers
    if isinstance(given, Joint):
        kinds = given.model.slices.items()
        columns = {"kind": [k for k, own in kinds for _ in range(own.start, own.stop)], **columns}
    elif notes.pumped:
        columns = {"test": columns.pop("test"), "well": columns.pop("name"), **columns}
    if (times := model.arrays("times").get("times")) is not None and times.shape == (size,):
        columns["time"] = times
    if (sensors := own_sensors(model.arrays("sensors").get("sensors"), size)) is not None:
        columns |= dict(zip("xyz", sensors.T, strict=False))
    quantity = (
        "drawdown"
        if notes.pumped
        else "voltage"
        if isinstance(model.part, EIT)
        else notes.state_name
    )
    quantity = "" if isinstance(given, Joint) else quantity
    _notice_differences(model, posterior)
    columns = {name: np.asarray(column) for name, column in columns.items()}
    layout = Layout(columns.get("well", columns.get("name")), columns.get("test"))
    if quantity == "drawdown" and "well" in columns:
        layout = layout._replace(times=times, time_label=notes.label("time"))
    return Plan(
        model.part, likelihood, columns, quantity=quantity, unit=notes.unit(quantity), layout=layout
    )


def _is_likelihood(given: Any, posterior: Posterior) -> bool:
    """A user's model may wrap another one, and so have a `model` too."""
    if not (adapter := Adapter(given)).offers("model"):
        return False
    own = given is posterior.likelihood or isinstance(given, Summable)
    return own or bool(adapter.noise_sd) or "predicted" in signature(given.evaluate).parameters


def _parts(posterior: Posterior) -> list[Adapter]:
    likelihood = posterior.likelihood
    parts = likelihood.parts.values() if isinstance(likelihood, Joint) else [likelihood]
    return [Adapter(part.model) for part in parts]


def _notice_differences(model: Adapter, posterior: Posterior) -> None:
    """From the run's model of the same type, if it has just one."""
    alike = [old for old in _parts(posterior) if type(old.part) is type(model.part)]
    if len(alike) != 1 or model.domain is None:
        return
    notes, old = model.model_notes, alike[0].model_notes
    kept = {h.name for h in model.hyperparameters}
    idle = {f"skin of {well}" for well in old.wells} - {
        f"skin of {well}" for wells in notes.pumped.values() for well in wells
    }
    gone = [h.name for h in alike[0].hyperparameters if h.name not in kept]
    if names := ", ".join(name for name in gone if old.meanings.get(name) not in idle):
        notice(
            f"The run inferred {names}, which this scenario does not use. A number in its place is "
            "a what-if: the draws of the field were fitted with other values."
        )
    if (notes.field_name == "conductivity") != (old.field_name == "conductivity"):
        notice("One of the run and the scenario is unconfined, so their fields differ in meaning.")
    if any(old.units.get(kind, unit) != unit for kind, unit in notes.units.items()):
        notice("The scenario states other units than the run, but the field is not converted.")
    if (mesh := alike[0].domain) is not None and mesh.cells.size != model.domain.cells.size:
        notice("The scenario has another mesh than the run, so each draw is interpolated to it.")


def _sites(model: Adapter) -> Array:
    """The wells and the sensors of a model in the plane."""
    found: list[Any] = [
        model.arrays("sensors").get("sensors"),
        np.array([*model.model_notes.wells.values()]),
    ]
    found += [model.part._wells] if isinstance(model.part, Darcy) else []
    return np.vstack([np.zeros((0, 2)), *(p for p in found if np.shape(p)[1:] == (2,))])


def notice_padding(model: Any, posterior: Posterior) -> None:
    """Tell of new wells and sensors beyond the fine part of the mesh."""
    adapter = Adapter(model)
    if adapter.domain is None or (window := adapter.domain.window) is None:
        return
    known = {tuple(point) for old in _parts(posterior) for point in _sites(old)}
    names = {tuple(at): f"'{name}' at " for name, at in adapter.model_notes.wells.items()}
    sites = np.unique(_sites(adapter), axis=0)
    sites = sites[np.isfinite(sites).all(axis=1) & ~inside_box(sites, window)]
    if new := [names.get(p, "") + near_text(p) for p in map(tuple, sites) if p not in known]:
        notice(
            f"Some wells or sensors lie where the mesh is only coarse padding: {listing(new)}. "
            f"Its fine part runs from {near_text(window[0])} to {near_text(window[1])}. The "
            "results near them are rough, and their sd is too small, as the cells average the "
            "field. For better ones, make a new run with a mesh that is fine there."
        )

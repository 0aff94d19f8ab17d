"""A field's posterior statistics, pooled over the chains."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, inside_box
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.mesh_data import MeshData
from pdeinv.core.model_notes import ModelNotes
from pdeinv.core.protocols import FieldKey
from pdeinv.core.wording import near_text
from pdeinv.results.moments import Spread

PRIOR_SCORES = np.linspace(-4, 4, 161)  # at which a hyperparameter's prior quantiles are stored
_FEWEST_PRIOR_DRAWS = 8


@dataclass(frozen=True, eq=False)
class FieldSummary:
    """Arrays have a row for each node, cell or entry, in natural order.

    Attributes:
        draws: A few evenly spaced draws from each chain, along the first axis.
        chain_means, chain_sds: Each chain's own, along the first axis.
        location: "nodes" or "cells" of `mesh`, or "entries", which may have `points`.
        classes, levels: A level set's values, and the levels between them if they are ordered.
        probability: For a level set, a column for each class.
        chain_probabilities: Each chain's own, along the first axis.
        prior: For a latent field, the `mean` and `variance` of so many `draws` from its prior,
            at the hyperparameters' posterior values.
    """

    mean: Array
    sd: Array
    draws: Array
    chain_means: Array
    location: str = "entries"
    mesh: MeshData | None = None
    points: Array | None = None
    classes: Array | None = None
    levels: Array | None = None
    probability: Array | None = None
    chain_probabilities: Array | None = None
    truth: Array | None = None
    chain_sds: Array | None = None
    prior: Spread | None = None

    @property
    def relative_sd(self) -> Array | None:
        """Of a latent field, `sd` over the prior's: 1 where the data have taught nothing."""
        if self.prior is None or self.prior.draws < _FEWEST_PRIOR_DRAWS:
            return None
        sd = np.sqrt(self.prior.variance)
        return np.divide(self.sd, sd, out=np.ones_like(sd), where=sd > 0)

    @property
    def positions(self) -> Array | None:
        """The coordinates of each entry as a row, if there are any; a cell's are its centre's."""
        if (mesh := self.mesh) is None:
            return None if self.points is None else self.points.reshape(len(self.mean), -1)
        return mesh.points if self.location == "nodes" else mesh.points[mesh.cells].mean(axis=1)

    @cached_property
    def in_window(self) -> Any:
        """The numbers of the entries that are not padding: all, unless the mesh has a window."""
        if self.mesh is not None and (window := self.mesh.window) is not None:
            inside = inside_box(self.positions, window)
            if inside.any():
                return np.flatnonzero(inside)
        return np.arange(len(self.mean))

    def place(self, row: Any) -> str:
        """Where an entry is, in words."""
        if (mesh := self.mesh) is None:
            return f"entry {row}"
        nodes = [row] if self.location == "nodes" else mesh.cells[row]
        return near_text(mesh.points[nodes].mean(axis=0))


def thresholded_mean(latent: FieldSummary, coefficient: FieldSummary) -> Array | None:
    """The paper's estimate: the class value of the latent field's mean. It is not the likeliest."""
    if coefficient.classes is None:
        return None
    if len(mean := _carried(latent.mean, latent, coefficient)) != len(coefficient.mean):
        return None
    levels = coefficient.levels
    return coefficient.classes[mean.argmax(axis=1) if levels is None else levels.searchsorted(mean)]


def _carried(values: Array, latent: FieldSummary, coefficient: FieldSummary) -> Array:
    """A latent field's values, in the cells if the transform takes them there."""
    if latent.mesh is not None and (latent.location, coefficient.location) == ("nodes", "cells"):
        return values[latent.mesh.cells].mean(axis=1)
    return values


def field_label(fields: Mapping[FieldKey, FieldSummary], key: FieldKey, notes: ModelNotes) -> str:
    """Such as "transmissivity (m²/d)", or "ln(transmissivity in m²/d)"; empty if it has no name."""
    if not (name := key.part or notes.field_name) or not (notes.field_name or notes.state_name):
        return ""
    if key.transformed or key.coefficient not in fields:
        return notes.label(name)
    latent, coefficient = fields[key], fields[key.coefficient]
    if len(latent.draws):
        logs, values = _carried(latent.draws[0], latent, coefficient), coefficient.draws[0]
        with np.errstate(all="ignore"):
            if logs.shape == values.shape and np.allclose(logs, np.log(values), atol=1e-4):
                return f"ln({name} in {unit})" if (unit := notes.unit(name)) else f"ln({name})"
    return f"latent field of {name}"


def chosen_field(fields: Mapping[FieldKey, FieldSummary], name: str | None) -> FieldKey:
    """The key with that name or, by default, that of the first unknown as the model sees it."""
    if not fields:
        raise InputError("The run has no fields yet: it is in its warm-up.")
    if name is None:
        return unknowns(fields)[0]
    if name not in fields and (key := FieldKey(f"{name}_", transformed=False)) in fields:
        return key.coefficient if key.coefficient in fields else key  # an unknown's own name
    if name not in fields:
        raise unknown_name("field", name, fields)
    return FieldKey.from_name(name)


def unknowns(fields: Mapping[FieldKey, Any]) -> list[FieldKey]:
    """For each unknown, the key of its field after any transform."""
    return [key for key in fields if key.transformed or key.coefficient not in fields]

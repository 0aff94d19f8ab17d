"""A field's posterior statistics, pooled over the chains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdeinv.arrays import Array
from pdeinv.fem.mesh_data import MeshData
from pdeinv.runs.archive import Archive
from pdeinv.runs.moments import Moments

PREDICTED = "predicted"
PRIOR_SCORES = np.linspace(-4, 4, 161)  # at which a hyperparameter's prior quantiles are stored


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


def stored_meshes(setup: Archive) -> list[MeshData]:
    return [
        MeshData(setup.arrays[f"mesh{number}.points"], setup.arrays[f"mesh{number}.cells"], kind)
        for number, kind in enumerate(setup.notes["meshes"])
    ]


def stored_moments(checkpoint: Archive, name: str) -> Moments:
    counters = checkpoint.notes["moments"][name]
    return Moments.restore(lambda key: checkpoint.arrays[f"{name}.{key}"], counters)


def summarize(
    name: str, chains: Sequence[Moments], setup: Archive, meshes: Sequence[MeshData]
) -> FieldSummary | None:
    """None while no chain has left its warm-up."""
    for chain in chains:
        chain.settle()
    if not (chains := [chain for chain in chains if chain.count]):
        return None
    total = sum(chain.count for chain in chains)
    means = np.array([chain.mean for chain in chains])
    mean = np.average(means, axis=0, weights=[chain.count for chain in chains])
    squares = sum(chain.squares + chain.count * (chain.mean - mean) ** 2 for chain in chains)
    details: dict[str, Any] = {}
    if (notes := setup.notes["fields"].get(name)) is not None:
        details = {
            "location": notes["location"],
            "mesh": None if notes["mesh"] is None else meshes[notes["mesh"]],
            **{key: setup.arrays.get(f"{name}.{key}") for key in ("points", "truth")},
            **{key: notes[key] and np.array(notes[key]) for key in ("classes", "levels")},
        }
    details["chain_sds"] = np.sqrt([c.squares / max(c.count - 1, 1) for c in chains])
    if len(chains[0].class_counts):
        details["probability"] = sum(chain.class_counts.T for chain in chains) / total
        details["chain_probabilities"] = np.array([c.class_counts.T / c.count for c in chains])
    draws = np.array([draw for chain in chains for draw in chain.draws])
    return FieldSummary(mean, np.sqrt(squares / max(total - 1, 1)), draws, means, **details)


def thresholded_mean(latent: FieldSummary, coefficient: FieldSummary) -> Array | None:
    """The paper's estimate: the class value of the latent field's mean. It is not the likeliest."""
    if coefficient.classes is None:
        return None
    mean, mesh = latent.mean, latent.mesh
    if mesh is not None and (latent.location, coefficient.location) == ("nodes", "cells"):
        mean = mean[mesh.cells].mean(axis=1)
    if len(mean) != len(coefficient.mean):
        return None
    levels = coefficient.levels
    return coefficient.classes[mean.argmax(axis=1) if levels is None else levels.searchsorted(mean)]

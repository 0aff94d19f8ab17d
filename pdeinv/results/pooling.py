"""From the chains' checkpoints and traces to the data of the whole run."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array
from pdeinv.core.correlation import Correlation
from pdeinv.core.data_notes import DataNotes
from pdeinv.core.laplace_record import LaplaceRecord
from pdeinv.core.mesh_data import MeshData
from pdeinv.core.model_notes import ModelNotes
from pdeinv.core.protocols import FieldKey
from pdeinv.results.data import MISFIT, RunData
from pdeinv.results.fields import FieldSummary
from pdeinv.results.fit_record import LOG_NOISE, PRIOR, FitRecord, restore_sums
from pdeinv.results.model_record import ModelRecord, pooled_state, shared_doubts
from pdeinv.results.moments import Moments, Spread, pooled
from pdeinv.results.pointwise import StoredErrors

PREDICTED = "predicted"  # in a checkpoint, beside the fields


class ChainRecord(NamedTuple):
    checkpoint: ArrayStore
    trace: bytes


def pool[R: RunData](
    kind: type[R],
    settings: dict[str, Any],
    setup: ArrayStore,
    chains: Sequence[ChainRecord],
    folder: Path | None = None,
) -> R:
    """The run that these chains make, as a `kind` of `RunData`."""
    notes = [chain.checkpoint.notes for chain in chains]
    if spans := [span for chain in notes for span in chain.get("warmups", [])]:
        settings = {**settings, "warmup": max(last for _, last, _ in spans)}
    whole, early = _traces(chains), settings["warmup"] // settings["thin"]
    traces = {name: trace[:, early:] for name, trace in whole.items()}
    draws = traces[MISFIT].shape[1]
    ended = settings["draws"] == "auto" and all(chain.get("ended") for chain in notes)

    meshes = [_mesh(setup, number) for number in range(len(setup.notes["meshes"]))]
    sampling = [stored for stored, _ in chains if stored.notes["steps"] > settings["warmup"]]
    record = _fit_record(sampling, setup, notes[0]["noise_size"])
    of_model = [ModelRecord.restore(stored, stored.arrays.__getitem__) for stored in sampling]
    record.model_doubts = shared_doubts(of_model)
    found = {
        name: _summary(name, sampling, setup, meshes, record.spreads.get(PRIOR + name))
        for name in notes[0]["moments"]
    }
    predicted = found.pop(PREDICTED, None)
    noise_sd = setup.arrays.get("noise_sd")
    if record.noise_levels and draws:
        noise_sd, record.noise_growth = _inferred_noise(setup, traces, record)
    return kind(
        traces=traces,
        warmup_traces={name: trace[:, :early] for name, trace in whole.items()},
        fields={FieldKey.from_name(name): summary for name, summary in found.items() if summary},
        **pooled_state(of_model, meshes[0] if meshes else None),
        summaries={k: name for k, name in setup.notes.get("summaries", {}).items() if k in traces},
        model_notes=ModelNotes(**setup.notes.get("model_notes", {})),
        predicted=predicted,
        noise_sd=noise_sd,
        noise_inferred=bool(record.noise_levels),
        errors=StoredErrors.from_setup(setup),
        fit_record=record,
        laplace_record=LaplaceRecord.pooled([chain.checkpoint for chain in chains], draws),
        notes=setup.notes.get("notes", []),
        mesh=meshes[0] if meshes else None,
        probes=np.array(settings["probes"]),
        settings=settings,
        chains=len(chains),
        draws=draws,
        finished=len(chains) == settings["chains"] and (ended or draws == settings["draws"]),
        folder=folder,
        **{name: setup.arrays.get(name) for name in ("data", "sensors", "electrodes", "times")},  # type: ignore[arg-type]
        **{name: setup.notes[name] for name in ("hyperparameters", "sampler", "automatic")},
        **_tallies(notes, settings["warmup"]),
    )


def _mesh(setup: ArrayStore, number: int) -> MeshData:
    points, cells = (setup.arrays[f"mesh{number}.{key}"] for key in ("points", "cells"))
    window = setup.arrays.get(f"mesh{number}.window")
    return MeshData(points, cells, setup.notes["meshes"][number], window=window)


def _inferred_noise(
    setup: ArrayStore, traces: dict[str, Array], record: FitRecord
) -> tuple[Array, Array]:
    """Its typical size under the posterior, and the ratio of that to its size under the prior."""
    sd = prior = setup.arrays["noise_sd"]
    for name, initial in setup.notes.get("noise_scales", {}).items():
        sd = sd * np.median(traces[name]) / initial
        prior = prior * np.median(setup.notes["hyperparameters"][name]["quantiles"]) / initial
    if "noise_scales" not in setup.notes and LOG_NOISE in record.spreads:
        sd = np.exp(record.spreads[LOG_NOISE].mean)
    return sd, sd / setup.arrays.get("prior_noise_sd", prior)


def _traces(chains: Sequence[ChainRecord]) -> dict[str, Array]:
    """With the warm-up, and cut to the shortest chain."""
    shapes = chains[0].checkpoint.notes["shapes"]
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    rows = [np.frombuffer(chain.trace, "<f8").reshape(-1, ends[-1]) for chain in chains]
    table = np.array([own[: min(map(len, rows))] for own in rows])
    columns = zip(shapes.items(), np.split(table, ends[:-1], axis=2), strict=True)
    return {name: part.reshape(*table.shape[:2], *shape) for (name, shape), part in columns}


def _tallies(notes: Sequence[dict[str, Any]], warmup: int) -> dict[str, Any]:
    def summed(kind: str) -> Counter[str]:
        return sum((Counter(chain["tally"].get(kind)) for chain in notes), Counter())

    blocks = list(notes[0]["step_sizes"])
    steps = sum(max(chain["steps"] - warmup, 0) for chain in notes)
    return {
        "acceptance": {b: summed("accepted")[b] / steps if steps else math.nan for b in blocks},
        "step_sizes": {
            b: float(np.mean([chain["step_sizes"][b]["value"] for chain in notes])) for b in blocks
        },
        "failed_solves": summed("failed").total() + summed("failed_in_warmup").total(),
        "failed_share": summed("failed").total() / max(steps * len(blocks), 1),
        "divergences": summed("diverged").total(),
        "diverged_share": summed("diverged").total() / max(steps, 1),
        "last_failure": next(filter(None, (chain["last_failure"] for chain in notes)), None),
        "solves": dict(summed("solves")),
        "seconds": {
            phase: max(chain["tally"]["seconds"].get(phase, 0.0) for chain in notes)
            for phase in ("setup", "warmup", "sampling")
        },
        "scans": {
            name: [chain["scans"][name] for chain in notes if name in chain.get("scans", {})]
            for name in notes[0].get("scans", {})
        },
    }


def _fit_record(checkpoints: Sequence[ArrayStore], setup: ArrayStore, size: int) -> FitRecord:
    sums = [restore_sums(c, lambda _, array, c=c: c.arrays[array]) for c in checkpoints]  # type: ignore[misc]
    names = dict.fromkeys(name for own in sums for name in own)
    return FitRecord(
        {name: pooled([own[name] for own in sums if name in own]) for name in names},
        DataNotes(**setup.notes.get("data_notes", {})),
        [Correlation(*each) for each in setup.notes.get("correlations", [])],
        size,
        list(setup.notes.get("noise_levels", setup.notes.get("noise_scales", {}))),
    )


def _summary(
    name: str,
    checkpoints: Sequence[ArrayStore],
    setup: ArrayStore,
    meshes: Sequence[MeshData],
    prior: Spread | None,
) -> FieldSummary | None:
    """None while no chain has left its warm-up."""
    chains = [Moments.restore(stored, name, stored.arrays.__getitem__) for stored in checkpoints]
    for chain in chains:
        chain.settle()
    if not (chains := [chain for chain in chains if chain.count]):
        return None
    (mean, variance, total), means = pooled(chains), np.array([chain.mean for chain in chains])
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
    return FieldSummary(mean, np.sqrt(variance), draws, means, prior=prior, **details)

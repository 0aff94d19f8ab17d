"""The result of sampling. Reading one needs neither DOLFINx nor MPI."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.arrays import Array
from pdeinv.errors import InputError
from pdeinv.runs.archive import Archive, read_archive
from pdeinv.runs.checkpoints import ChainFiles, ChainRecord
from pdeinv.runs.convergence import Convergence
from pdeinv.runs.diagnostics import Diagnostic, concerns, diagnose
from pdeinv.runs.folder import SETUP, read_record
from pdeinv.runs.summaries import (
    PREDICTED,
    FieldSummary,
    stored_meshes,
    stored_moments,
    summarize,
)


class Run:
    """Traces, field statistics and diagnostics. `sample`, `resume` and `load` return one.

    Attributes:
        traces: "probe", each hyperparameter, each quantity and "misfit", as (chain, draw, ...).
            In an unfinished run, all chains are cut to the shortest.
        warmup_traces: The same for the warm-up.
        fields: "latent" (the field before any transform), "coefficient" (after it), and the same
            for each part of a joint or deep prior, as in "tau_latent". Empty during warm-up.
        predicted: The statistics of the predicted data.
        acceptance, step_sizes: By Gibbs block, averaged over the chains.
        failed_solves: The proposals rejected because a solve failed, warm-up included.
        divergences: The trajectories after warm-up that lost track of their energy.
        solves: How often the model's "forward", "adjoint" and "jacobian" actions ran.
        seconds: The wall time of "setup", "warmup" and "sampling".
        mesh: The model's mesh or else the field's, as arrays.
        probes: The points of the trace "probe".
        settings: As run.json holds them, with the seed and all defaults filled in. "warmup"
            includes any lengthening.
        chains, draws, finished: How far the run has come.
    """

    def __init__(
        self,
        settings: dict[str, Any],
        setup: Archive,
        chains: Sequence[ChainRecord],
        folder: Path | None = None,
    ) -> None:
        self.folder, self.settings = folder, settings
        notes = [chain.checkpoint.notes for chain in chains]
        stretches = [stretch for chain in notes for stretch in chain.get("warmups", [])]
        if stretches and (warmup := max(last for _, last, _ in stretches)) != settings["warmup"]:
            self.settings = {**settings, "warmup": warmup}
        self._read_traces(chains)
        self.chains, self.draws = self.traces["misfit"].shape[:2]
        ended = settings["draws"] == "auto" and all(chain.get("ended") for chain in notes)
        self.finished = self.chains == settings["chains"] and (
            ended or self.draws == settings["draws"]
        )
        self._read_tallies(notes)
        self._scans = {
            name: [chain["scans"][name] for chain in notes if name in chain.get("scans", {})]
            for name in notes[0].get("scans", {})
        }

        meshes = stored_meshes(setup)
        sampling = [c for c, _ in chains if c.notes["steps"] > self.settings["warmup"]]
        summaries = {
            name: summarize(name, [stored_moments(c, name) for c in sampling], setup, meshes)
            for name in notes[0]["moments"]
        }
        self.predicted = summaries.pop(PREDICTED, None)
        self.fields = {name: summary for name, summary in summaries.items() if summary}
        self.mesh = meshes[0] if meshes else None
        self.probes = np.array(self.settings["probes"])
        self.data, self.sensors, self.electrodes = map(
            setup.arrays.get, ("data", "sensors", "electrodes")
        )
        self.hyperparameters: dict[str, Any] = setup.notes["hyperparameters"]
        self.sampler: str = setup.notes["sampler"]
        self._automatic: bool = setup.notes["automatic"]
        self.noise_sd = setup.arrays.get("noise_sd")
        self.noise_inferred = bool(setup.notes.get("noise_scales"))
        for name, initial in setup.notes.get("noise_scales", {}).items() if self.draws else ():
            self.noise_sd = self.noise_sd * np.median(self.traces[name]) / initial

    def _read_traces(self, chains: Sequence[ChainRecord]) -> None:
        shapes = chains[0].checkpoint.notes["shapes"]
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        rows = [np.frombuffer(chain.trace, "<f8").reshape(-1, ends[-1]) for chain in chains]
        table = np.array([own[: min(map(len, rows))] for own in rows])
        columns = zip(shapes.items(), np.split(table, ends[:-1], axis=2), strict=True)
        whole = {name: part.reshape(*table.shape[:2], *shape) for (name, shape), part in columns}
        warmup = self.settings["warmup"] // self.settings["thin"]
        self.warmup_traces = {name: trace[:, :warmup] for name, trace in whole.items()}
        self.traces = {name: trace[:, warmup:] for name, trace in whole.items()}

    def _read_tallies(self, notes: Sequence[dict[str, Any]]) -> None:
        def summed(kind: str) -> Counter[str]:
            return sum((Counter(chain["tally"].get(kind)) for chain in notes), Counter())

        blocks = list(notes[0]["step_sizes"])
        steps = sum(max(chain["steps"] - self.settings["warmup"], 0) for chain in notes)
        self.acceptance = {b: summed("accepted")[b] / steps if steps else math.nan for b in blocks}
        self.step_sizes = {
            block: float(np.mean([chain["step_sizes"][block]["value"] for chain in notes]))
            for block in blocks
        }
        self.failed_solves = summed("failed").total() + summed("failed_in_warmup").total()
        self.failed_share = summed("failed").total() / max(steps * len(blocks), 1)
        self.divergences = summed("diverged").total()
        self.diverged_share = self.divergences / max(steps, 1)
        self.last_failure = next(filter(None, (chain["last_failure"] for chain in notes)), None)
        self.solves = dict(summed("solves"))
        self.seconds = {
            phase: max(chain["tally"]["seconds"].get(phase, 0.0) for chain in notes)
            for phase in ("setup", "warmup", "sampling")
        }

    def _field(self, name: str) -> FieldSummary:
        if name not in self.fields:
            there = f"It has: {', '.join(self.fields)}." if self.fields else "It is in its warm-up."
            raise InputError(f"The run has no field '{name}'. {there}")
        return self.fields[name]

    @property
    def mean(self) -> Array:
        """Of the latent field, the one before any transform."""
        return self._field("latent").mean

    @property
    def sd(self) -> Array:
        return self._field("latent").sd

    @property
    def probability(self) -> Array:
        """For a level set, each class's probability as a column."""
        if (probability := self._field("coefficient").probability) is None:
            raise InputError("The prior is not a level set, so there are no class probabilities.")
        return probability

    @cached_property
    def diagnostics(self) -> dict[str, Diagnostic]:
        """The mean, sd, ESS and R-hat of each scalar in the traces."""
        return diagnose(self.traces)

    @cached_property
    def convergence(self) -> Convergence:
        """The worst figures among the diagnostics, and the doubts that they raise."""
        return Convergence(self)

    @property
    def converged(self) -> bool:
        """Whether several chains agree on every scalar and all fields, with draws enough."""
        return bool(self.draws) and not self.convergence.doubts

    @cached_property
    def warnings(self) -> list[str]:
        """The reasons not to trust this run, each with its remedy; empty if there are none."""
        return concerns(self)

    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        from pdeinv.runs.outputs import summary

        return summary(self)

    def to_arviz(self) -> Any:
        """The `xarray.DataTree` that posterior.nc holds."""
        from pdeinv.runs.outputs import data_tree

        return data_tree(self)

    def to_pyvista(self, name: str | None = None) -> Any:
        """A PyVista mesh with the arrays of fields.xdmf. `name` picks the mesh of that field."""
        from pdeinv.report.conversion import to_pyvista

        return to_pyvista(self, name)

    def report(self, path: str | PathLike[str] | None = None) -> Path:
        """Write the HTML report, by default to report.html in the folder. One rank is enough."""
        from pdeinv.report.page import write_report

        return write_report(self, path)

    def _repr_html_(self) -> str:
        from pdeinv.report.page import notebook_summary

        return notebook_summary(self)

    def __repr__(self) -> str:
        from pdeinv.runs.summary_text import summary_text

        return summary_text(self)


def load(folder: str | PathLike[str]) -> Run:
    """Read a run folder. An unfinished run is read as of its last checkpoint."""
    path = Path(folder)
    settings = read_record(path)["settings"]
    found = [ChainFiles(path, number).read("sampler.") for number in range(settings["chains"])]
    if not any(found):
        raise InputError(f"The run in {path} has not reached its first checkpoint: resume it.")
    return Run(settings, read_archive(path / SETUP), [chain for chain in found if chain], path)

"""All that a run has found, as plain data."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.core.laplace_record import LaplaceRecord
from pdeinv.core.mesh_data import MeshData
from pdeinv.core.model_notes import ModelNotes
from pdeinv.core.protocols import ByField, FieldKey
from pdeinv.results.diagnostics import Diagnostic, diagnose
from pdeinv.results.fields import FieldSummary
from pdeinv.results.fit_record import FitRecord
from pdeinv.results.kept import KeptDraws
from pdeinv.results.pointwise import StoredErrors

FORMAT_VERSION = 2  # of a run folder
MISFIT = "misfit"


@dataclass(eq=False, repr=False, kw_only=True)
class RunData:
    """Traces, field statistics and counts, pooled over the chains.

    Attributes:
        traces: "probe", each hyperparameter, each quantity, each of the model's summaries and
            "misfit", as (chain, draw, ...). In an unfinished run, all are cut to the shortest.
        warmup_traces: The same for the warm-up.
        fields: "latent" (the field before any transform), "coefficient" (after it), and the same
            for each part of a joint or deep prior, as in "tau_latent". Empty during warm-up.
        state: The `mean` and `sd` of the model's solution at the nodes of `mesh`, if it gives one.
        state_name, state_draws: What that is, such as "head", and at how many draws it was solved.
        summaries: By the name of its trace, what the model calls each of its summaries.
        model_notes: The model's names for things, its units and its wells.
        predicted: The statistics of the predicted data.
        data, noise_sd: The data, and the standard deviation of each one's error, where the
            likelihood tells them. If that is inferred (`noise_inferred`), its typical value.
        errors: For pdeinv's own use: the likelihood without its model, if it is a built-in one.
        fit_record: What else the verdict needs in order to judge the model.
        laplace_record: With `samplers.Laplace`, what it needs in order to judge the approximation.
        hyperparameters: By name, whether it is "discrete", its prior's "quantiles" and
            "bounds", and any "truth".
        scans: By hyperparameter, each chain's pairs of a normal score and the free energy there.
        acceptance, step_sizes: By Gibbs block, averaged over the chains.
        failed_solves: The proposals rejected because a solve failed, warm-up included.
        divergences: The trajectories after warm-up that lost track of their energy.
        failed_share, diverged_share: Their shares of the proposals and the steps after warm-up.
        solves: How often the model's "forward", "adjoint", "jacobian" and "state" actions ran.
        seconds: The wall time of "setup", "warmup" and "sampling".
        mesh: The model's mesh or else the field's, as arrays.
        sensors, electrodes: Their coordinates, where the model has any.
        times: For pumping tests, the time of each datum.
        probes: The points of the trace "probe".
        settings: As run.json holds them, with the seed and all defaults filled in. "warmup"
            includes any lengthening.
        sampler, automatic: The sampler in words, and whether pdeinv chose it.
        notes: What was dropped or assumed when the problem file's inputs were read.
        chains, draws, finished: How far the run has come.
        folder, format_version: Where it is stored, if anywhere, and in which version.
        kept: Some of the draws in whole, with their hyperparameters and predicted data.
    """

    traces: dict[str, Array]
    warmup_traces: dict[str, Array]
    fields: ByField[FieldSummary]
    state: FieldSummary | None
    state_name: str
    state_draws: int
    summaries: dict[str, str]
    model_notes: ModelNotes
    predicted: FieldSummary | None
    data: Array | None
    noise_sd: Array | None
    noise_inferred: bool
    errors: StoredErrors | None
    fit_record: FitRecord
    laplace_record: LaplaceRecord | None = None
    hyperparameters: dict[str, Any]
    scans: dict[str, list[Any]]
    acceptance: dict[str, float]
    step_sizes: dict[str, float]
    failed_solves: int
    last_failure: str | None
    divergences: int
    failed_share: float
    diverged_share: float
    solves: dict[str, int]
    seconds: dict[str, float]
    mesh: MeshData | None
    sensors: Array | None
    electrodes: Array | None
    times: Array | None
    probes: Array
    settings: dict[str, Any]
    sampler: str
    automatic: bool
    notes: list[str]
    chains: int
    draws: int
    finished: bool
    folder: Path | None
    format_version: int = FORMAT_VERSION
    kept: KeptDraws = field(default_factory=KeptDraws)

    def _field(self, name: FieldKey) -> FieldSummary:
        if name not in self.fields:
            there = f"It has: {', '.join(self.fields)}." if self.fields else "It is in its warm-up."
            raise InputError(f"The run has no field '{name}'. {there}")
        return self.fields[name]

    @property
    def mean(self) -> Array:
        """Of the latent field, the one before any transform."""
        return self._field(FieldKey("", transformed=False)).mean

    @property
    def sd(self) -> Array:
        """The standard deviation of the latent field."""
        return self._field(FieldKey("", transformed=False)).sd

    @property
    def probability(self) -> Array:
        """For a level set, each class's probability as a column."""
        if (probability := self._field(FieldKey("", transformed=True)).probability) is None:
            raise InputError("The prior is not a level set, so there are no class probabilities.")
        return probability

    @property
    def state_key(self) -> FieldKey:
        """That of `state` in `mapped`, which gives its arrays such names as "head_mean"."""
        key = FieldKey(f"{self.state_name}_", transformed=False)
        return FieldKey(f"state_{key.prefix}", transformed=False) if key in self.fields else key

    @property
    def mapped(self) -> ByField[FieldSummary]:
        """All that there are maps of: the `fields`, and any `state`."""
        return self.fields | ({} if self.state is None else {self.state_key: self.state})

    @cached_property
    def diagnostics(self) -> dict[str, Diagnostic]:
        """The mean, sd, ESS and R-hat of each scalar in the traces."""
        return diagnose(self.traces, mixing=self.laplace_record is None)

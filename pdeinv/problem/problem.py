"""A problem file as a posterior and the settings to sample it with."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv import likelihoods, priors
from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, finite_array
from pdeinv.core.errors import InputError, SolveError, notice, unknown_name
from pdeinv.files.tables.table_file import TableFile
from pdeinv.files.tables.writing import table_suffix, write_table
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import on_root, together
from pdeinv.parallel.ranks import split_ranks
from pdeinv.problem.building import building
from pdeinv.problem.context import Context
from pdeinv.problem.copies import copy_inputs
from pdeinv.problem.darcy import Darcy
from pdeinv.problem.document import apply_overrides, as_toml, find_file, read_document, strings_in
from pdeinv.problem.eit import EIT
from pdeinv.problem.fields import MAIN, model_input, read_truth
from pdeinv.problem.kinds import FIRST, Kind, parse_kinds
from pdeinv.problem.mesh import parse_mesh
from pdeinv.problem.priors import parse_prior
from pdeinv.problem.pumping import PumpingTests
from pdeinv.problem.sampler import Output, Sampler
from pdeinv.problem.section import Resolver, parse
from pdeinv.problem.tables import parse_table
from pdeinv.runs.folder import RunFolder
from pdeinv.runs.run import Run
from pdeinv.runs.sampling import run_chains
from pdeinv.runs.settings import Settings
from pdeinv.runs.store import Store, open_store

# Each names the section that reads its [data].
MODELS = {"darcy": Darcy, "eit": EIT, "pumping_tests": PumpingTests}
_REQUIRED, _OPTIONAL = ("mesh", "prior", "model", "data"), ("more_data", "sampler", "output")


class Problem:
    """A checked problem file; see `read_problem`. Its parts are built when they are first used."""

    def __init__(self, document: dict[str, Any], find: Resolver, *source: Path) -> None:
        self._document, self._source = document, source
        self._files: dict[str, Path] = {}
        self._notes: list[str] = []

        def resolve(name: str) -> Path:
            self._files[name] = find(name)
            return self._files[name]

        for name in document:
            if name not in _REQUIRED + _OPTIONAL:
                raise unknown_name("table", name, _REQUIRED + _OPTIONAL)
        for name in _REQUIRED:
            if name not in document:
                raise InputError(f"The table [{name}] is missing.")
        self._mesh = parse_mesh(document["mesh"], resolve, "mesh")
        self._prior = parse_prior(document["prior"], resolve, "prior")
        self._kinds = parse_kinds(document, MODELS, resolve)
        self._output = parse(Output, document.get("output", {}), resolve, "output")
        sampler = parse(Sampler, document.get("sampler", {}), resolve, "sampler")
        with building("sampler", self._notes):
            self._settings: Settings = sampler.settings(self._output)

    @cached_property
    def _context(self) -> Context:
        comm = split_ranks(self._settings.chains)
        with building("mesh", self._notes):
            sites = partial(self._sites, Context(comm))
            return Context(
                comm, self._mesh.build(comm, sites), sites, lambda: self.prior, self._units
            )

    def _units(self) -> dict[str, str]:
        return Adapter(self._first.model).model_notes.units

    def _sites(self, context: Context) -> Array:
        return np.vstack([self._build(Kind.sites, kind, context) for kind in self._kinds])

    def _build(self, part: Callable[[Kind, Context], Any], kind: Kind, context: Context) -> Any:
        with building("", self._notes), kind.placing_errors():
            return part(kind, context)

    @property
    def mesh(self) -> Any:
        return self._context.mesh

    @cached_property
    def prior(self) -> Any:
        context = self._context
        with building("prior", self._notes):
            main = self._prior.build(context)
        parts = {MAIN: main}
        for kind in self._kinds:
            more = self._build(Kind.field_priors, kind, context)
            if twice := more.keys() & parts.keys():
                raise InputError(f"more_data.{kind.name}: the {min(twice)} already has a prior.")
            parts |= more
        return priors.Joint(**parts) if len(parts) > 1 else main

    @cached_property
    def _first(self) -> Any:
        """The likelihood of [data]."""
        return self._build(Kind.likelihood, self._kinds[0], self._context)

    @cached_property
    def likelihood(self) -> Any:
        first, context = self._first, self._context
        more = {kind.name: self._build(Kind.likelihood, kind, context) for kind in self._kinds[1:]}
        return likelihoods.Joint(**{FIRST: first}, **more) if more else first

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.prior, self.likelihood)

    def forward(
        self,
        coefficient: str | PathLike[str] | Mapping[str, Any] | TableFile,
        out: str | PathLike[str] | None = None,
    ) -> dict[str, Array]:
        """The predictions for [data] as named columns.

        Args:
            coefficient: A table of coordinates and values, of which each cell takes the nearest:
                its file, or a dict such as {"file": "k.csv", "columns": {"value": "K"}}. A further
                unknown field is the column of its name, such as "storativity".
            out: A file to write them to: .csv, .tsv, .xlsx, .npz or .mat.
        """
        if not isinstance(coefficient, TableFile):
            named = as_toml(coefficient if isinstance(coefficient, Mapping) else Path(coefficient))
            coefficient = parse_table(named, Path, "coefficient", "argument")
        if out is not None:
            inputs = [*self._source, coefficient.path, *self._files.values()]
            if Path(out).resolve() in [path.resolve() for path in inputs]:
                raise InputError(f"{out} is one of the inputs: write to another file.")
            suffix = on_root(MPI.COMM_WORLD, lambda: table_suffix(Path(out)))
        kind = self._kinds[0]
        model, columns_of = self._build(Kind.forward_table, kind, self._context) or (
            self._first.model,
            partial(kind.data.columns_of, self._first.model),
        )
        with building("", []):
            values = model_input(self._context, coefficient, model.space, lambda: self.prior)
            try:
                columns = columns_of(model.evaluate(values, {}))
                for doubt in doubts(values, {}) if (doubts := Adapter(model).doubts) else ():
                    notice(doubt)
            except SolveError as error:
                raise InputError(f"{coefficient}: {error}") from None
        if out is not None:
            on_root(MPI.COMM_WORLD, lambda: write_table(Path(out), columns, suffix))
        return columns

    def check(self) -> Any:
        """Validate the inputs, compare the data with the prior, test the gradient and estimate the
        cost. The result prints, and has the `warnings`.
        """
        from pdeinv.runs.cost import estimate_cost

        self._truth()
        return estimate_cost(self.posterior, self._with_probes(self._settings))

    def sample(
        self, out: str | PathLike[str] | None = None, *, force: bool = False, progress: bool = True
    ) -> Run:
        """`pdeinv.sample` with the file's settings. The folder gets copies of the inputs."""
        settings = self._settings.seeded(MPI.COMM_WORLD)

        def record(folder: RunFolder) -> None:
            copies = copy_inputs(self._files, folder)
            folder.update(settings=settings.stored(), problem=self._document, inputs=copies)

        with open_store(MPI.COMM_WORLD, out, force) as store:
            store.with_folder(record)  # first, so that a run killed in set-up can be resumed
            return self._run(settings, store, progress)

    def _run(self, settings: Settings, store: Store, progress: bool) -> Run:
        began = time.perf_counter()
        posterior, settings, truth = self.posterior, self._with_probes(settings), self._truth()
        return run_chains(
            posterior,
            settings,
            store,
            truth=truth,
            progress=progress,
            began=began,
            notes=self._notes,
            problem=self,
        )

    def _with_probes(self, settings: Settings) -> Settings:
        if settings.probes is not None or self._output.probes is None:
            return settings
        with building("output", self._notes):
            points = finite_array("probes", self._context.points(self._output.probes))
        return replace(settings, probes=points.tolist())

    def _truth(self) -> Any:
        if self._output.truth is None:
            return None
        prior = self.prior
        with building("output", self._notes):
            return read_truth(self._context, self._output.truth, prior)


def read_problem(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file. Its paths are relative to it.

    Args:
        overrides: New values by dotted key, such as {"sampler.draws": 500}. A path given here is
            looked for in the working folder first.
    """
    path = Path(path)
    document = on_root(MPI.COMM_WORLD, lambda: read_document(path))
    with together(MPI.COMM_WORLD):
        apply_overrides(document, overrides or {})
        find = partial(find_file, path.parent, strings_in(overrides or {}))
        try:
            return Problem(document, find, path)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

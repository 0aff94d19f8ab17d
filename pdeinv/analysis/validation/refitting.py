"""Sampling again without a group of the data, for as long as its prediction needs."""

import hashlib
import math
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from pdeinv.analysis.validation.groups import Groups
from pdeinv.analysis.validation.held_out import left_out, within
from pdeinv.core.errors import InputError, RunInterruptedError
from pdeinv.inference.posterior import Posterior
from pdeinv.likelihoods.leaving_out import LeftOut
from pdeinv.parallel import groups as ranks
from pdeinv.parallel.failure import on_root
from pdeinv.results.diagnostics import diagnose
from pdeinv.results.doubts import Cause
from pdeinv.runs.folder import RECORD, VALIDATION
from pdeinv.runs.run import Run, read_run
from pdeinv.runs.sampling import run_chains
from pdeinv.runs.settings import KEEP_DRAWS, Settings
from pdeinv.runs.store import Store, open_store
from pdeinv.samplers.auto import Auto

_LEAST_ESS, _MOST_R_HAT = 200, 1.02  # they give a prediction's mean to a tenth of its sd
_FIRST_DRAWS, _GROWTH = 0.1, 1.5  # of the kernel's usual draws; and from one look to the next


class SoFar(NamedTuple):
    """A refit's run, what its draws say of the group, and whether that has converged."""

    run: Run
    group: LeftOut
    converged: bool


@contextmanager
def place_for_refits(run: Run) -> Iterator[Path]:
    """In the run's folder or, if it has none, in one that lasts as long as this block."""
    if run.folder is not None:
        yield run.folder / VALIDATION
        return
    world = run._world
    parent = Path() if world.size > 1 else None  # ranks on other machines see the working folder
    with ExitStack() as stack:
        scratch = partial(TemporaryDirectory, prefix="pdeinv-", dir=parent)
        yield Path(on_root(world, lambda: stack.enter_context(scratch())))


class Refit:
    """The run without the group that has this `number`, in a folder under `base`.

    Its chains start afresh, since the run's own draws have seen the data that are left out.
    """

    def __init__(self, run: Run, groups: Groups, number: int, base: Path) -> None:
        self._run, self._groups, self._places = run, groups, groups.places(number)
        name = re.sub(r"[^A-Za-z0-9]+", "_", groups.names[number]).strip("_")[:40]
        digest = hashlib.sha256(self._places.astype("<i8").tobytes()).hexdigest()[:12]
        self._folder = base / f"without_{name}_{digest}"

    def read(self) -> SoFar | None:
        """None while it has no draws. For one rank."""
        try:
            refit = read_run(self._folder)
        except InputError:  # there is none, or it has no checkpoint yet
            return None
        if not len(refit.kept):
            return None
        group = within(left_out(self._run, self._groups.numbers, refit.kept), self._places)
        return SoFar(refit, group, refit.approximate or _has_converged(refit, group))

    def sample(self, deadline: float, progress: bool) -> None:
        """Begin it or go on, at most until `deadline` by `time.monotonic`. For all ranks."""
        whole, world, settings = self._run.posterior, self._run._world, self._settings()
        likelihood = whole.likelihood_adapter.without(self._places)
        posterior = Posterior(whole.prior, likelihood, coarse_model=whole.coarse_model)
        with ranks.Groups(world, whole.comm) as groups:
            comm = world.Split(int(busy := groups.index < settings.chains), world.rank)
            with groups.failing_together():
                while busy and (seconds := comm.bcast(deadline - time.monotonic())) > 0:
                    if (draws := on_root(comm, partial(self._next_draws, settings.draws))) is None:
                        break
                    limit = seconds if math.isfinite(seconds) else None
                    now = replace(settings, draws=draws, max_seconds=limit)
                    begun = on_root(comm, (self._folder / RECORD).exists)
                    # A refit's own summary would only confuse.
                    with (
                        redirect_stdout(StringIO()),
                        open_store(comm, self._folder, True, begun) as store,
                    ):
                        self._advance(posterior, now, store, progress)
            comm.Free()

    def _advance(
        self, posterior: Posterior, settings: Settings, store: Store, progress: bool
    ) -> None:
        try:
            run_chains(posterior, settings, store, progress=progress)
        except RunInterruptedError:  # its own advice, to resume the run, would mislead
            kept = " Validate with --refit again to go on with it." * bool(self._run.folder)
            raise RunInterruptedError(f"A signal stopped the refit.{kept}") from None

    def _settings(self) -> Settings:
        """The run's own, but for a start that was given or a kernel that was only named."""
        run = self._run
        stored = {
            **run.settings,
            "keep_draws": KEEP_DRAWS,
            "chains": max(run.settings["chains"], 2),
        }
        if "class" in stored["sampler"]:
            stored["sampler"] = {"type": "auto"}
        settings = Settings.from_stored(stored, None, None)
        if settings.approximate:
            return replace(settings, draws=None)
        kernel = settings.sampler
        kernel = kernel.choose(run.posterior) if isinstance(kernel, Auto) else kernel
        draws, warmup = math.ceil(_FIRST_DRAWS * kernel.usual_draws), settings.warmup
        if settings.open_ended:  # its warm-up was lengthened for the sake of every unknown
            warmup = min(warmup, kernel.usual_warmup)
        return replace(settings, sampler=kernel, draws=draws, warmup=warmup)

    def _next_draws(self, first: int) -> int | None:
        """How far to go next; None once it has converged, or is twice as long as the run."""
        if (found := self.read()) is None:
            return first
        draws: int = found.run.settings["draws"]
        if not found.run.finished:
            return draws
        if found.converged or draws >= (most := 2 * max(self._run.draws, first)):
            return None
        return min(math.ceil(_GROWTH * draws), most)


def _has_converged(refit: Run, group: LeftOut) -> bool:
    """Judged with the noise, since a difference between chains that it hides changes nothing."""
    if {doubt.cause for doubt in refit.convergence.doubts} & {Cause.MODES, Cause.STUCK}:
        return False
    noise = np.random.default_rng(refit.settings["seed"]).standard_normal(group.sd.shape)
    readings = (group.mean + group.sd * noise).reshape(refit.kept.chains, -1, noise.shape[1])
    found = diagnose({"readings": readings}).values()
    return all(each.ess >= _LEAST_ESS and each.r_hat <= _MOST_R_HAT for each in found)

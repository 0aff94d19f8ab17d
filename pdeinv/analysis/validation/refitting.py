"""Sampling again without a group of the data, for as long as its prediction needs."""

import hashlib
import math
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pdeinv.core.arrays import IntArray
from pdeinv.core.errors import InputError
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.failure import on_root
from pdeinv.parallel.groups import Groups
from pdeinv.results.diagnostics import diagnose
from pdeinv.results.doubts import Cause
from pdeinv.runs.folder import RECORD, VALIDATION
from pdeinv.runs.run import Run, read_run
from pdeinv.runs.sampling import run_chains
from pdeinv.runs.settings import KEEP_DRAWS, Settings
from pdeinv.runs.store import open_store
from pdeinv.samplers.auto import Auto

LEAST_ESS, MOST_R_HAT = 100, 1.05  # of each prediction; they give its mean to a tenth of its sd
_FIRST_DRAWS, _GROWTH = 0.2, 1.5  # of the kernel's usual draws; and from one look to the next


def refit_folder(base: Path, name: str, places: IntArray) -> Path:
    """Named for people by the group, and for certain by its data."""
    digest = hashlib.sha256(places.astype("<i8").tobytes()).hexdigest()[:12]
    return base / f"without_{re.sub(r'[^A-Za-z0-9]+', '_', name).strip('_')[:40]}_{digest}"


def stored_refit(folder: Path, places: IntArray) -> Run | None:
    """The refit in this folder, if its predictions of the data at `places` have converged."""
    with suppress(InputError):  # there is none, or it has no checkpoint yet
        if _has_settled(refit := read_run(folder), places):
            return refit
    return None


def _has_settled(refit: Run, places: IntArray) -> bool:
    if not (refit.finished and len(kept := refit.kept)) or refit.approximate:
        return refit.finished and bool(len(refit.kept))
    if {doubt.cause for doubt in refit.convergence.doubts} & {Cause.MODES, Cause.STUCK}:
        return False
    predicted = kept.predicted[:, places].reshape(kept.chains, -1, len(places))
    varying = predicted[:, :, np.ptp(predicted, axis=(0, 1)) > 0]
    found = diagnose({"predicted": varying}).values()
    return all(each.ess >= LEAST_ESS and each.r_hat <= MOST_R_HAT for each in found)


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


def refit(run: Run, places: IntArray, folder: Path, deadline: float, progress: bool) -> None:
    """Begin or continue a refit in `folder`, until `deadline` by `time.monotonic`. For all ranks.

    Its chains start afresh, since the run's own draws have seen the data that are left out.
    """
    whole, world = run.posterior, run._world
    likelihood = whole.likelihood_adapter.without(places)
    posterior = Posterior(whole.prior, likelihood, coarse_model=whole.coarse_model)
    settings = _settings(run)
    with Groups(world, whole.comm) as groups:
        comm = world.Split(int(busy := groups.index < settings.chains), world.rank)
        with groups.failing_together():
            while busy and (seconds := comm.bcast(deadline - time.monotonic())) > 0:
                draws = on_root(comm, partial(_next_draws, run, settings, folder, places))
                if draws is None:
                    break
                begun = on_root(comm, (folder / RECORD).exists)
                limit = seconds if math.isfinite(seconds) else None
                with open_store(comm, folder, force=True, resume=begun) as store:
                    now = replace(settings, draws=draws, max_seconds=limit)
                    with redirect_stdout(StringIO()):  # a refit's own summary would only confuse
                        run_chains(posterior, now, store, progress=progress)
        comm.Free()


def _settings(run: Run) -> Settings:
    """The run's own, but for a start that was given or a kernel that was only named."""
    stored = dict(run.settings)
    if "class" in stored["sampler"]:
        stored["sampler"] = {"type": "auto"}
    settings = Settings.from_stored(stored, None, None)
    kernel = (
        Auto().choose(run.posterior) if isinstance(settings.sampler, Auto) else settings.sampler
    )
    draws = run.draws if run.approximate else math.ceil(_FIRST_DRAWS * kernel.usual_draws)
    return replace(settings, sampler=kernel, draws=draws, keep_draws=KEEP_DRAWS)


def _next_draws(run: Run, settings: Settings, folder: Path, places: IntArray) -> int | None:
    """How far the refit is to go next; None if it has settled, or is twice as long as the run."""
    try:
        so_far = read_run(folder)
    except InputError:  # it has no checkpoint yet
        return int(settings.draws)
    draws: int = so_far.settings["draws"]
    if not so_far.finished:
        return draws
    if _has_settled(so_far, places) or draws >= 2 * max(run.draws, settings.draws):
        return None
    return math.ceil(_GROWTH * draws)

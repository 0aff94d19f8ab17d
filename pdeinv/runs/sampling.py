"""`sample`: describe a run, start or restore its chains, drive them, and pool the results."""

import math
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, Literal

import numpy as np

from pdeinv.core.arrays import finite_array
from pdeinv.core.errors import InputError, notice
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.groups import Groups
from pdeinv.parallel.ranks import collect_garbage
from pdeinv.parallel.threads import one_thread
from pdeinv.runs.chain import Chain
from pdeinv.runs.description import describe
from pdeinv.runs.driver import Driver, StopRequest
from pdeinv.runs.recorder import Recorder
from pdeinv.runs.run import Run
from pdeinv.runs.schedule import Schedule
from pdeinv.runs.settings import (
    CHECKPOINT_SECONDS,
    KEEP_DRAWS,
    KEEP_MEGABYTES,
    Settings,
    check_trace_size,
)
from pdeinv.runs.store import Store, open_store
from pdeinv.samplers.auto import Auto
from pdeinv.samplers.first_look import Laplace
from pdeinv.samplers.kernel import Kernel


def sample(
    posterior: Posterior,
    sampler: Kernel | Auto | Laplace | None = None,
    *,
    draws: int | Literal["auto"] | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    chains: int | None = None,
    thin: int = 1,
    start: Any = None,
    probes: Any = None,
    quantities: Mapping[str, Any] | None = None,
    truth: Any = None,
    keep_draws: int = KEEP_DRAWS,
    keep_megabytes: float = KEEP_MEGABYTES,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    max_seconds: float | None = None,
    progress: bool = True,
    comm: MPI.Intracomm | None = None,
) -> Run:
    """Draw from a posterior. Every rank calls this, and gets the whole result.

    Args:
        sampler: By default `samplers.Auto()`. `samplers.Laplace()` gives a first, approximate look
            in seconds: by default 1,000 draws in all, with no warm-up and no thinning.
        draws: For each chain, or "auto" to start the chains far apart and go on until they have
            converged. By default 1,000 with HMC and 20,000 with other kernels.
        warmup: Steps that adapt the sampler first. By default a quarter as many, or 300. With
            draws="auto" it lengthens itself if it must.
        seed: By default a random one, which the run records.
        chains: By default one, or four with draws="auto". They run side by side if
            the mesh is built on `split_ranks(chains)`.
        thin: Steps for each stored draw. The fields' statistics use every step.
        start: "prior", "zero", "map", "fitted_draw", or white noise. By default a prior draw,
            which is first fitted to the data if the kernel is preconditioned.
        probes: Points at which every draw of the latent field is kept. By default, a few.
        quantities: What else to keep of each draw: by name, a function of the whole coefficient
            in natural order, or a model.
        truth: For pictures only: the true coefficient as a `Field`, a function of coordinates
            or an array, or a dict of such by field name and of numbers by hyperparameter name.
        keep_draws: About how many whole draws to keep, evenly spaced and over all chains together,
            for `run.draw` and for predictions. 0 keeps none.
        keep_megabytes: The most that those may take in `out`, or without it in memory.
        out: A folder for checkpoints and results. Without one, nothing is stored.
        force: Replace a run that is already in `out`.
        checkpoint_seconds: The longest time between checkpoints; 0 for one after every step.
        max_seconds: Stop after about this long, and return the run as it stands. It can be resumed.
        progress: Print the choice of sampler, the progress and a summary.
        comm: All the ranks that take part. By default, all there are.

    Returns:
        The results. `converged`, `fits` and `warnings` say whether to trust them.
    """
    world = comm or MPI.COMM_WORLD
    if not isinstance(posterior, Posterior):
        raise InputError(f"sample needs a pdeinv.Posterior, not {type(posterior).__name__}.")
    points = None if probes is None else finite_array("probes", probes).tolist()
    counts, seconds = (draws, warmup, seed, chains, thin), (checkpoint_seconds, max_seconds)
    keep = keep_draws, keep_megabytes
    settings = Settings(sampler or Auto(), *counts, start, points, *seconds, *keep).seeded(world)
    with open_store(world, out, force) as store:
        return run_chains(
            posterior, settings, store, quantities=quantities, truth=truth, progress=progress
        )


def run_chains(
    posterior: Posterior,
    settings: Settings,
    store: Store,
    *,
    quantities: Mapping[str, Any] | None = None,
    truth: Any = None,
    progress: bool = True,
    began: float | None = None,
    notes: Sequence[str] = (),
    problem: Any = None,
) -> Run:
    """Take each chain to its end. `began` is when the set-up did, by `time.perf_counter`."""
    began = time.perf_counter() if began is None else began
    shown = progress and store.world.rank == 0
    collect_garbage(posterior.comm)
    with one_thread(), np.errstate(all="ignore"), Groups(store.world, posterior.comm) as groups:
        if groups.count > settings.chains:
            raise InputError(
                f"The posterior is built on {groups.count} separate groups of ranks, but chains "
                f"is {settings.chains}. Build it on split_ranks({settings.chains})."
            )
        automatic = isinstance(settings.sampler, Auto)
        with groups.failing_together():
            settings = settings.resolved(posterior)
            recorder = Recorder(posterior, settings.probes, quantities or {})
            settings = replace(settings, probes=recorder.probes.tolist())
            check_trace_size(settings, len(recorder.probes))
            setup = describe(posterior, recorder, truth)
        setup.notes |= {"sampler": settings.title(), "automatic": automatic, "notes": list(notes)}
        store.describe(settings, setup)

        numbers = range(groups.index, settings.chains, groups.count)
        schedule, deadline = Schedule(settings), began + (settings.max_seconds or math.inf)
        samplers = settings.chain_samplers(posterior, numbers).items()
        chains = [Chain(posterior, settings, schedule, recorder, *each) for each in samplers]
        with StopRequest(announce=shown) as request:
            driver = Driver(posterior, groups, chains, schedule, request, deadline)
            with groups.failing_together():
                fresh = [chain for chain in chains if not store.restore(chain)]
                if shown:
                    chosen = " (chosen automatically)" * automatic
                    print(f"Sampler{chosen}: {settings.title()}.", file=sys.stderr, flush=True)
                for chain in chains:
                    chain.tally["seconds"]["setup"] += time.perf_counter() - began
                for chain in fresh:
                    with driver.accounted(chain, "setup"):
                        chain.start()
                check_trace_size(settings, sum(map(math.prod, recorder.shapes.values())))
            driver.align(settings)
            if store.world.rank == 0 and (shortfall := chains[0].keeper.shortfall()):
                notice(shortfall)
            store.commit(chains, posterior.likelihood)
            with groups.failing_together():
                for chain in fresh:
                    store.save(chain)
            driver.run(store, settings, shown)
            run = store.result(chains)  # a signal that comes this late lets the run finish
    run._attach(posterior, store.world, problem)
    if shown:
        print(run, flush=True)
    return run

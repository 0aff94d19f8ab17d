"""The stages of a run: describe it, start or restore its chains, drive them, pool the results."""

import math
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pdeinv.core.errors import InputError
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.groups import Groups
from pdeinv.parallel.ranks import collect_garbage
from pdeinv.parallel.threads import one_thread
from pdeinv.runs.chain import Chain
from pdeinv.runs.description import describe
from pdeinv.runs.driver import Driver, StopRequest
from pdeinv.runs.recorder import Recorder
from pdeinv.runs.run import Run
from pdeinv.runs.schedule import Schedule
from pdeinv.runs.settings import Settings, check_trace_size
from pdeinv.runs.store import Store
from pdeinv.samplers.auto import Auto


def run_chains(
    posterior: Posterior,
    settings: Settings,
    store: Store,
    *,
    quantities: Mapping[str, Any] | None = None,
    truth: Any = None,
    progress: bool = True,
    began: float | None = None,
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
            setup = describe(posterior, recorder.fields, truth)
        setup.notes |= {"sampler": settings.title(), "automatic": automatic}
        store.describe(settings, setup)

        numbers = range(groups.index, settings.chains, groups.count)
        schedule, deadline = Schedule(settings), began + (settings.max_seconds or math.inf)
        chains = [Chain(posterior, settings, schedule, recorder, number) for number in numbers]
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
            store.commit()
            with groups.failing_together():
                for chain in fresh:
                    store.save(chain)
            driver.run(store, settings, shown)
            run = store.result(chains)  # a signal that comes this late lets the run finish
    if shown:
        print(run, flush=True)
    return run

"""`sample`: from a posterior to a `Run`."""

import math
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.arrays import finite_array
from pdeinv.errors import InputError
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import on_root, together
from pdeinv.parallel.groups import Groups
from pdeinv.parallel.snapshot import Snapshot
from pdeinv.parallel.threads import one_thread
from pdeinv.posterior import Posterior
from pdeinv.runs.archive import Archive, write_archive
from pdeinv.runs.chain import Chain
from pdeinv.runs.checkpoints import ChainFiles, ChainRecord
from pdeinv.runs.description import describe
from pdeinv.runs.driver import Driver
from pdeinv.runs.folder import SETUP, START, RunFolder
from pdeinv.runs.recorder import Recorder
from pdeinv.runs.run import Run, load
from pdeinv.runs.settings import CHECKPOINT_SECONDS, Settings, check_trace_size
from pdeinv.runs.signals import StopRequest
from pdeinv.samplers.auto import Auto
from pdeinv.samplers.kernel import Kernel


def sample(
    posterior: Posterior,
    sampler: Kernel | Auto | None = None,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    chains: int = 1,
    thin: int = 1,
    start: Any = None,
    probes: Any = None,
    quantities: Mapping[str, Any] | None = None,
    truth: Any = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    progress: bool = True,
    comm: MPI.Intracomm | None = None,
) -> Run:
    """Draw from a posterior. Every rank calls this, and gets the whole result.

    Args:
        sampler: By default `samplers.Auto()`.
        draws: For each chain. By default 1,000 with HMC and 20,000 with other kernels.
        warmup: Steps that adapt the sampler first. By default a quarter as many, or 300.
        seed: By default a random one, which the run records.
        chains: They run side by side if the mesh is built on `split_ranks(chains)`.
        thin: Steps for each stored draw. The fields' statistics use every step.
        start: "prior", "zero", "map", "fitted_draw", or white noise. By default a prior draw,
            or a fit to the data if the kernel is preconditioned.
        probes: Points at which every draw of the latent field is kept. By default, a few.
        quantities: What else to keep of each draw: by name, a function of the whole coefficient
            in natural order, or a model.
        truth: For pictures only: the true coefficient as a `Field`, a function of coordinates
            or an array, or a dict of such by field name and of numbers by hyperparameter name.
        out: A folder for checkpoints and results. Without one, nothing is stored.
        force: Replace a run that is already in `out`.
        progress: Print the choice of sampler, the progress and a summary.
        comm: All the ranks that take part. By default, all there are.
    """
    world = comm or MPI.COMM_WORLD
    if not isinstance(posterior, Posterior):
        raise InputError(f"sample needs a pdeinv.Posterior, not {type(posterior).__name__}.")
    points = None if probes is None else finite_array("probes", probes).tolist()
    settings = Settings(
        sampler or Auto(), draws, warmup, seed, chains, thin, start, points, checkpoint_seconds
    ).seeded(world)
    if out is None:
        return run_chains(posterior, settings, None, world, quantities, truth, progress)
    with holding(world, Path(out), force) as folder:
        return run_chains(posterior, settings, folder, world, quantities, truth, progress)


class Held:
    """A run folder as all ranks know it. Only the first has its `owner`."""

    def __init__(self, path: Path, owner: Any) -> None:
        self.path, self.owner = path, owner


@contextmanager
def holding(world: MPI.Intracomm, path: Path, force: bool | None) -> Iterator[Held]:
    """Lock a folder for a new run or, if `force` is None, to go on with the one in it."""
    owner, refused = None, False
    with together(world):
        if world.rank == 0:
            owner = RunFolder.reopen(path) if force is None else RunFolder.create(path, force)
    try:
        yield Held(path, owner)
    except InputError:
        refused = True
        raise
    finally:
        if owner is not None:
            owner.release(refused)


def run_chains(
    posterior: Posterior,
    settings: Settings,
    folder: Held | None,
    world: MPI.Intracomm,
    quantities: Mapping[str, Any] | None = None,
    truth: Any = None,
    progress: bool = True,
    began: float | None = None,
) -> Run:
    """Start each chain, or restore it from the folder, and take it to its end."""
    began = time.perf_counter() if began is None else began
    shown = progress and world.rank == 0
    with one_thread(), np.errstate(all="ignore"), Groups(world, posterior.comm) as groups:
        if groups.count > settings.chains:
            raise InputError(
                f"The posterior is built on {groups.count} separate groups of ranks, but chains "
                f"is {settings.chains}. Build it on split_ranks({settings.chains})."
            )
        automatic = isinstance(settings.sampler, Auto)
        settings = settings.resolved(posterior)
        recorder = Recorder(posterior, settings.probes, quantities or {})
        settings = replace(settings, probes=recorder.probes.tolist())
        setup = describe(posterior, recorder.fields, truth)
        setup.notes |= {"sampler": settings.title(), "automatic": automatic}
        if shown:
            chosen = " (chosen automatically)" * automatic
            print(f"Sampler{chosen}: {settings.title()}.", file=sys.stderr, flush=True)
        check_trace_size(settings, len(recorder.probes))
        if folder is not None:
            on_root(world, lambda: _record(folder.owner, settings, setup))

        numbers = range(groups.index, settings.chains, groups.count)
        chains = [Chain(posterior, settings, recorder, number) for number in numbers]
        store = _Store(posterior.comm, folder, world)
        with StopRequest(announce=shown) as request:
            driver = Driver(posterior, groups, chains, request)
            with driver.failing_together():
                fresh = [chain for chain in chains if not store.restore(chain)]
                for chain in chains:
                    chain.tally["seconds"]["setup"] += time.perf_counter() - began
                for chain in fresh:
                    with driver.accounted(chain, "setup"):
                        chain.start()
                check_trace_size(settings, sum(map(math.prod, recorder.shapes.values())))
            if folder is not None:
                on_root(world, lambda: folder.owner.commit(settings.stored()))
                with driver.failing_together():
                    for chain in fresh:
                        store.save(chain)
            driver.run(folder and store.save, settings.checkpoint_seconds, shown)

    if folder is None:
        records = world.gather({chain.number: _in_memory(chain) for chain in chains})
        run = on_root(world, lambda: _from_memory(settings, setup, records))
    else:
        run = on_root(world, lambda: _finish(folder.path))
    if shown:
        print(run, flush=True)
    return run


def _record(folder: RunFolder, settings: Settings, setup: Snapshot) -> None:
    if not isinstance(settings.start, str):
        write_archive(folder.writing_to / START, Archive({}, {"noise": settings.start}))
    if not (folder.writing_to / SETUP).exists():
        write_archive(folder.writing_to / SETUP, Archive(setup.notes, setup.arrays))
    if not (folder.writing_to / "chains").exists():
        folder.update(settings=settings.stored())


class _Store:
    """A group's access to its chains' files, through its first rank."""

    def __init__(self, group: MPI.Intracomm, folder: Held | None, world: MPI.Intracomm) -> None:
        self._group, self._folder = group, folder
        self._files: dict[int, ChainFiles] = {}
        replacing = folder and folder.owner and folder.owner.writing_to != folder.path
        self._resumes = folder is not None and not world.bcast(replacing)

    def _of(self, chain: Chain) -> ChainFiles:
        assert self._folder is not None
        return self._files.setdefault(chain.number, ChainFiles(self._folder.path, chain.number))

    def restore(self, chain: Chain) -> bool:
        """Whether the chain had a checkpoint to go on from."""
        with together(self._group):
            record = self._of(chain).read() if self._resumes and self._group.rank == 0 else None
        notes = self._group.bcast(record and record.checkpoint.notes)
        if notes is not None:
            arrays = dict(record.checkpoint.arrays) if record else {}
            chain.restore(Snapshot(self._group, arrays, notes))
        return notes is not None

    def save(self, chain: Chain) -> None:
        snapshot = chain.snapshot()
        checkpoint = Archive(snapshot.notes, snapshot.arrays)
        on_root(self._group, lambda: self._of(chain).write(checkpoint, bytes(chain.trace)))
        chain.trace.clear()


def _in_memory(chain: Chain) -> ChainRecord | None:
    snapshot = chain.snapshot()
    record = ChainRecord(Archive(snapshot.notes, snapshot.arrays), bytes(chain.trace))
    return record if snapshot.comm.rank == 0 else None


def _from_memory(settings: Settings, setup: Snapshot, gathered: Any) -> Run:
    records = {number: record for some in gathered for number, record in some.items() if record}
    ordered = [records[number] for number in sorted(records)]
    return Run({"settings": settings.stored()}, Archive(setup.notes, setup.arrays), ordered)


def _finish(path: Path) -> Run:
    from pdeinv.runs.outputs import write_outputs

    run = load(path)
    write_outputs(run, path)
    return run

"""Where a run's chains are kept, in memory or in a folder. All ranks call every method."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.console import forgiving_output
from pdeinv.core.errors import DamagedFileError
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import on_root, together
from pdeinv.parallel.messages import unlimited
from pdeinv.results.outputs import write_outputs
from pdeinv.results.pointwise import describe_errors
from pdeinv.results.pooling import ChainRecord, pool
from pdeinv.runs.chain import Chain
from pdeinv.runs.checkpoints import SAMPLER_ARRAYS, ChainFiles
from pdeinv.runs.draw_files import kept_draws
from pdeinv.runs.folder import SETUP, START, RunFolder
from pdeinv.runs.run import Run, read_run
from pdeinv.runs.settings import Settings


class Store:
    """The first rank holds any folder, and each chain's first rank writes that chain's files.

    The methods are listed in the order in which a run calls them.

    Attributes:
        path: The run folder, or None to keep everything in memory.
    """

    def __init__(
        self, world: MPI.Intracomm, path: Path | None, folder: Any = None, resumes: bool = False
    ) -> None:
        self.world, self.path, self._folder, self._resumes = world, path, folder, resumes
        self._files: dict[int, ChainFiles] = {}
        self._written: dict[int, tuple[int, bool]] = {}

    def with_folder(self, work: Callable[[RunFolder], Any]) -> Any:
        """What the first rank makes of the folder, if there is one."""
        return self.path and on_root(self.world, lambda: work(self._folder))

    def describe(self, settings: Settings, setup: ArrayStore) -> None:
        def write(folder: RunFolder) -> None:
            if not isinstance(settings.start, str):
                ArrayStore(arrays={"noise": settings.start}).write(folder.writing_to / START)
            try:
                ArrayStore.read(folder.writing_to / SETUP)
            except DamagedFileError:  # or not written yet
                setup.write(folder.writing_to / SETUP)
            if not self._resumes:
                folder.update(settings=settings.stored())

        self._settings, self._setup = settings, setup
        self.with_folder(write)

    def restore(self, chain: Chain) -> bool:
        """Whether the chain had a checkpoint to go on from. For the chain's own ranks."""
        if self.path is None:
            return False
        files = self._files[chain.number] = ChainFiles(self.path, chain.number)
        chain.keeper.folder = files.folder
        with together(chain.comm):
            record = files.read() if self._resumes and chain.comm.rank == 0 else None
        notes = chain.comm.bcast(record and record.checkpoint.notes)
        if notes is not None:
            chain.restore(record.checkpoint if record else ArrayStore(notes))
            self._written[chain.number] = chain.sampler.steps, chain.ended
        return notes is not None

    def commit(self, chains: Sequence[Chain], likelihood: Any) -> None:
        """All chains have started, so the input is good."""
        open_ended = self._settings.open_ended
        own = any(chain.remaining or (open_ended and not chain.ended) for chain in chains)
        goes_on = any(self.world.allgather(own))

        def commit(folder: RunFolder) -> None:
            if goes_on and folder.record["format_version"] == 1:
                setup = ArrayStore.read(folder.path / SETUP)
                setup.notes.pop("errors", None)  # left by a kill at this very point
                describe_errors(setup, likelihood)
                setup.write(folder.path / SETUP)
            folder.commit(self._settings.stored(), goes_on)

        self.with_folder(commit)

    def write(self, chain: Chain) -> None:
        """Write a checkpoint that outlasts a kill. For the chain's own ranks."""
        state = chain.sampler.steps, chain.ended
        # Writing a state twice would push the one before it, the fallback, off the disk.
        if self.path is not None and state != self._written.get(chain.number):
            chain.keeper.write()
            checkpoint, files = chain.checkpoint(), self._files[chain.number]
            on_root(chain.comm, lambda: files.write(checkpoint, bytes(chain.trace)))
            chain.trace.clear()
            self._written[chain.number] = state

    def save(self, chain: Chain) -> None:
        """Write one that outlasts a power cut too. For the chain's own ranks."""
        if self.path is not None:
            self.write(chain)
            with together(chain.comm):
                if chain.comm.rank == 0:
                    chain.keeper.flush()
                    self._files[chain.number].flush()

    def examine[T](
        self, chains: Sequence[Chain], work: Callable[[Run], T], with_draws: bool = False
    ) -> T:
        """What the first rank makes of the run as it stands, by default without its kept draws."""
        checkpoints = [chain.checkpoint(skip=SAMPLER_ARRAYS) for chain in chains]
        with together(self.world):
            own = {
                chain.number: (
                    ChainRecord(checkpoint, self._trace(chain)),
                    chain.keeper.records if with_draws else {},
                )
                for chain, checkpoint in zip(chains, checkpoints, strict=True)
                if chain.comm.rank == 0
            }
        gathered: Any = unlimited(self.world).gather(own) if self.world.size > 1 else [own]

        def pooled() -> Run:
            records = {number: record for some in gathered for number, record in some.items()}
            ordered, draws = zip(*(records[number] for number in sorted(records)), strict=True)
            run = pool(Run, self._settings.stored(), self._setup, ordered)
            if with_draws:
                run.kept = kept_draws(run, ordered, draws)
            return run

        return on_root(self.world, lambda: work(pooled()))

    def _trace(self, chain: Chain) -> bytes:
        return (self._files[chain.number].saved_trace() if self.path else b"") + chain.trace

    def result(self, chains: Sequence[Chain]) -> Run:
        def publish(folder: RunFolder) -> Run:
            run = read_run(folder.path)
            write_outputs(run, folder.path)
            return run

        if self.path:
            return self.with_folder(publish)
        return self.examine(chains, lambda run: run, with_draws=True)


@contextmanager
def open_store(
    world: MPI.Intracomm, out: str | PathLike[str] | None, force: bool = False, resume: bool = False
) -> Iterator[Store]:
    """For a new run in `out`, which with `force` replaces another; or to `resume` the one there."""
    path, folder, failed = None if out is None else Path(out), None, False
    with together(world):
        if path is not None and world.rank == 0:
            folder = RunFolder.reopen(path) if resume else RunFolder.create(path, force)
    try:
        with forgiving_output():  # a run is worth more than its log
            yield Store(world, path, folder, resume)
    except Exception:  # but not Ctrl-C, after which the run can be resumed
        failed = True
        raise
    finally:
        if folder is not None:
            folder.release(failed)

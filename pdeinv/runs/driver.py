"""Taking a group's chains to their end, with checkpoints on the way."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pdeinv.errors import RunInterruptedError
from pdeinv.parallel.groups import Groups
from pdeinv.posterior import Posterior
from pdeinv.runs.chain import Chain
from pdeinv.runs.progress import Progress
from pdeinv.runs.signals import StopRequest
from pdeinv.runs.store import Store

_BATCH_SECONDS = 0.2


class Driver:
    """Runs chains in turn, a batch of steps at a time; ranks confer only between batches."""

    def __init__(
        self, posterior: Posterior, groups: Groups, chains: list[Chain], request: StopRequest
    ) -> None:
        self._posterior, self._groups, self._chains = posterior, groups, chains
        self._request = request
        self._saved_at: dict[int, int] = {}

    @contextmanager
    def accounted(self, chain: Chain, phase: str) -> Iterator[None]:
        """Charge the solves to a chain, and the time to all that share these ranks."""
        began, solves = time.perf_counter(), self._posterior.solves.copy()
        yield
        chain.tally["solves"] += self._posterior.solves - solves
        for sharer in self._chains:
            sharer.tally["seconds"][phase] += time.perf_counter() - began

    def run(self, store: Store, interval: float, shown: bool) -> None:
        """Advance to the end or to a signal. Save every `interval` seconds, and at the end."""
        self._saved_at = {chain.number: chain.sampler.steps for chain in self._chains}
        total = sum(chain.sampler.steps + chain.remaining for chain in self._chains)
        with (
            self._groups.failing_together(lambda: bool(self._request.number)),
            Progress(shown, self._done(), total) as progress,
        ):
            batch, saved, stop = 1, time.monotonic(), False
            while not stop and (chains := [chain for chain in self._chains if chain.remaining]):
                chain, began = min(chains, key=lambda chain: chain.sampler.steps), time.monotonic()
                steps = self._advance(chain, batch)
                progress.update(self._done(), chain.phase, chain.recent_acceptance)
                now = time.monotonic()
                fitting = int(steps * min(_BATCH_SECONDS, interval) / (now - began)) + 1
                stop, due, batch = self._confer(now - saved >= interval, min(fitting, 4 * batch))
                if due and not stop:
                    self._save(store)
                    saved = time.monotonic()
            self._save(store)
        world = self._groups.world
        number = max(world.allgather(self._request.number))
        if any(world.allgather(any(chain.remaining for chain in self._chains))):
            name = signal.Signals(number).name
            raise RunInterruptedError(f"Stopped by {name}. {store.after_interruption}")

    def _done(self) -> int:
        return sum(chain.sampler.steps for chain in self._chains)

    def _advance(self, chain: Chain, batch: int) -> int:
        phase, steps = chain.phase, 0
        with self.accounted(chain, phase):
            while steps < batch and chain.remaining and chain.phase == phase:
                chain.advance()
                steps += 1
        return steps

    def _confer(self, due: bool, batch: int) -> tuple[bool, bool, int]:
        """Whether any rank must stop, and the first rank's word on the checkpoint and batch."""
        view = self._groups.anyone_stops(bool(self._request.number)), due, batch
        views = self._groups.group.allgather(view)
        return any(stop for stop, _, _ in views), views[0][1], views[0][2]

    def _save(self, store: Store) -> None:
        for chain in self._chains:
            # Saving a state twice would push the one before it, the fallback, off the disk.
            if chain.sampler.steps != self._saved_at[chain.number]:
                store.save(chain)
                self._saved_at[chain.number] = chain.sampler.steps

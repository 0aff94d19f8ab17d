"""Taking a group's chains to their end, with checkpoints on the way."""

import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pdeinv.errors import PdeinvError, RunInterruptedError
from pdeinv.parallel.failure import together
from pdeinv.parallel.groups import Groups
from pdeinv.posterior import Posterior
from pdeinv.runs.chain import Chain
from pdeinv.runs.progress import Progress
from pdeinv.runs.signals import StopRequest

_BATCH_SECONDS = 0.2


class Driver:
    """Runs chains in turn, a batch of steps at a time; ranks confer only between batches."""

    def __init__(
        self, posterior: Posterior, groups: Groups, chains: list[Chain], request: StopRequest
    ) -> None:
        self._posterior, self._groups, self._chains = posterior, groups, chains
        self._request = request

    @contextmanager
    def accounted(self, chain: Chain, phase: str) -> Iterator[None]:
        """Charge the solves to a chain, and the time to all that share these ranks."""
        began, solves = time.perf_counter(), self._posterior.solves.copy()
        yield
        chain.tally["solves"] += self._posterior.solves - solves
        for sharer in self._chains:
            sharer.tally["seconds"][phase] += time.perf_counter() - began

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """If the block fails in this group, the other groups stop and raise the same error."""
        failure: Exception | None = None
        try:
            yield
        except Exception as error:
            # Only our own errors are known to be on all of a group's ranks. Others end the job.
            if self._groups.group.size > 1 and not isinstance(error, PdeinvError):
                raise
            failure = error
        self._groups.wait_for_all(lambda: failure is not None or bool(self._request.number))
        with together(self._groups.world):
            if failure is not None:
                raise failure

    def run(self, save: Callable[[Chain], None] | None, interval: float, shown: bool) -> None:
        """Advance to the end or to a signal, calling `save` every `interval` seconds and then."""
        total = sum(chain.sampler.steps + chain.remaining for chain in self._chains)
        with self.failing_together(), Progress(shown, self._done(), total) as progress:
            batch, saved, stop = 1, time.monotonic(), False
            while not stop and (chains := [chain for chain in self._chains if chain.remaining]):
                chain, began = min(chains, key=lambda chain: chain.sampler.steps), time.monotonic()
                steps = self._advance(chain, batch)
                progress.update(self._done(), chain.phase, chain.recent_acceptance)
                now = time.monotonic()
                fitting = math.ceil(steps * min(_BATCH_SECONDS, interval) / (now - began))
                stop, due, batch = self._confer(now - saved >= interval, min(fitting, 4 * batch))
                if due and not stop:
                    self._save(save)
                    saved = time.monotonic()
            self._save(save)
        world = self._groups.world
        number = max(world.allgather(self._request.number))
        if any(world.allgather(any(chain.remaining for chain in self._chains))):
            outcome = "A checkpoint is stored: resume the run." if save else "Nothing was stored."
            raise RunInterruptedError(f"Stopped by {signal.Signals(number).name}. {outcome}")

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

    def _save(self, save: Callable[[Chain], None] | None) -> None:
        for chain in self._chains if save else ():
            save(chain)

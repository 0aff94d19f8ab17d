"""Taking the chains in rounds to their end or to a signal, with checkpoints on the way."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any, Self

from pdeinv.core.errors import InputError, RunInterruptedError
from pdeinv.inference.posterior import Posterior
from pdeinv.parallel.groups import Groups
from pdeinv.runs.chain import Chain
from pdeinv.runs.progress import Progress
from pdeinv.runs.run import Run
from pdeinv.runs.schedule import NextRound, Schedule, WarmupSpan
from pdeinv.runs.settings import Settings
from pdeinv.runs.store import Store

# Open MPI's mpirun sends SIGKILL 0.25 s after SIGTERM, and Python sees no signal during a solve.
# So batches are short, and a step that is too slow for that is saved without being asked.
_BATCH_SECONDS, _SLOW_STEP_SECONDS = 0.05, 0.1
_UNASKED_SHARE, _UNASKED_SECONDS = 0.01, 0.1  # of the time so far, and on top, that this may take
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP)
_ECHO_SECONDS = 2.0  # a launcher may pass on a signal that this rank has already had


class StopRequest:
    """While entered, `number` becomes that of the first signal. A later Ctrl-C acts at once."""

    def __init__(self, announce: bool) -> None:
        self.number, self._when, self._announce = 0, 0.0, announce
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
            for number in _SIGNALS[:-1] if under_nohup else _SIGNALS:
                self._handlers[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if not self.number:
            self.number, self._when = number, time.monotonic()
            if self._announce:
                with suppress(OSError):
                    os.write(2, b"\nStopping at the next checkpoint...\n")
        elif number == signal.SIGINT and time.monotonic() - self._when > _ECHO_SECONDS:
            raise KeyboardInterrupt


class Driver:
    """Within a round each group runs its chains in turn, a batch of steps at a time, and waits for
    no other. Between rounds all chains stand at the same step, and all ranks confer.

    Args:
        deadline: When to stop, by `time.perf_counter`.
    """

    def __init__(
        self,
        posterior: Posterior,
        groups: Groups,
        chains: list[Chain],
        schedule: Schedule,
        request: StopRequest,
        deadline: float,
    ) -> None:
        self._posterior, self._groups, self._chains = posterior, groups, chains
        self._schedule, self._request, self._deadline = schedule, request, deadline
        self._saved, self._batch = time.monotonic(), 1
        self._spare_seconds = _UNASKED_SECONDS

    @contextmanager
    def accounted(self, chain: Chain, phase: str) -> Iterator[None]:
        """Charge the solves to a chain, and the time to all that share these ranks."""
        began, solves = time.perf_counter(), self._posterior.solves.copy()
        yield
        chain.tally["solves"] += self._posterior.solves - solves
        for sharer in self._chains:
            sharer.tally["seconds"][phase] += time.perf_counter() - began

    def align(self, settings: Settings) -> None:
        """Adopt the schedule of the chain that has come furthest, which the others then repeat."""
        own = [(chain.sampler.steps, chain.stored_warmups) for chain in self._chains]
        everyone = [each for some in self._groups.world.allgather(own) for each in some]
        if warmups := max((warmups for _, warmups in everyone), key=len):
            self._schedule.warmups = [WarmupSpan(*span) for span in warmups]
        furthest = max(steps for steps, _ in everyone)
        self._schedule.begin_round(furthest)
        if furthest > self._schedule.end:
            done = (furthest - self._schedule.warmup) // settings.thin
            raise InputError(f"The run has {done} draws already, more than {settings.draws}.")

    def run(self, store: Store, settings: Settings, shown: bool) -> None:
        """Advance to the end, the deadline or a signal. Save now and then, and at the end."""
        world, schedule = self._groups.world, self._schedule
        self._saved, stopped = time.monotonic(), False
        for chain in self._chains:
            chain.ended = False
        with Progress(shown, self._done(), self._total(), self._deadline) as progress:
            while not (stopped or schedule.ended):
                with self._groups.failing_together(self._must_stop):
                    self._round(store, settings, progress)
                stopped = any(world.allgather(any(chain.remaining for chain in self._chains)))
                if not stopped:
                    self._between_rounds(store, settings, progress)
        for chain in self._chains:
            chain.ended = schedule.ended and settings.open_ended
        with self._groups.failing_together():
            self._save(store)
        if stopped and (number := max(world.allgather(self._request.number))):
            name = signal.Signals(number).name
            kept = (
                "A checkpoint is stored: resume the run." if store.path else "Nothing was stored."
            )
            raise RunInterruptedError(f"Stopped by {name}. {kept}")

    def _round(self, store: Store, settings: Settings, progress: Progress) -> None:
        stop, interval = False, settings.checkpoint_seconds
        while not stop and (chains := [chain for chain in self._chains if chain.remaining]):
            chain, began = min(chains, key=lambda chain: chain.sampler.steps), time.monotonic()
            steps = self._advance(chain)
            acceptance = None if settings.approximate else chain.recent_acceptance
            progress.update(self._done(), chain.phase, acceptance)
            now = time.monotonic()
            fitting = int(steps * min(_BATCH_SECONDS, interval) / (now - began)) + 1
            due, batch = now - self._saved >= interval, min(fitting, 4 * self._batch)
            self._spare_seconds += _UNASKED_SHARE * (now - began)
            unasked = now - began > steps * _SLOW_STEP_SECONDS and self._spare_seconds > 0
            stop, due, unasked, self._batch = self._confer(due, unasked, batch)
            if due and not stop:
                self._save(store)
            elif unasked or stop:  # all chains first, since a kill may not wait for the disk
                now = time.monotonic()
                for chain in self._chains:
                    store.write(chain)
                self._spare_seconds -= time.monotonic() - now
        # The others may take much longer, and a kill meanwhile must not cost this group its work.
        if stop or not settings.open_ended:
            self._save(store)

    def _between_rounds(self, store: Store, settings: Settings, progress: Progress) -> None:
        schedule = self._schedule
        if not settings.open_ended:
            schedule.ended = True
            return

        def judge(run: Run) -> tuple[NextRound, float, float, float]:
            found = run.convergence
            least = min(found.ess.value, found.ess_tail.value)
            return schedule.judge(run), found.shortfall, least, found.r_hat.value

        with self.accounted(self._chains[0], "sampling"):
            decision, shortfall, ess, r_hat = store.examine(self._chains, judge)
        schedule.follow(decision, shortfall)
        progress.judged(self._total(), ess, r_hat)

    def _done(self) -> int:
        return sum(chain.sampler.steps for chain in self._chains)

    def _total(self) -> int:
        return len(self._chains) * self._schedule.expected

    def _must_stop(self) -> bool:
        return bool(self._request.number) or time.perf_counter() > self._deadline

    def _advance(self, chain: Chain) -> int:
        phase, steps = chain.phase, 0
        # Steps can become far longer than those that sized the batch, and one rank can watch that.
        until = time.monotonic() + 2 * _BATCH_SECONDS if chain.comm.size == 1 else float("inf")
        with self.accounted(chain, phase):
            while steps < self._batch and chain.remaining and chain.phase == phase:
                chain.advance()
                steps += 1
                if time.monotonic() > until:
                    break
        return steps

    def _confer(self, due: bool, unasked: bool, batch: int) -> tuple[bool, bool, bool, int]:
        """Whether any rank must stop, and the first rank's word on checkpoints and the batch."""
        view = self._groups.anyone_stops(self._must_stop()), due, unasked, batch
        views = self._groups.group.allgather(view)
        _, due, unasked, batch = views[0]
        return any(stop for stop, *_ in views), due, unasked, batch

    def _save(self, store: Store) -> None:
        for chain in self._chains:
            store.save(chain)
        self._saved = time.monotonic()

"""One chain: its sampler, its trace and its running statistics."""

from collections import Counter
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pdeinv.errors import InputError, SolveError
from pdeinv.parallel.snapshot import Snapshot
from pdeinv.posterior import Posterior
from pdeinv.runs.moments import Moments
from pdeinv.runs.recorder import Recorder
from pdeinv.runs.settings import Settings
from pdeinv.runs.summaries import PREDICTED
from pdeinv.samplers.gibbs import GibbsSampler


class Chain:
    """Takes steps and keeps what they give.

    Attributes:
        trace: The rows that no checkpoint holds yet, on the chain's first rank.
        tally: Counts by kind. "accepted" and "failed" are by block, and leave out the warm-up.
    """

    def __init__(
        self, posterior: Posterior, settings: Settings, recorder: Recorder, number: int
    ) -> None:
        self.number, self._posterior, self._settings = number, posterior, settings
        self._recorder, self.comm = recorder, posterior.comm
        self.sampler = GibbsSampler(
            posterior, settings.sampler, settings.warmup, settings.seed, number
        )
        self.trace = bytearray()
        kinds = "accepted", "failed", "failed_in_warmup", "solves", "seconds"
        self.tally: dict[str, Any] = {kind: Counter() for kind in kinds}
        self.recent_acceptance = 0.0
        self._last_failure: str | None = None
        self._row: bytes | None = None
        self._spaces = {name: field.space for name, field in recorder.fields.items()}
        self._moments = {
            name: Moments(field.values.shape, len(field.classes.values) if field.classes else 0)
            for name, field in recorder.fields.items()
        }
        if getattr(posterior.likelihood, "data", None) is not None:
            self._spaces[PREDICTED] = None

    @property
    def phase(self) -> str:
        return "warmup" if self.sampler.steps < self._settings.warmup else "sampling"

    @property
    def remaining(self) -> int:
        return self._settings.steps - self.sampler.steps

    def start(self) -> None:
        self.sampler.start(self._settings.start)
        self._prepare()
        if PREDICTED in self._spaces:
            self._moments[PREDICTED] = Moments(np.shape(self.sampler.state.point.predicted))

    def _prepare(self) -> None:
        self._row = self._recorder.row(self.sampler.state.point).tobytes()
        self._complete_state()

    def _complete_state(self) -> None:
        """Leave no solve for the next step, so that a resumed run counts as many as any other."""
        if self.sampler.state.target.derivatives:
            with suppress(SolveError):
                _ = self.sampler.state.gradient

    def advance(self) -> None:
        before = self.sampler.state.point
        infos = self.sampler.advance()
        self._complete_state()
        point, steps, warmup = self.sampler.state.point, self.sampler.steps, self._settings.warmup
        sampling, changed = steps > warmup, point is not before  # a new preconditioner rounds it
        for name, info in infos.items():
            self.tally["accepted"][name] += sampling and info.accepted
            if info.failure is not None:
                self.tally["failed" if sampling else "failed_in_warmup"][name] += 1
                self._last_failure = info.failure
        first = next(iter(infos.values())).accepted
        self.recent_acceptance += (first - self.recent_acceptance) / min(steps, 200)
        if sampling:
            for name, moments in self._moments.items():
                if name == PREDICTED:
                    moments.add(point.predicted, None, changed)
                else:
                    moments.add(point.fields[name].values, point.fields[name].labels, changed)
        if changed:
            self._row = None
        if (steps - warmup * sampling) % self._settings.thin == 0:
            self._row = self._row or self._recorder.row(point).tobytes()
            if self._posterior.comm.rank == 0:
                self.trace += self._row

    def snapshot(self) -> Snapshot:
        snapshot = Snapshot(self._posterior.comm)
        self.sampler.save(snapshot)

        def put(name: str, key: str, values: Any) -> None:
            snapshot.put(f"{name}.{key}", values, self._spaces[name])

        snapshot.notes |= {
            "moments": {
                name: part.save(partial(put, name)) for name, part in self._moments.items()
            },
            "tally": {kind: dict(counts) for kind, counts in self.tally.items()},
            "last_failure": self._last_failure,
            "recent_acceptance": self.recent_acceptance,
            "rank": self.sampler.rank,
            "noise_size": self._posterior.noise.size,
            "shapes": self._shapes(),
        }
        return snapshot

    def _shapes(self) -> dict[str, list[int]]:
        return {name: list(shape) for name, shape in self._recorder.shapes.items()}

    def restore(self, snapshot: Snapshot) -> None:
        notes = snapshot.notes
        self._require_same(notes["noise_size"], self._posterior.noise.size, "noise size")
        names = [parameter.name for parameter in self._posterior.hyperparameters]
        self._require_same(sorted(notes["theta"]), sorted(names), "hyperparameters")
        self._require_same(list(notes["moments"]), list(self._spaces), "fields")
        self.sampler.restore(snapshot)
        self._prepare()
        self._require_same(list(notes["shapes"].items()), list(self._shapes().items()), "traces")
        if self.remaining < 0:
            done = (self.sampler.steps - self._settings.warmup) // self._settings.thin
            raise InputError(f"The run has {done} draws already, more than {self._settings.draws}.")

        def get(name: str, key: str) -> Any:
            return snapshot.get(f"{name}.{key}", self._spaces[name])

        for name, counters in notes["moments"].items():
            self._moments[name] = Moments.restore(partial(get, name), counters)
        self.tally = {kind: Counter(counts) for kind, counts in notes["tally"].items()}
        self._last_failure = notes["last_failure"]
        self.recent_acceptance = notes["recent_acceptance"]

    @staticmethod
    def _require_same(stored: Any, present: Any, what: str) -> None:
        if stored != present:
            raise InputError(
                f"This is not what the run sampled: it had the {what} {stored}, not {present}. "
                "Give the same posterior and quantities."
            )

"""One chain: its sampler, its trace and its running statistics."""

from collections import Counter
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.errors import InputError, SolveError, retried
from pdeinv.inference.posterior import Posterior
from pdeinv.results.moments import Moments
from pdeinv.results.pooling import PREDICTED
from pdeinv.runs.fit_recorder import FitRecorder
from pdeinv.runs.keeper import Keeper
from pdeinv.runs.model_recorder import ModelRecorder
from pdeinv.runs.recorder import Recorder
from pdeinv.runs.schedule import Schedule, WarmupSpan
from pdeinv.runs.settings import ChainSampler, Settings
from pdeinv.samplers.gibbs import GibbsSampler

_TALLIES = "accepted", "failed", "failed_in_warmup", "diverged", "solves", "seconds"


class Chain:
    """Takes steps and keeps what they give.

    Attributes:
        trace: The rows that no checkpoint holds yet, on the chain's first rank.
        tally: Counts by kind. "accepted", "failed" and "diverged" are by block, and leave out the
            warm-up.
        stored_warmups: The schedule's, as of the checkpoint that the chain was restored from.
    """

    def __init__(
        self,
        posterior: Posterior,
        settings: Settings,
        schedule: Schedule,
        recorder: Recorder,
        number: int,
        sampler: ChainSampler,
    ) -> None:
        self.number, self._posterior, self._settings = number, posterior, settings
        self._schedule, self._recorder, self.comm = schedule, recorder, posterior.comm
        self.stored_warmups: list[Any] = []
        self.ended = False
        self.sampler = sampler
        self.trace = bytearray()
        self.tally: dict[str, Any] = {kind: Counter() for kind in _TALLIES}
        self.recent_acceptance = 0.0
        self._last_failure: str | None = None
        self._row: bytes | None = None
        self._spaces: dict[Any, Any] = {
            name: field.space for name, field in recorder.fields.items()
        }
        self._moments: dict[Any, Moments] = {
            name: Moments(field.values.shape, len(field.classes.values) if field.classes else 0)
            for name, field in recorder.fields.items()
        }
        if posterior.likelihood_adapter.data is not None:
            self._spaces[PREDICTED] = None
        self._fit = FitRecorder(posterior, settings, recorder.fields, number)
        self._of_model = ModelRecorder(posterior, settings)
        self.keeper = Keeper(posterior, settings)

    @property
    def phase(self) -> str:
        return "warmup" if self.sampler.steps < self._schedule.warmup else "sampling"

    @property
    def remaining(self) -> int:
        return self._schedule.end - self.sampler.steps

    def start(self) -> None:
        self.sampler.start(
            self._settings.start, self._settings.origin(self._posterior, self.number)
        )
        self._prepare()
        self.keeper.begin(self.sampler.state.point, 0)
        if PREDICTED in self._spaces:
            self._moments[PREDICTED] = Moments(np.shape(self.sampler.state.point.predicted))

    def _prepare(self) -> None:
        self._complete_state()
        self._row = self._recorder.row(self.sampler.state.point).tobytes()

    def _complete_state(self) -> None:
        """Leave no solve for the next step, so that a resumed run counts as many as any other."""
        retried(lambda: self.sampler.state.point.misfit)  # warm-up may have made the state anew
        if self.sampler.state.target.derivatives:
            with suppress(SolveError):
                _ = self.sampler.state.gradient

    def _warm_up_again(self, span: WarmupSpan) -> None:
        """The draws so far become warm-up."""
        assert isinstance(self.sampler, GibbsSampler)  # no other has a warm-up
        self.sampler.warm_up_again(span.last - self.sampler.steps, span.cautious)
        self.tally["failed_in_warmup"] += self.tally["failed"]
        self.tally["seconds"]["warmup"] += self.tally["seconds"].pop("sampling", 0.0)
        self.tally |= {kind: Counter() for kind in ("accepted", "failed", "diverged")}
        for name, old in self._moments.items():
            self._moments[name] = Moments(old.mean.shape, len(old.class_counts))
        self._fit.sums.clear()
        self._of_model.clear()
        self.keeper.clear()

    def advance(self) -> None:
        before = self.sampler.state.point
        for span in self._schedule.warmups[1:]:
            if span.first == self.sampler.steps + 1:
                self._warm_up_again(span)
        infos = self.sampler.advance()
        self._complete_state()
        point, steps, warmup = self.sampler.state.point, self.sampler.steps, self._settings.warmup
        sampling = steps > self._schedule.warmup
        changed = point is not before  # a new preconditioner rounds it
        for name, info in infos.items():
            self.tally["accepted"][name] += sampling and info.accepted
            if sampling and info.diverged:
                self.tally["diverged"][name] += 1
            if info.failure is not None:
                self.tally["failed" if sampling else "failed_in_warmup"][name] += 1
                self._last_failure = info.failure
        first = next(iter(infos.values())).accepted
        self.recent_acceptance += (first - self.recent_acceptance) / min(steps, 200)
        if sampling:
            self._fit.add(point, steps - self._schedule.warmup)
            self._of_model.add(point, steps - self._schedule.warmup)
            for name, moments in self._moments.items():
                if name == PREDICTED:
                    moments.add(point.predicted, None, changed)
                else:
                    moments.add(point.fields[name].values, point.fields[name].labels, changed)
        if changed:
            self._row = None
        if (steps - warmup * (steps > warmup)) % self._settings.thin == 0:
            self._row = self._row or self._recorder.row(point).tobytes()
            if self._posterior.comm.rank == 0:
                self.trace += self._row
            if sampling:
                self.keeper.add(
                    point, (steps - self._schedule.warmup) // self._settings.thin, steps
                )

    def checkpoint(self, skip: str | tuple[str, ...] = ()) -> ArrayStore:
        stored = ArrayStore(skip=skip)
        self.sampler.save(stored)
        self._fit.save(stored)
        self._of_model.save(stored)
        self.keeper.save(stored)
        for name, moments in self._moments.items():
            moments.save(stored, name, self._spaces[name])
        stored.notes |= {
            "tally": {kind: dict(counts) for kind, counts in self.tally.items()},
            "last_failure": self._last_failure,
            "recent_acceptance": self.recent_acceptance,
            "rank": self.sampler.rank,
            "noise_size": self._posterior.noise.size,
            "shapes": self._shapes(),
            "warmups": list(self._schedule.warmups),
            "ended": self.ended,
        }
        return stored

    def _shapes(self) -> dict[str, list[int]]:
        return {name: list(shape) for name, shape in self._recorder.shapes.items()}

    def restore(self, stored: ArrayStore) -> None:
        notes = stored.notes
        self._require_same(notes["noise_size"], self._posterior.noise.size, "noise size")
        names = [parameter.name for parameter in self._posterior.hyperparameters]
        self._require_same(sorted(notes["theta"]), sorted(names), "hyperparameters")
        self._require_same(list(notes["moments"]), list(self._spaces), "fields")
        self.sampler.restore(stored)
        self._recorder.keep_summaries(notes["shapes"])
        self._prepare()
        if new := [name for name in self._recorder.shapes if name not in notes["shapes"]]:
            raise InputError(
                f"The run has no quantity '{new[0]}', and resuming cannot add one. To get it from "
                "the draws that the run has kept, give it to pdeinv.predict(run, ...). The run "
                "is unchanged."
            )
        self._require_same(list(notes["shapes"].items()), list(self._shapes().items()), "traces")
        self.stored_warmups, self.ended = notes.get("warmups", []), notes.get("ended", False)
        whole = partial(stored.shared, comm=self.comm)
        for name, space in self._spaces.items():
            get = whole if space is None else partial(stored.scattered, space=space)
            self._moments[name] = Moments.restore(stored, name, get)
        self._fit.restore(stored)
        self._of_model.restore(stored)
        warmup = self.stored_warmups[-1][1] if self.stored_warmups else self._settings.warmup
        draws = max(self.sampler.steps - warmup, 0) // self._settings.thin
        self.keeper.begin(self.sampler.state.point, draws, stored)
        self.tally |= {kind: Counter(counts) for kind, counts in notes["tally"].items()}
        self._last_failure = notes["last_failure"]
        self.recent_acceptance = notes["recent_acceptance"]

    @staticmethod
    def _require_same(stored: Any, present: Any, what: str) -> None:
        if stored != present:
            raise InputError(
                f"This is not what the run sampled: it had the {what} {stored}, not {present}. "
                "Give the same posterior and quantities."
            )

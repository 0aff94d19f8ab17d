"""Asking a model for its state and its doubts at some of the draws."""

from contextlib import suppress
from functools import partial

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.errors import SolveError
from pdeinv.core.protocols import Field
from pdeinv.inference.posterior import Evaluation, Posterior
from pdeinv.results.model_record import ModelRecord
from pdeinv.runs.settings import Settings

_MOST_LOOKS = 400  # in a kernel's usual number of draws, so that they add about 2% of the solves
_FIRST_LOOKS = 160  # for all chains together, before the gaps begin to widen


class ModelRecorder:
    """The gap between two looks doubles whenever the chain has doubled its length.

    So the looks stay few, and do not depend on how long the run is going to be.
    """

    def __init__(self, posterior: Posterior, settings: Settings) -> None:
        self._posterior, self._model = posterior, posterior.model_adapter
        self._gap = max(settings.sampler.usual_draws // _MOST_LOOKS, 1)
        self._span = self._gap * -(-_FIRST_LOOKS // settings.chains)
        mesh = self._model.domain
        self._nodes = mesh.nodes if self._model.state is not None and mesh is not None else None
        self.clear()

    def clear(self) -> None:
        self._record = ModelRecord()

    def add(self, point: Evaluation, step: int) -> None:
        """Take in the state after a step, which counts from 1 at the end of the warm-up."""
        model, weight = self._model, 1 << ((step - 1) // self._span).bit_length()
        if (step - 1) % (weight * self._gap) or not (model.doubts or self._nodes):
            return
        values = point.values
        with suppress(SolveError):
            if model.doubts and isinstance(texts := model.doubts(values, point.theta), list):
                self._record.take_doubts(list(map(str, texts)), weight)
            if self._nodes is not None:
                self._posterior.solves["state"] += 1
                state = model.state(values, point.theta)
                if isinstance(state, Field) and state.space is self._nodes:
                    self._record.state_name = model.model_notes.state_name
                    self._record.take_state(state.values, weight)

    def save(self, stored: ArrayStore) -> None:
        self._record.save(stored, self._nodes)

    def restore(self, stored: ArrayStore) -> None:
        if self._nodes is None and not self._model.doubts:
            return
        self._record = ModelRecord.restore(stored, partial(stored.scattered, space=self._nodes))

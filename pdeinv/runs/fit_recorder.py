"""What a chain gathers on its way, so that the verdict can judge the model."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array
from pdeinv.core.errors import SolveError
from pdeinv.core.protocols import Field, FieldKey
from pdeinv.inference.posterior import Evaluation, Posterior
from pdeinv.parallel.streams import FIT_RECORDS, RandomStream
from pdeinv.results.fit_record import ENERGY, LOG_NOISE, PRIOR, restore_sums, save_sums
from pdeinv.results.moments import Running
from pdeinv.runs.settings import Settings

_LOOKS = 1000  # in a kernel's usual number of draws, so that cheap steps stay cheap
_PRIOR_DRAWS = 400  # for all chains together; they give a standard deviation to 3.5%


class FitRecorder:
    """Keeps the sums behind a `FitRecord`. It solves no model, and leaves the chain as it is."""

    def __init__(
        self,
        posterior: Posterior,
        settings: Settings,
        fields: Mapping[FieldKey, Field],
        number: int,
    ) -> None:
        self._posterior, self._stream = posterior, RandomStream(settings.seed, FIT_RECORDS + number)
        self._stride = max(settings.sampler.usual_draws // _LOOKS, 1)
        self._last_prior_draw = self._stride * -(-_PRIOR_DRAWS // settings.chains)
        self._spaces = {PRIOR + key: f.space for key, f in fields.items() if not key.transformed}
        self.sums: dict[str, Running] = {}

    def add(self, point: Evaluation, step: int) -> None:
        """Take in the state after a step, which counts from 1 at the end of the warm-up."""
        if (step - 1) % self._stride:
            return
        posterior, layout = self._posterior, self._posterior.noise
        noise = point.noise[: layout.local_size]  # without the scores that a kernel may append
        self._take(ENERGY, np.array([layout.dot(noise, noise)]))
        if (residuals := posterior.likelihood_adapter.standard_residuals) is not None:
            for name, values in residuals(point.predicted, point.theta)._asdict().items():
                self._take(name, values)
        likelihood = posterior.likelihood_adapter
        if likelihood.noise_sd is not None and likelihood.hyperparameters:
            self._take(LOG_NOISE, np.log(np.atleast_1d(likelihood.noise_sd(point.theta))))
        if step <= self._last_prior_draw:
            self._stream.seek(step)
            with suppress(SolveError):
                draw = posterior.prior.evaluate(self._stream.white_noise(layout), point.theta)
                for name, field in draw.named().items():
                    if not name.transformed:
                        self._take(PRIOR + name, field.values)

    def _take(self, name: str, values: Array) -> None:
        if name not in self.sums:
            self.sums[name] = Running(np.shape(values))
        self.sums[name].take(values)

    def save(self, stored: ArrayStore) -> None:
        save_sums(stored, self.sums, self._spaces)

    def restore(self, stored: ArrayStore) -> None:
        def get(name: str, array: str) -> Array:
            if name in self._spaces:
                return stored.scattered(array, self._spaces[name])
            return stored.shared(array, self._posterior.comm)

        self.sums = restore_sums(stored, get)

"""One kept draw, brought back to life by the posterior that it was drawn from."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import DamagedFileError, InputError, SolveError
from pdeinv.core.protocols import ByField, Field
from pdeinv.parallel.failure import together
from pdeinv.results.data import MISFIT, RunData

if TYPE_CHECKING:
    from pdeinv.inference.posterior import Evaluation, Posterior

_TOLERANCE = 1e-5  # an iterative solver's answer depends a little on the number of ranks


class Draw:
    """What `Run.draw` returns. Its fields and its state are computed when they are first used, by
    all the ranks that share the mesh together.

    Attributes:
        index: Its place in `run.kept`.
        theta: The hyperparameters' values by name.
        predicted: The data that it predicts, without their errors.
    """

    def __init__(self, run: RunData, posterior: Posterior, index: int) -> None:
        self.index, self._kept, self._posterior = index, run.kept, posterior
        self.theta: dict[str, float] = run.kept.theta_at(index)
        self.predicted: Array = run.kept.predicted[index].copy()

    def __repr__(self) -> str:
        return f"<draw {self._kept.draw[self.index]} of chain {self._kept.chain[self.index]}>"

    @cached_property
    def _noise(self) -> Array:
        """This rank's part of ξ."""
        layout = self._posterior.noise
        with together(layout.comm):
            whole = self._kept.white_noise(self.index) if layout.comm.rank == 0 else None
            if whole is not None and len(whole) != layout.size:
                raise InputError(f"Its white noise had {len(whole)} entries, not {layout.size}.")
        return layout.space.scatter(whole)

    @cached_property
    def _point(self) -> Evaluation:
        return self._posterior.evaluate(self._noise, self.theta)

    @property
    def field(self) -> Field:
        """The unknown field after any transform, as the prior gives it to the model."""
        return self._point.field

    @property
    def fields(self) -> ByField[Field]:
        """Each field under its name in `run.fields`, such as "latent" and "coefficient"."""
        return self._point.fields

    @cached_property
    def state(self) -> Any:
        """The PDE's solution, as the model's `state` gives it. It takes one solve.

        That is a `Field` on the mesh's nodes, or for `Variational` a DOLFINx function.
        """
        model = self._posterior.model_adapter
        if (solve := model.any_state) is None:
            raise InputError(f"The model {model.name} gives no state, only its predicted data.")
        return solve(self._point.values, self.theta)


def require_kept(run: RunData) -> int:
    """The number of kept draws. If there are none, an error that says how to gain some."""
    if count := len(run.kept):
        return count
    extend = (
        f"It keeps draws from where it is extended: pdeinv resume {run.folder} --draws "
        f"{2 * run.draws} (in Python, pdeinv.resume with draws={2 * run.draws})."
    )
    if run.settings.get("keep_draws") == 0:
        why = "It was started with keep_draws = 0. Sample again without that."
    elif run.kept._over_budget:
        why = "Not even one for each chain fits in keep_megabytes. Sample again with more."
    elif not run.draws:
        why = "It is still in its warm-up: resume it."
    elif run.format_version == 1:
        why = f"It was stored by an earlier release, which kept none. {extend}"
    else:
        why = f"Their files are missing or damaged, or the run has changed since. {extend}"
    raise InputError(f"The run has no kept draws. {why}")


def require_sampled(run: RunData, posterior: Posterior) -> None:
    """Refuse a posterior that does not give what the run stored for its last kept draw."""
    try:
        _compare(run, posterior)
    except DamagedFileError:
        raise
    except (InputError, SolveError) as error:
        raise InputError(f"This is not the posterior that the run sampled. {error}") from None


def _compare(run: RunData, posterior: Posterior) -> None:
    names, kept = sorted(h.name for h in posterior.hyperparameters), run.kept
    if names != sorted(run.hyperparameters):
        raise InputError(f"It had the hyperparameters {sorted(run.hyperparameters)}, not {names}.")
    if not len(kept):
        return
    point, stored = Draw(run, posterior, len(kept) - 1)._point, kept.predicted[-1]
    if (known := np.isfinite(stored)).any():
        predicted = np.asarray(point.predicted)
        if predicted.shape != stored.shape:
            raise InputError(f"It had {stored.size} data, not {predicted.size}.")
        if (
            not (gap := abs(predicted - stored)[known].max())
            <= _TOLERANCE * abs(stored[known]).max()
        ):
            raise InputError(
                f"A kept draw's predictions differ by up to {gap:.3g}: the mesh, the prior or the "
                "model is another."
            )
    misfit = run.traces[MISFIT][kept.chain[-1], kept.draw[-1]]
    if not np.isclose(point.data_misfit, misfit, rtol=_TOLERANCE, atol=1e-3):
        raise InputError(
            f"A kept draw's misfit was {misfit:.8g}, and is now {point.data_misfit:.8g}: the data "
            "or their errors differ."
        )

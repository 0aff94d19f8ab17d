"""The errors that the candidates' readings would have."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pdeinv import likelihoods, models
from pdeinv.analysis.suggestions.plan import Plan
from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, IntArray, Theta, array_with_gaps
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import value_of
from pdeinv.likelihoods.additive import Additive

_FOR_CURVES = 64  # draws that a curve's covariance is averaged over
_VOLTAGE_CLASSES = 8


def stated_sd(plan: Plan, sd: Any) -> Array:
    """For each reading, the argument `sd` or else its row's; NaN where the likelihood's holds."""
    table = plan.table
    stated = table.numbers.get("sd", np.full(len(table), np.nan))
    if sd is not None:
        if (stated := array_with_gaps("sd", sd)).shape not in ((1,), (len(table),)):
            raise InputError(f"sd must be one number, or one for each of {len(table)} candidates.")
        if not (stated > 0).all():
            raise InputError(f"sd must be positive, not {stated.min():g}.")
    stated = np.broadcast_to(stated, len(table))
    adapter = Adapter(plan.likelihood)
    if adapter.noise_sd is None or adapter.data is None:
        table.refuse(
            np.isnan(stated),
            "the run does not tell how exact such a measurement is. Give its standard deviation "
            "in a column sd, or with --sd (in Python, sd=).",
        )
    return stated[plan.rows]


def _mean(of: Callable[[Theta], Array], thetas: Sequence[Theta]) -> Array:
    return np.divide(sum(map(of, thetas)), len(thetas))


class Errors:
    """Their covariance is averaged over the draws, which is what the best linear update takes.

    Args:
        stated: From `stated_sd`.
        typical: The readings' predicted values.

    Attributes:
        text, doubts: What was assumed, and what may be wrong with that, in sentences.
    """

    def __init__(self, plan: Plan, stated: Array, typical: Array, thetas: Sequence[Theta]) -> None:
        self._plan, self._smooth = plan, dict[bytes, Array]()
        adapter = Adapter(likelihood := plan.likelihood)
        thetas = thetas if adapter.hyperparameters else thetas[:1]
        self._thetas = thetas[:: -(-len(thetas) // _FOR_CURVES)]
        self._curved = isinstance(likelihood, likelihoods.Curves) and plan.times is not None
        self._variances = stated**2
        if (usual := np.isnan(stated)).any():
            variances = _mean(self._variance, thetas)
            self._variances[usual] = self._like_the_data(variances, adapter.data, typical)[usual]
        low, high = (f"{np.sqrt(end(self._variances)):.3g}" for end in (np.min, np.max))
        self.text = f"A reading's error has the sd {low}" + f" to {high}" * (low != high)
        if usual.all() and likelihood.model is not plan.model:
            self.text += ", as is typical of the run's data"
        self.text += ", plus the run's error along each curve." if self._curved else "."
        self.doubts = []
        if usual.any() and type(likelihood.model) is not type(plan.model):
            self.doubts.append(
                "The candidates come from another model than the run's data, but are given those "
                "data's error. If theirs differs, give sd."
            )
        if self._shares_errors():
            self.doubts.append(
                "The data's errors are correlated, but each candidate's are taken to be "
                "independent of all others, so its worth may be misjudged."
            )

    def _variance(self, theta: Theta) -> Array:
        """Of each datum's own error."""
        likelihood = self._plan.likelihood
        if self._curved:
            return Additive.noise_sd(likelihood, theta) ** 2
        variance = np.broadcast_to(likelihood.noise_sd(theta), np.shape(likelihood.data)) ** 2
        if isinstance(likelihood, likelihoods.StudentT):
            # The normal error with the same Fisher information: an outlier costs just one reading.
            dof = value_of(likelihood.error_arguments["dof"], theta)
            variance = variance * (dof + 3) / (dof + 1)
        return variance

    def _like_the_data(self, variances: Array, data: Any, typical: Array) -> Array:
        plan, observed = self._plan, ~np.isnan(data)
        if plan.likelihood.model is plan.model:
            return np.where(observed, variances, np.median(variances[observed]))
        if not isinstance(plan.model, models.EIT):
            return np.full(len(typical), np.median(variances[observed]))
        # Voltages differ by decades, and their errors mostly grow with them.
        order = np.flatnonzero(observed)[np.argsort(np.abs(data[observed]))]
        classes = np.array_split(order, min(_VOLTAGE_CLASSES, len(order)))
        known = np.array(
            [(np.median(data[own] ** 2), np.median(variances[own])) for own in classes]
        )
        return np.interp(typical**2, *known.T)

    def _shares_errors(self) -> bool:
        plan = self._plan
        if self._curved:  # a well's new readings would continue its old curve
            assert plan.points is not None
            return bool({*map(tuple, plan.points)} & {*map(tuple, plan.likelihood.model.sensors)})
        parts = [plan.likelihood]
        if isinstance(plan.likelihood, likelihoods.Joint):
            parts = list(plan.likelihood.parts.values())
        given = {
            key for part in parts if isinstance(part, Additive) for key in part.error_arguments
        }
        return bool(given & {"covariance", "nuisance", "curve_sd"})

    def covariance(self, readings: IntArray) -> Array:
        """Among some readings of one candidate."""
        plan, covariance = self._plan, np.diag(self._variances[readings])
        if self._curved:
            assert plan.curves is not None and plan.times is not None and plan.pumped is not None
            larger = plan.likelihood.error_arguments["pumped_factor"]
            for test in np.unique(tests := plan.curves[readings]):
                times = plan.times[readings][own := tests == test]
                if (key := times.tobytes()) not in self._smooth:
                    along = partial(plan.likelihood.smooth_covariance, times)
                    self._smooth[key] = _mean(along, self._thetas)
                factor = larger if plan.pumped[readings][own].any() else 1.0
                covariance[np.ix_(own, own)] += factor**2 * self._smooth[key]
        return covariance

"""How much a reading of each of a scenario's rows would differ from the true value."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.hyperparameters import value_of
from pdeinv.likelihoods.joint import Joint
from pdeinv.likelihoods.student import StudentT
from pdeinv.problem.scenarios import Scenario


def noise_variance(
    scenario: Scenario, thetas: Sequence[Theta], count: int
) -> tuple[Array, list[str]]:
    """For `count` rows, averaged over the draws and NaN if unknown; and what was assumed."""
    notes: list[str] = []
    if scenario.likelihood is not None:
        variance = _variance(scenario.likelihood, thetas, notes)
    else:
        variance = _like_the_run(scenario, thetas, notes)
    if variance.ndim and scenario.rows is not None:
        # A reading before the pumps start is as noisy as the others.
        variance = np.append(variance, np.median(variance))[scenario.rows]
    return np.full(count, variance), notes


def _variance(likelihood: Any, thetas: Sequence[Theta], notes: list[str]) -> Array:
    """Of each datum's error, or one number for all."""
    if isinstance(likelihood, Joint):
        sizes = (own.stop - own.start for own in likelihood.model.slices.values())
        parts = (_variance(part, thetas, notes) for part in likelihood.parts.values())
        return np.concatenate(list(map(np.full, sizes, parts)))
    if (errors := Adapter(likelihood)).noise_sd is None:
        return np.array(np.nan)
    widths = np.ones(len(thetas))
    if isinstance(likelihood, StudentT):
        dof = np.array([value_of(likelihood.error_arguments["dof"], theta) for theta in thetas])
        if dof.min() > 2:
            widths = dof / (dof - 2)
        else:
            notes.append(
                "Student-t errors with 2 or fewer degrees of freedom have no standard deviation, "
                "so sd_measured holds only the size of an ordinary error."
            )
    pairs = zip(widths, thetas, strict=True)
    variance = np.ravel(sum(w * np.square(errors.noise_sd(theta)) for w, theta in pairs)) / len(
        thetas
    )
    if len(variance) == 1:
        return variance.reshape(())
    if errors.data is not None and (missing := np.isnan(errors.data).ravel()).any():
        if np.ptp(variance[~missing]) > 1e-9 * variance[~missing].max():
            notes.append("For data that are missing, sd_measured holds the others' median error.")
        variance[missing] = np.median(variance[~missing])
    return variance


def _like_the_run(scenario: Scenario, thetas: Sequence[Theta], notes: list[str]) -> Array:
    """A model without a likelihood is read with the run's instruments, if it is of their sort."""
    whole, model = scenario.run.posterior.likelihood, Adapter(scenario.model)
    parts = whole.parts.values() if isinstance(whole, Joint) else [whole]
    if own := [part for part in parts if part.model is model.part]:
        return _variance(own[0], thetas, notes)
    alike = [part for part in parts if type(part.model) is type(model.part)]
    places = model.arrays("sensors", "times")
    if len(alike) != 1 or not (places or model.arrays("electrodes")):
        return np.array(np.nan)
    variance = _variance(alike[0], thetas, notes)
    old = Adapter(alike[0].model).arrays("sensors", "times")
    if places and all(np.array_equal(at, old.get(name, [])) for name, at in places.items()):
        return variance
    if np.ptp(variance) > 1e-9 * variance.max():
        notes.append(
            "The run's data differ in their errors, so sd_measured holds their median, "
            f"{np.median(variance) ** 0.5:.3g}. For others, give the scenario as a likelihood."
        )
    return np.array(np.median(variance))

"""Whether a run can be trusted, and what to change if not."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdeinv.arrays import Array

if TYPE_CHECKING:
    from pdeinv.runs.run import Run

LEAST_ACCEPTANCE, MOST_FAILED_SHARE = 0.03, 0.001
_FEWEST_DRAWS = 8


class Diagnostic(NamedTuple):
    """Of one scalar, over all chains. What cannot be estimated is NaN.

    Attributes:
        mcse: The Monte Carlo standard error of the mean.
        ess, ess_tail: The rank-normalised bulk and tail effective sample sizes.
        r_hat: The rank-normalised split R-hat; one chain is compared with itself in halves.
    """

    mean: float
    sd: float
    mcse: float
    ess: float
    ess_tail: float
    r_hat: float


def diagnose(traces: Mapping[str, Array]) -> dict[str, Diagnostic]:
    """For each scalar in traces of shape (chain, draw, ...), under a label such as "probe[2]"."""
    return {
        name + (f"[{','.join(map(str, index))}]" if index else ""): _diagnose(trace[:, :, *index])
        for name, trace in traces.items()
        for index in np.ndindex(trace.shape[2:])
    }


def _diagnose(draws: Array) -> Diagnostic:
    from arviz_stats.base import array_stats

    if not draws.size:
        return Diagnostic(*[math.nan] * 6)
    mean, sd = float(draws.mean()), float(draws.std())
    if draws.shape[1] < _FEWEST_DRAWS or not 0 < np.ptp(draws) < math.inf:
        return Diagnostic(mean, sd, *[math.nan] * 4)
    halves = draws if len(draws) > 1 else draws[0, draws.shape[1] % 2 :].reshape(2, -1)
    with np.errstate(all="ignore"):
        return Diagnostic(
            mean,
            sd,
            float(array_stats.mcse(draws)),
            float(array_stats.ess(draws)),
            float(array_stats.ess(draws, method="tail", prob=(0.05, 0.95))),
            float(array_stats.rhat(halves)),
        )


def concerns(run: Run) -> list[str]:
    """Each reason to distrust a run, with its remedy, in plain words."""
    found = [] if run.finished else [_unfinished(run)]
    if not run.draws:
        return found
    found += [doubt.text for doubt in run.convergence.doubts]
    if run.finished and run.settings["draws"] == "auto" and run.convergence.lacks_draws:
        found.append(
            "The run stopped itself, since it would need more draws than is practical. Smooth any "
            "level set, fix a hyperparameter, or check that the noise is not stated too small."
        )
    for block, rate in run.acceptance.items():
        if rate < LEAST_ACCEPTANCE:
            found.append(
                f"Only {rate:.1%} of the moves of {block} were accepted. Use a longer warm-up, "
                "and leave the step size to adapt."
            )
    if run.failed_share > MOST_FAILED_SHARE:
        found.append(
            f"{run.failed_share:.1%} of the proposals after warm-up were rejected because a solve "
            f"failed, so the draws avoid wherever it fails. The last failure: {run.last_failure}"
        )
    return found


def _unfinished(run: Run) -> str:
    planned, seconds = run.settings["draws"], run.settings.get("max_seconds")
    place = f"at {run.draws:,} draws" if run.draws else "in its warm-up"
    if planned != "auto":
        place = f"at {run.draws:,} of {planned:,} draws"
    allowed = f" (max_seconds is {seconds:g})" if seconds else ""
    return f"The run is unfinished, {place}{allowed}: resume it."

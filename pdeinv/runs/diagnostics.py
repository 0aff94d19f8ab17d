"""Whether a run can be trusted, and what to change if not."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdeinv.arrays import Array

if TYPE_CHECKING:
    from pdeinv.runs.run import Run

LEAST_ESS, MOST_R_HAT = 100, 1.05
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
    if draws.shape[1] < _FEWEST_DRAWS or not np.ptp(draws) > 0:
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
    found, planned = [], run.settings["draws"]
    if not run.finished:
        found.append(f"The run is unfinished, at {run.draws:,} of {planned:,} draws: resume it.")
    if not run.draws:
        return found
    known = {label: entry for label, entry in run.diagnostics.items() if entry.ess > 0}
    if not known:
        found.append("The chain is too short to trust: it has too few distinct draws to judge.")
    else:
        label, least = min(known.items(), key=lambda item: item[1].ess)
        if least.ess < LEAST_ESS:
            found.append(
                f"The chain is too short to trust: {label} has an effective sample size of "
                f"{least.ess:.0f}, below {LEAST_ESS}. Extend the run to at least "
                f"{_rounded_up(2 * run.draws * LEAST_ESS / least.ess):,} draws.{_faster(run)}"
            )
        label, worst = max(known.items(), key=lambda item: np.nan_to_num(item[1].r_hat))
        if worst.r_hat > MOST_R_HAT:
            who = "The chains" if run.chains > 1 else "The two halves of the chain"
            found.append(
                f"{who} disagree: {label} has an R-hat of {worst.r_hat:.2f}, above {MOST_R_HAT}. "
                "Use a longer warm-up and more draws; if that does not help, the posterior has "
                "several modes."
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


def _faster(run: Run) -> str:
    plain = run.settings["sampler"].get("preconditioner") == "none"
    return " The sampler 'auto' may need far fewer." if plain and not run._automatic else ""


def _rounded_up(number: float) -> int:
    unit = 10 ** int(math.log10(number))
    return math.ceil(number / unit) * unit

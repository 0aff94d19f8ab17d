"""Whether the chains have converged, and if not, why not."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pdeinv.results.agreement import Extreme, field_agreement
from pdeinv.results.data import RunData
from pdeinv.results.doubts import Cause, Doubt
from pdeinv.results.fields import PRIOR_SCORES

LEAST_ESS, MOST_R_HAT, MOST_DIVERGED_SHARE = 400, 1.01, 0.001
# Chains that are each worth n draws have R-hat² − 1 ≈ 1/n. At this many times that, they are in
# different modes. A place in a field may mix far more slowly than the traces that give n.
_APART, _APART_IN_FIELD, _LEAST_OWN_ESS = 40, 400, 50
_SCAN_ERROR, _BARRIER = 10.0, 6.0  # in nats


class Convergence(NamedTuple):
    """The judgement of a run's draws. A run that has draws and no doubt has converged.

    Attributes:
        ess, ess_tail, r_hat: The worst among the scalars.
        field_r_hat, field_limit: The worst R-hat among all places of all fields, and the most that
            so many comparisons allow.
        shortfall: About how many times as many draws would meet the limits.
        doubts: Each with its figures and its remedy.
    """

    ess: Extreme
    ess_tail: Extreme
    r_hat: Extreme
    field_r_hat: Extreme
    field_limit: float
    shortfall: float
    doubts: list[Doubt]

    @property
    def lacks_draws(self) -> bool:
        """Whether more draws are the remedy."""
        causes = {doubt.cause for doubt in self.doubts}
        return Cause.SHORT in causes and not causes & {Cause.MODES, Cause.UNDEFINED}

    def figures(self) -> dict[str, float]:
        return {
            "least_ess": self.ess.value,
            "least_ess_tail": self.ess_tail.value,
            "worst_r_hat": self.r_hat.value,
            "field_r_hat": self.field_r_hat.value,
            "field_r_hat_limit": self.field_limit,
        }


def judge_convergence(run: RunData, instead: Iterable[Doubt] | None = None) -> Convergence:
    """Draws that are no chain's have doubts `instead`, since R-hat and the ESS pass any such."""
    if instead is not None:
        unknown = Extreme(math.nan, "")
        doubts = [*instead, *(_undefined(run) if run.draws else ())]
        return Convergence(unknown, unknown, unknown, unknown, math.nan, math.nan, doubts)
    known = {label: entry._asdict() for label, entry in run.diagnostics.items() if entry.ess > 0}

    def worst(pick: Any, key: str) -> Extreme:
        found = (Extreme(entry[key], label) for label, entry in known.items())
        return pick((x for x in found if not math.isnan(x.value)), default=Extreme(math.nan, ""))

    ess, ess_tail, r_hat = worst(min, "ess"), worst(min, "ess_tail"), worst(max, "r_hat")
    field_r_hat, field_limit = field_agreement(run, LEAST_ESS)
    ratios = [LEAST_ESS / ess.value, LEAST_ESS / ess_tail.value]
    for found, limit in [(r_hat, MOST_R_HAT), (field_r_hat, field_limit)]:
        ratios.append(min((found.value**2 - 1) / (limit**2 - 1), LEAST_ESS / run.chains))
    shortfall = max([1.0, *filter(math.isfinite, ratios)])
    figures = Convergence(ess, ess_tail, r_hat, field_r_hat, field_limit, shortfall, [])
    return figures._replace(doubts=list(_doubts(run, figures))) if run.draws else figures


def _doubts(run: RunData, worst: Convergence) -> Iterator[Doubt]:
    yield from (*_mixing(run, worst), *_undefined(run), *_degenerate(run), *_unvisited(run))
    if run.diverged_share > MOST_DIVERGED_SHARE:
        text = (
            f"{run.divergences:,} trajectories diverged ({run.diverged_share:.1%}): their "
            "steps were too long for a narrow part of the posterior, which the draws may miss. "
            "Use the sampler 'auto' or a higher target_acceptance, or narrow the "
            "hyperparameters' priors."
        )
        yield Doubt(Cause.DIVERGENCES, text)
    if run.chains == 1:
        text = (
            "One chain cannot show convergence, as it cannot reveal a mode that it never "
            'visits. Run four, as draws = "auto" does.'
        )
        yield Doubt(Cause.ONE_CHAIN, text)


def _mixing(run: RunData, worst: Convergence) -> Iterator[Doubt]:
    if math.isnan(worst.ess.value):
        text = "The chain is too short to trust: it has too few distinct draws to judge."
        yield Doubt(Cause.SHORT, text)
        return
    gaps = [
        (f"{found.label} has an R-hat of {found.value:.3f}, above {limit:.3f}", found, factor)
        for found, limit, factor in [
            (worst.r_hat, MOST_R_HAT, _APART),
            (worst.field_r_hat, worst.field_limit, _APART_IN_FIELD),
        ]
        if found.value > limit
    ]
    own = _own_ess(run) if gaps and run.chains > 1 else 0.0
    for gap, found, factor in gaps:
        if own >= _LEAST_OWN_ESS and (found.value**2 - 1) * own > factor:
            text = (
                f"The chains have found different modes: each mixes well by itself, but {gap}. "
                "The pooled results weigh the modes wrongly, and more draws will not mend "
                "that. Look at each chain's own mean, and add data or prior knowledge that "
                "tells the modes apart."
            )
            yield Doubt(Cause.MODES, text)
            return
    least, kind = min((worst.ess, "an"), (worst.ess_tail, "a tail"), key=lambda x: x[0].value)
    more = _rounded_up(1.5 * run.draws * worst.shortfall)
    advice = f"It needs about {more:,} draws."
    if run.settings["draws"] != "auto":
        advice = f'Extend the run to about {more:,} draws, or with draws = "auto".'
    if least.value < LEAST_ESS:
        text = (
            f"The chain is too short to trust: {least.label} has {kind} effective sample size "
            f"of {math.floor(least.value)}, below {LEAST_ESS}. {advice}{_faster(run)}"
        )
        advice = "Run longer."
        yield Doubt(Cause.SHORT, text)
    if gaps:
        who = "The chains" if run.chains > 1 else "The two halves of the chain"
        text = (
            f"{who} disagree: {', and '.join(gap for gap, *_ in gaps)}. {advice} If that does "
            "not help, they have found different modes."
        )
        yield Doubt(Cause.SHORT, text)


def _own_ess(run: RunData) -> float:
    """The least that any one chain is worth for any scalar."""
    from arviz_stats.base import array_stats

    table = np.concatenate([t.reshape(*t.shape[:2], -1) for t in run.traces.values()], axis=2)
    series = table.transpose(0, 2, 1).reshape(-1, 1, run.draws)
    series = series[np.isfinite(series).all(axis=(1, 2)) & (np.ptp(series, axis=(1, 2)) > 0)]
    series = series / np.ptp(series, axis=2, keepdims=True)
    return float(array_stats.ess(series).min()) if len(series) else 0.0


def _undefined(run: RunData) -> Iterator[Doubt]:
    for name, trace in run.traces.items():
        if missing := int((~np.isfinite(trace)).reshape(*trace.shape[:2], -1).any(axis=2).sum()):
            text = (
                f"{name} is not a finite number in {missing:,} of the draws, so it cannot be "
                "judged. Mend what computes it."
            )
            yield Doubt(Cause.UNDEFINED, text)


def _degenerate(run: RunData) -> Iterator[Doubt]:
    """Traces on which R-hat and the ESS are silent."""
    if run.draws < 2:
        return
    # The prior may fix a field at a probe, so it is the field as a whole that must move.
    stuck = [
        f"The field '{name}'"
        for name, field in run.fields.items()
        if not name.transformed
        and field.chain_sds is not None
        and not field.chain_sds.reshape(len(field.chain_sds), -1).any(axis=1).all()
    ]
    for name, notes in run.hyperparameters.items():
        if np.ptp(trace := run.traces[name], axis=1).min() > 0:
            continue
        if not notes["discrete"]:
            stuck.append(name)
        elif not np.ptp(trace):
            text = (
                f"{name} is {trace.flat[0]:g} in every draw, so nothing shows that it mixes. "
                'Either the data leave no other value, or the chains are stuck: with draws = "auto"'
                " they start from different values, which makes the first likely. If so, give "
                f"{name} as that number."
            )
            yield Doubt(Cause.STUCK, text)
        elif not np.ptp(trace, axis=1).any():
            text = (
                f"The chains have found different modes: each keeps its own value of {name} "
                f"({', '.join(f'{value:g}' for value in trace[:, 0])}), so their shares mean "
                "nothing. Run each value by itself."
            )
            yield Doubt(Cause.MODES, text)
    for name in stuck:
        who = "a chain" if run.chains > 1 else "the chain"
        text = f"{name} never moved in {who}. Use a longer warm-up, and let the step size adapt."
        yield Doubt(Cause.STUCK, text)


def _unvisited(run: RunData) -> Iterator[Doubt]:
    """Values that the warm-up's scans found about as probable, behind a barrier never crossed."""
    for name, scans in run.scans.items():
        quantiles, profiles = run.hyperparameters[name]["quantiles"], [np.array(s).T for s in scans]
        low, high = max(p[0, 0] for p in profiles), min(p[0, -1] for p in profiles)
        if not low < high:
            continue
        grid = np.linspace(low, high, 57)
        energy = np.mean([np.interp(grid, *profile) for profile in profiles], axis=0)
        drawn = np.interp([run.traces[name].min(), run.traces[name].max()], quantiles, PRIOR_SCORES)
        first, last = grid.searchsorted(drawn).clip(max=len(grid) - 1)
        level = energy[first : last + 1].min()
        for side in (np.arange(first, -1, -1), np.arange(last, len(grid))):
            behind = energy[side] < np.maximum.accumulate(energy[side]) - _BARRIER
            if len(rivals := side[behind & (energy[side] < level + _SCAN_ERROR)]):
                value = np.interp(grid[rivals[energy[rivals].argmin()]], PRIOR_SCORES, quantiles)
                text = (
                    f"The warm-up found another mode near {name} = {value:.3g}, which no chain "
                    "visits, and it is too close in probability to rule out. Narrow the prior of "
                    f"{name} to each mode in turn, and compare the results."
                )
                yield Doubt(Cause.UNVISITED_MODE, text)


def _faster(run: RunData) -> str:
    plain = run.settings["sampler"].get("preconditioner") == "none"
    return " The sampler 'auto' may need far fewer." if plain and not run.automatic else ""


def _rounded_up(number: float) -> int:
    unit = 10 ** int(math.log10(number))
    return math.ceil(number / unit) * unit

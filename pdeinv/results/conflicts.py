"""Whether the fit needs something that its prior all but rules out."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.wording import listing, rounded
from pdeinv.results.data import RunData
from pdeinv.results.doubts import FALSE_ALARM, Cause, Flaw, largest_by_chance
from pdeinv.results.fields import PRIOR_SCORES
from pdeinv.results.fit_record import ENERGY

# No real truth is a draw from the prior, so a conflict must be large as well as beyond chance.
_FAR_EFFECT, _FAR_PLACE, _FAR_ENERGY = 4.0, 5.0, 2.5
_EDGE = 0.05  # of a prior's mass
_WIDEN = (
    "Check the units, the sign and the size of the data and of the prior's mean. If they are "
    "right, widen the prior. As it is, it may pull the result away from the truth."
)


def find_conflicts(run: RunData, ess: float) -> Iterator[Flaw]:
    """`ess` is the least that the draws are worth."""
    yield from (*_of_hyperparameters(run), *_of_effects(run))
    yield from list(_of_fields(run)) or _of_white_noise(run, ess)


def median(run: RunData, name: str) -> float:
    return float(np.quantile(run.traces[name], 0.5, method="inverted_cdf"))


def _of_hyperparameters(run: RunData) -> Iterator[Flaw]:
    for name, notes in run.hyperparameters.items():
        value, quantiles = median(run, name), np.array(notes["quantiles"])
        limit = largest_by_chance(len(run.hyperparameters))
        low, high = np.interp([-limit, limit], PRIOR_SCORES, quantiles)
        if (bound := _pressed_bound(run.traces[name], notes)) is not None:
            advice = "The data ask for a value beyond it, so the bound decides the result. Move it."
            yield Flaw(
                Cause.PRIOR_CONFLICT, f"it presses {name} against its bound of {bound:g}", advice
            )
        # Data that fit better than expected are no fault of the model's.
        is_noise = name in run.fit_record.noise_levels
        if bound is not None or ((low <= value or is_noise) and value <= high):
            continue
        finding = f"it needs {name} = {value:.3g}, far outside its prior"
        low, high = np.interp([-1.96, 1.96], PRIOR_SCORES, quantiles)
        advice = f"That prior puts 95% between {low:.3g} and {high:.3g}. "
        if is_noise:
            advice += (
                "The noise has grown to cover what the model cannot explain. Look for wrong data, "
                "and for what the model lacks, before you widen its prior."
            )
        else:
            advice += f"Check the units of {name} and of the data. If they are right, widen it."
        yield Flaw(Cause.PRIOR_CONFLICT, finding, advice)


def _pressed_bound(trace: Array, notes: dict[str, Any]) -> float | None:
    """The end of a prior's range at which the draws pile up. Zero is no choice of the user's."""
    from scipy.special import ndtr

    scores = np.interp(trace, notes["quantiles"], PRIOR_SCORES)
    for sign, bound in zip((1, -1), notes.get("bounds", ()), strict=False):
        tails = ndtr(sign * scores)  # the prior's mass between each draw and the bound
        near, middle, far = np.quantile(tails, [0.125, 0.5, 0.9])
        if bound and not notes["discrete"] and far < _EDGE and near < middle / 4:
            return float(bound)
    return None


def _of_effects(run: RunData) -> Iterator[Flaw]:
    if (effects := run.fit_record.spreads.get("effects")) is None or not effects.mean.size:
        return
    sizes = np.abs(effects.mean)
    names = run.fit_record.notes.effects or [f"effect {i + 1}" for i in range(len(sizes))]
    far = np.flatnonzero(sizes > max(largest_by_chance(len(sizes)), _FAR_EFFECT))
    if len(far):
        worst = [f"{names[i]}: {rounded(sizes[i])}" for i in far[np.argsort(-sizes[far])]]
        yield Flaw(
            Cause.PRIOR_CONFLICT,
            f"it needs a nuisance effect {rounded(sizes.max())} times as large as stated",
            f"In standard deviations, these are too large: {listing(worst)}. Such an effect takes "
            "up an error of another kind, and can distort the whole field. Look for an offset or "
            "a factor in the data. If the effect is real, state its true size.",
        )


def _of_fields(run: RunData) -> Iterator[Flaw]:
    for name, field in run.fields.items():
        if field.prior is None or field.relative_sd is None:
            continue
        mean, variance, draws = field.prior
        # Where the prior fixes the field, only rounding varies.
        free, rows = np.zeros(mean.shape, dtype=bool), field.in_window
        free[rows] = (variance > 1e-20 * mean**2)[rows]
        scores = np.zeros(mean.shape)
        scores[free] = (field.mean - mean)[free] / np.sqrt(variance[free] * (1 + 1 / draws))
        if not (count := int(free.sum())):
            continue
        overall, worst = math.sqrt(np.sum(scores**2) / count), np.abs(scores).argmax()
        local = max(largest_by_chance(count, draws - 1), _FAR_PLACE)
        # However its entries are correlated, their mean square has no longer a tail than one's.
        if overall > largest_by_chance(1, draws - 1) or abs(scores.flat[worst]) > local:
            subject = f"'{name.part}'" if name.part else "the field"
            place = field.place(np.unravel_index(worst, mean.shape)[0])
            yield Flaw(
                Cause.PRIOR_CONFLICT,
                f"it needs {subject} to lie far outside its prior",
                f"Before any transform it is {field.mean.flat[worst]:.3g} at {place}, where the "
                f"prior says {mean.flat[worst]:.3g} ± {math.sqrt(variance.flat[worst]):.2g}. Over "
                f"all places it is {rounded(overall)} prior standard deviations off. {_WIDEN}",
            )


def _of_white_noise(run: RunData, ess: float) -> Iterator[Flaw]:
    """A field of the usual size can still have a shape that the prior would never give.

    ‖ξ‖² then exceeds the number of its entries, and by chance n data move at most n of those.
    """
    from scipy.special import chdtri

    if (energy := run.fit_record.spreads.get(ENERGY)) is None or not (
        size := run.fit_record.noise_size
    ):
        return
    moved = size if run.data is None else min(size, max(run.data.size, 1))
    # The other entries average out only as far as the chains have explored them.
    explored = min(energy.variance.item() / (2 * size), 1.0)
    freedom = min(size, moved + size / max(min(ess, energy.draws) * explored / 4, 1.0))
    excess = energy.mean.item() - size
    if excess > max(chdtri(freedom, FALSE_ALARM) - freedom, (_FAR_ENERGY**2 - 1) * moved):
        yield Flaw(
            Cause.PRIOR_CONFLICT,
            "it needs a field of a shape that its prior all but rules out",
            f"What the data determine lies at least {rounded(math.sqrt(1 + excess / moved))} prior "
            "standard deviations out. The field may be bending to follow errors: check that the "
            "noise is not stated too small, and look for a wrong datum. Otherwise give the prior a "
            "shorter length scale or a larger sigma.",
        )

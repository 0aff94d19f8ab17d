"""Whether the model explains the data."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.core.wording import listing, rounded
from pdeinv.results.comparison import Comparison, compare
from pdeinv.results.conflicts import find_conflicts
from pdeinv.results.data import RunData
from pdeinv.results.doubts import FALSE_ALARM, Cause, Flaw
from pdeinv.results.outliers import Outlier, as_outlier, find_outliers, left_out_scores
from pdeinv.results.patterns import find_pattern

# A misfit counts if chance does not explain it, and it is large enough to matter.
_UNLIKELY_SCORE, _TOO_LARGE, _TOO_SMALL = 3.0, 1.2, 0.7
_LEAST_EXPLAINED, _GROWN_NOISE, _MOST_DISCOUNTED, _FEW = 0.1, 2.0, 0.3, 3


class Fit(NamedTuple):
    """The answer to "Does the model fit?".

    Attributes:
        fits: None where that cannot be judged.
        tone: "good", "bad" or "plain".
        headline, advice: The answer in a sentence, and its explanation.
        residual: The root mean square of a draw's whitened residuals; about 1 for a right model.
        outliers: The data that lie far off, worst first.
        flaws: Each way in which the model does not fit.
    """

    fits: bool | None
    tone: str
    headline: str
    advice: str = ""
    residual: float = math.nan
    outliers: Sequence[Outlier] = ()
    flaws: Sequence[Flaw] = ()


def judge_fit(run: RunData, ess: float) -> Fit:
    """`ess` is the least that the draws are worth."""
    try:
        data = compare(run)
    except InputError as error:
        fit = Fit(None, "plain", "That cannot be judged here.", str(error))
    else:
        fit = judge_kinds(data, ess, run.fit_record.noise_growth)
    conflicts = find_conflicts(run, ess) if run.draws else ()
    return _with_flaws(fit, [*_of_reference(run), *fit.flaws, *conflicts])


def unjudged_fit(run: RunData, headline: str, advice: str) -> Fit:
    """For draws that cannot test the model. A reference is judged without them."""
    return _with_flaws(Fit(None, "plain", headline, advice), _of_reference(run))


def _of_reference(run: RunData) -> list[Flaw]:
    reference = run.fit_record.notes.reference or {}
    return [Flaw(Cause.REFERENCE, *reference["doubt"])] if reference.get("doubt") else []


def _with_flaws(fit: Fit, flaws: list[Flaw]) -> Fit:
    if not flaws:
        return fit
    headline = f"No. {flaws[0].finding[0].upper()}{flaws[0].finding[1:]}."
    return fit._replace(fits=False, tone="bad", headline=headline, advice="", flaws=flaws)


def judge_kinds(data: Comparison, ess: float, growth: Array | None) -> Fit:
    """Each kind of data by itself, lest many of one kind hide a few of another.

    Args:
        growth: For all the data, the inferred noise level over that at its priors' medians.
    """
    fits = {}
    for kind, own in data.by_kind():
        ratio = None
        if growth is not None:
            ratio = float(np.median(growth.flat[own.numbers if growth.size > 1 else 0]))
        known = kind and ratio is not None and abs(ratio - 1) < 1e-9
        fits[kind] = judge_residuals(own, ess, None if known else ratio)
    if "" in fits:
        return fits[""]
    plain = {kind: fit for kind, fit in fits.items() if fit.tone != "good" or fit.outliers}
    fit = next(iter((plain or fits).values()))._replace(
        residual=_size(data)[0],
        outliers=sorted(
            (o for f in fits.values() for o in f.outliers), key=lambda o: -abs(o.score)
        ),
    )
    if plain:
        answers = (f"For '{kind}': y{own.headline[1:]}" for kind, own in plain.items())
        fit = fit._replace(headline=" ".join(["Yes.", *answers]))
    flaws = [
        flaw._replace(finding=f"in '{kind}', {flaw.finding}")
        for kind, own in fits.items()
        for flaw in own.flaws
    ]
    return _with_flaws(fit, flaws)


def judge_residuals(data: Comparison, ess: float, growth: float | None = None) -> Fit:
    """`growth` is the noise level over its prior's median, if that level is inferred."""
    if data.noise is None:
        return Fit(None, "plain", "The likelihood gives no noise level to judge the residuals by.")
    robust, inferred = data.notes.robust, growth is not None
    scores = data.residuals if robust else left_out_scores(data, ess)
    far = find_outliers(data, scores, inferred)
    outliers = [as_outlier(data, scores, index) for index in far]
    near = np.isin(np.arange(len(scores)), far, invert=True)
    rest = data.only(near) if near.any() else data
    rest_size, score = _size(rest)
    size = rest_size if robust else _size(data)[0]
    large = not (score <= _UNLIKELY_SCORE or rest_size <= _TOO_LARGE)
    small = score < -_UNLIKELY_SCORE and rest_size < _TOO_SMALL

    flaws = []
    if outliers and (not robust or len(far) > _MOST_DISCOUNTED * len(scores)):
        flaws.append(_of_outliers(outliers, data))
    if large:
        worst = as_outlier(data, scores, int(np.abs(scores).argmax()))
        # A few gross outliers drag the other residuals along, but many are only their worst.
        flaws.insert(int(len(far) <= _FEW), _of_size(rest, size, None if outliers else worst))
    else:
        flaws += _unexplained(rest, small, growth)
    flaws += filter(None, [find_pattern(rest, inferred)])

    tone, headline = "plain", f"Yes, but the residuals are only {times_noise(size)}."
    if small:
        advice = (
            "The noise may be overstated, which leaves the result less certain than it could be."
        )
    elif inferred:
        headline = f"Yes, if the noise can be as large as the inferred {np.median(data.noise):.2g}."
        advice = "An inferred noise level grows to cover whatever the model cannot explain."
    else:
        tone, headline = "good", "Yes. The residuals are about as large as the noise."
        advice = "A good fit does not prove the model right: a wrong field can often fit as well."
    if outliers:
        headline += f" Given little weight: {listing([each.label for each in outliers], 3)}."
    return _with_flaws(Fit(True, tone, headline, advice, size, outliers), flaws)


def _size(data: Comparison) -> tuple[float, float]:
    """The root mean square whitened residual of a draw, and the normal score of its χ².

    The truth is like a draw, so the size is near one for a right model. The residual of the mean
    prediction is smaller, and would pass a noise level that is set too low.
    """
    size = math.sqrt(np.mean(data.whitened.mean**2 + data.whitened.variance))
    variance = 2 / (9 * len(data.numbers))
    return size, (size ** (2 / 3) - 1 + variance) / math.sqrt(variance)  # Wilson and Hilferty


def times_noise(size: float) -> str:
    return f"{rounded(size)} times the noise"


def _of_outliers(outliers: list[Outlier], data: Comparison) -> Flaw:
    count = "one datum lies" if len(outliers) == 1 else f"{len(outliers):,} data lie"
    advice = f"Judged by the other data, {listing(list(map(str, outliers)))}. "
    if data.notes.robust:
        advice += "That is too many to be chance errors: look for what the model lacks there."
    elif not data.independent:  # which rules Student-t errors out
        advice += "An outlier bends the field. Correct it, or mark it as missing."
    else:
        advice += (
            "An outlier bends the field, and makes its neighbours look wrong too. Correct or "
            'remove it, or use Student-t errors: noise_distribution = "student_t" in [data], or '
            "likelihoods.StudentT in Python."
        )
    return Flaw(Cause.OUTLIERS, f"{count} far off", advice)


def _of_size(data: Comparison, size: float, worst: Outlier | None) -> Flaw:
    advice = f"At worst, {worst}. " if worst else ""
    if _explains_nothing(data):
        advice += f"The fit explains none of the data. {_likeness(data)}"
    advice += (
        "The noise may be understated, some data may be wrong, or the model, its mesh or the prior "
        "may be unable to explain them. If the errors really are this large, infer the noise's "
        "scale, so that the result is not overconfident."
    )
    if data.in_time and data.independent:
        advice += " For errors that are smooth along each curve, give curve_sd."
    return Flaw(Cause.MISFIT, f"the residuals are {times_noise(size)}", advice)


def _squares(data: Comparison) -> tuple[float, float]:
    """The sums of squares of the residuals, and of those about the best constant."""
    assert data.noise is not None
    constant = np.average(data.observed, weights=(data.noise / data.noise.max()) ** -2)
    about = (data.observed - constant) / data.noise
    return float(data.residuals @ data.residuals), float(about @ about)


def _explains_nothing(data: Comparison) -> bool:
    """Shared errors may rightly account for all that the data show, except along curves."""
    if not ((data.independent or data.in_time) and len(data.numbers) > 2 and np.ptp(data.observed)):
        return False
    left, whole = _squares(data)
    return left > (1 - _LEAST_EXPLAINED) * whole


def _unexplained(data: Comparison, small: bool, growth: float | None) -> Iterator[Flaw]:
    """Data that are mostly noise are no fault of the model's, so there must be a further sign."""
    from scipy.special import fdtrc

    if not _explains_nothing(data):
        return
    (left, whole), others = _squares(data), len(data.numbers) - 1
    chance = fdtrc(1, others, max(left / whole - 1, 0.0) * others)
    worse = data.independent and chance < FALSE_ALARM
    grown = (growth or 0.0) > _GROWN_NOISE
    varied = np.ptp(data.predicted) > 1e-9 * np.abs(data.predicted).max()
    if worse or ((small or grown) and (varied or left > 2 * whole)):
        assert data.noise is not None
        advice = (
            "The data's own average predicts them as well or better, and the noise, "
            f"{np.median(data.noise):.2g}, covers the rest, so the result says little. "
            f"{_likeness(data)}Check the noise's units, and that each value belongs to its sensor."
        )
        yield Flaw(Cause.UNEXPLAINED, "it explains none of the data", advice)


def _likeness(data: Comparison) -> str:
    """A sentence, if the data are the predictions with another sign or in other units."""
    lengths = [float(np.linalg.norm(values)) for values in (data.observed, data.predicted)]
    cosine = data.observed @ data.predicted / math.prod(lengths) if all(lengths) else 0.0
    if cosine < -0.7:
        return (
            "The data and the predictions have opposite signs: check the sign of each source, and "
            "whether the data are heads or drawdowns. "
        )
    if cosine > 0.7 and not 1 / 3 < (ratio := lengths[0] / lengths[1]) < 3:
        return f"The data are about {rounded(ratio)} times the predictions: check their units. "
    return ""

"""Errors that groups of data share, although the likelihood takes them to be independent."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.wording import near_text
from pdeinv.results.comparison import Comparison
from pdeinv.results.doubts import FALSE_ALARM, Cause, Flaw
from pdeinv.results.outliers import freedom

_LEAST_SHARE = 0.2  # of the residuals' variance; a weaker pattern changes the result little
_MOST_HALVINGS = 12


class _Grouping(NamedTuple):
    """`groups` numbers each datum's group from zero, and `describe` names one by its members."""

    groups: IntArray
    pattern: str
    describe: Callable[[IntArray], str]


def find_pattern(data: Comparison, noise_inferred: bool) -> Flaw | None:
    """An analysis of variance of the whitened residuals, for each way to group the data."""
    from scipy.special import chdtrc, fdtrc

    values, groupings = data.whitened.mean, list(_groupings(data))
    total, left, found = float(values @ values), freedom(data), []
    for grouping in groupings:
        sizes, sums = np.bincount(grouping.groups), np.bincount(grouping.groups, values)
        between, count = float(np.sum(sums**2 / sizes)), len(sizes)
        if left - count < 2:
            continue
        within = max((total - between) / (left - count), 1e-12)
        chance = fdtrc(count, left - count, between / count / within)
        if not noise_inferred:  # it must then stand out from the stated noise
            chance = max(chance * (within > 1), chdtrc(count, between))
        # A pattern far below the noise does no harm.
        share = (between - count * within) / max(total, len(values))
        if chance < FALSE_ALARM / len(groupings) and share > _LEAST_SHARE:
            found.append((chance, count, grouping, sums / np.sqrt(sizes)))
    if not found:
        return None
    *_, grouping, scores = min(found, key=lambda entry: entry[:2])
    members = np.flatnonzero(grouping.groups == (worst := np.abs(scores).argmax()))
    advice = (
        f"{grouping.describe(members)} lie {'above' if scores[worst] > 0 else 'below'} their "
        f"predictions. {_remedy(data)}"
    )
    return Flaw(Cause.PATTERN, f"the residuals have a pattern: {grouping.pattern}", advice)


def _remedy(data: Comparison) -> str:
    if not data.in_time:
        return (
            "Either the model lacks something, such as a source or the right boundary value, or "
            "the errors are shared: then give their covariance, or the uncertainty is too small."
        )
    lacks = "The model lacks something, such as leakage, a boundary or a change of rate"
    if not data.independent:
        return f"{lacks}; or curve_sd is too small, or curve_length too long: infer them."
    return (
        f"{lacks}. Add that, or allow for it with curve_sd (in Python, likelihoods.Curves). As it "
        "is, each reading counts as new evidence, and the uncertainty is too small."
    )


def _groupings(data: Comparison) -> Iterator[_Grouping]:
    count = len(data.numbers)
    yield _Grouping(np.zeros(count, dtype=int), "they lean to one side", lambda _: "Most data")
    for key, column in data.notes.names.items():
        groups: IntArray
        names, groups = np.unique(np.array(column)[data.numbers], return_inverse=True)
        if 1 < len(names) <= count / 2:
            yield _Grouping(
                groups,
                f"those of the same {key} are alike",
                lambda members, key=key, named=names[groups]: (  # type: ignore[misc]
                    f"The data of {key} {named[members[0]]}"
                ),
            )
    if data.in_time:
        yield from _stretches(data)
    if data.sensors is not None and np.isfinite(points := data.sensors[data.numbers]).all():
        for groups in _neighbours(points):
            yield _Grouping(
                groups,
                "those of neighbouring sensors are alike",
                lambda members: f"The data around {near_text(points[members].mean(axis=0))}",
            )
    for groups in _halvings(np.arange(count, dtype=float)[:, None]):
        yield _Grouping(
            groups,
            "those that follow one another are alike",
            lambda members: f"The data from {data.label(members[0])} to {data.label(members[-1])}",
        )


def _stretches(data: Comparison) -> Iterator[_Grouping]:
    """Each curve, then its halves, its quarters and so on, in whatever order the rows come."""
    assert data.times is not None
    columns = [data.notes.names[key] for key in ("test", "name") if key in data.notes.names]
    labels = np.array(columns or [[""] * len(data.times)]).T[data.numbers]
    curves, times = np.unique(labels, axis=0, return_inverse=True)[1], data.times[data.numbers]
    order, sizes = np.lexsort((times, curves)), np.bincount(curves)
    shares = (np.argsort(order) - (np.cumsum(sizes) - sizes)[curves] + 0.5) / sizes[curves]

    def describe(members: IntArray) -> str:
        first, last = members[times[members].argmin()], times[members].max()
        return f"The readings at times {times[first]:.3g} to {last:.3g}, from {data.label(first)},"

    for level in range(_MOST_HALVINGS):
        groups = np.unique(((curves + shares) * 2**level).astype(int), return_inverse=True)[1]
        if groups.max() >= len(groups) / 2:
            return
        yield _Grouping(groups, "those along a curve are alike", describe)


def _neighbours(points: Array) -> Iterator[IntArray]:
    """`_halvings` that keep the readings of one sensor together."""
    _, first, sensors = np.unique(points, axis=0, return_index=True, return_inverse=True)
    first, sensors = np.sort(first), np.argsort(np.argsort(first))[sensors]  # in the data's order
    yield from (groups[sensors] for groups in _halvings(points[first]))
    if 1 < len(first) <= len(points) / 2:
        yield sensors


def _halvings(points: Array) -> Iterator[IntArray]:
    """Ever smaller groups of neighbours, down to pairs. Each is cut across the widest axis."""
    groups = np.zeros(len(points), dtype=int)
    for _ in range(min(len(points).bit_length() - 2, _MOST_HALVINGS)):
        sizes = np.bincount(groups)
        offsets = [axis - (np.bincount(groups, axis) / sizes)[groups] for axis in points.T]
        widest = np.argmax([np.bincount(groups, axis**2) for axis in offsets], axis=0)
        order = np.lexsort((np.array(offsets)[widest[groups], np.arange(len(points))], groups))
        places = np.arange(len(points)) - (np.cumsum(sizes) - sizes)[groups[order]]
        halves = 2 * groups[order] + (places >= sizes[groups[order]] // 2)
        groups = halves[np.argsort(order)]
        yield groups

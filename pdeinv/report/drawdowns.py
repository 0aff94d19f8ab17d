"""Curves of drawdown against the logarithm of time."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.errors import InputError, unknown_name
from pdeinv.report import style
from pdeinv.results.comparison import Comparison, compare
from pdeinv.results.verdict import Results

PANEL_SIZE = (3.4, 2.6)
LEGEND = (
    "Dots are readings, and the line is the posterior mean. The dark band holds two standard "
    "deviations of the true drawdown, and the pale band those of a reading, with its errors."
)
_MOST_CURVES, _MOST_DOTS, _ACROSS = 6, 300, 3
_SHALLOW = 0.33  # of a panel's deepest curve; anything less would be squeezed flat


class Curve(NamedTuple):
    """The readings of one well in one test, in the order of their `times`."""

    test: str
    well: str
    times: Any
    data: Comparison

    @property
    def depth(self) -> float:
        """How much of an axis it takes, with its errors."""
        noise = 0.0 if self.data.noise is None else self.data.noise
        return float(np.max(np.abs(self.data.observed) + 2 * noise)) or 1e-300


def has_curves(run: Results) -> bool:
    return run.times is not None and run.data is not None and run.times.shape == run.data.shape


def drawdowns(
    run: Results, *, test: str | None = None, well: str | None = None, ax: Any = None
) -> Any:
    """The readings of pumping tests against log time, with two bands. Returns the figure.

    The dark band holds two standard deviations of the true drawdown, and the pale one those of a
    reading. Each test gets a panel, or each well if there are fewer of those. Further panels take
    curves that are much shallower, and the recovery.

    Args:
        test, well: Draw only the curves of this test, or of this well.
        ax: Draw all the chosen curves on this one axis.
    """
    curves = _curves(run, test, well)
    if ax is not None:
        _draw(run, curves, "Drawdown", False, ax)
        return ax.figure
    from matplotlib import pyplot

    drawn = list(panels(run, curves))
    across, down = min(len(drawn), _ACROSS), -(-len(drawn) // _ACROSS)
    figure = pyplot.figure(figsize=np.multiply(PANEL_SIZE, (across, down)) * 1.25)
    figure.set_layout_engine("constrained")
    for number, draw in enumerate(drawn, start=1):
        draw(ax=figure.add_subplot(down, across, number))
    return figure


def _curves(run: Results, test: str | None = None, well: str | None = None) -> list[Curve]:
    if not has_curves(run):
        raise InputError("The run has no curves of drawdown: its model is not of pumping tests.")
    data, columns = compare(run), run.model_notes.readings
    times = np.asarray(run.times)[data.numbers]
    members: dict[tuple[str, str], list[int]] = {}
    for index in np.argsort(times, kind="stable"):
        if times[index] > 0:
            key = columns["test"][data.numbers[index]], columns["name"][data.numbers[index]]
            members.setdefault(key, []).append(index)
    keys = sorted(members, key=lambda key: min(members[key]))
    for place, (kind, chosen) in enumerate([("test", test), ("well", well)]):
        known = dict.fromkeys(key[place] for key in keys)
        if chosen is not None and str(chosen) not in known:
            raise unknown_name(kind, chosen, known)
        keys = [key for key in keys if chosen is None or key[place] == str(chosen)]
    return [Curve(*key, times[members[key]], data.only(members[key])) for key in keys]


def panels(run: Results, curves: Sequence[Curve] | None = None) -> Iterator[Any]:
    """For each panel, a function that draws it on `ax`."""
    curves = _curves(run) if curves is None else curves
    by_well = len({curve.well for curve in curves}) < len({curve.test for curve in curves})
    groups: dict[str, list[Curve]] = {}
    for curve in curves:
        groups.setdefault(f"Well {curve.well}" if by_well else f"Test {curve.test}", []).append(
            curve
        )
    stops = run.model_notes.stops
    for title, group in groups.items():
        parts = _alike(sorted(group, key=lambda curve: -curve.depth))
        for number, part in enumerate(parts, start=1):
            named = title + f" ({number} of {len(parts)})" * (len(parts) > 1)
            yield partial(_draw, run, part, named, False, by_well=by_well)
            # On the test's own clock, the whole recovery is a sliver at the right.
            late = [(c, c.times > stops[c.test]) for c in part if c.test in stops]
            if recovery := [
                c._replace(times=c.times[kept] - stops[c.test], data=c.data.only(kept))
                for c, kept in late
                if kept.sum() > 1
            ]:
                yield partial(_draw, run, recovery, f"{named}: recovery", True, by_well=by_well)


def _alike(curves: list[Curve]) -> list[list[Curve]]:
    """Curves, deepest first, in groups that can share an axis. They part at the widest gaps."""
    depths = np.array([curve.depth for curve in curves])
    if depths[-1] < _SHALLOW * depths[0]:
        cut = int((depths[1:] / depths[:-1]).argmin()) + 1
    elif len(curves) > _MOST_CURVES:
        cut = len(curves) // -(-len(curves) // _MOST_CURVES)
    else:
        return [curves]
    return _alike(curves[:cut]) + _alike(curves[cut:])


def _draw(
    run: Results, curves: Sequence[Curve], title: str, recovery: bool, ax: Any, by_well: Any = None
) -> None:
    notes, names = run.model_notes, []
    faint = len(curves) ** -0.7  # or overlapping bands would hide the readings
    for number, (test, well, times, data) in enumerate(curves):
        colour, kept = style.colour(number), slice(None, None, -(-len(times) // _MOST_DOTS))
        wide = np.hypot(data.spread, 0.0 if data.noise is None else data.noise)
        for sd, alpha in ((wide, 0.16 * faint), (data.spread, 0.45 * faint)):
            fill, width = (ax.fill_between, 0) if len(times) > 1 else (ax.vlines, 4)
            ends = data.predicted - 2 * sd, data.predicted + 2 * sd
            fill(times, *ends, color=colour, alpha=alpha, lw=width)
        ax.plot(times, data.predicted, color=colour, lw=0.8)
        ax.plot(times[kept], data.observed[kept], "o", color=colour, ms=2.6, mew=0, zorder=3)
        name = test if by_well else well
        if by_well is None and len({curve.test for curve in curves}) > 1:
            name = f"{well} in {test}"
        name += " (pumped)" * (well in notes.pumped.get(test, ()))
        names.append((name, colour))
    ax.set_xscale("log")
    x = notes.label("time since the pump stopped" if recovery else "time", "time")
    style.graph(ax, title, x, notes.label("drawdown"))
    _name_curves(ax, names)


def _name_curves(ax: Any, names: list[tuple[str, str]]) -> None:
    """Beside the axis, where they hide no reading."""
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], color=colour, marker="o", ms=3, lw=1) for _, colour in names]
    look = {"frameon": False, "fontsize": "small", "handlelength": 1.0, "handletextpad": 0.4}
    labels = [name.replace(" (pumped)", "\n(pumped)") for name, _ in names]
    legend = ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), **look)
    legend.borderaxespad = legend.borderpad = 0.1
    for text in legend.get_texts():
        text.set_parse_math(False)

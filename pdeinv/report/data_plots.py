"""Predicted against observed data."""

from typing import Any

import numpy as np

from pdeinv.core.data_notes import own_sensors
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.report import maps, style
from pdeinv.report.statistics import value_range
from pdeinv.results.comparison import Comparison, compare
from pdeinv.results.verdict import Results

_KINDS = ("sequence", "histogram", "map")
_MOST_POINTS, _MOST_BARS = 20_000, 500


def _markers(count: int) -> tuple[slice, dict[str, Any]]:
    size = float(np.clip(40 / np.sqrt(count), 1.2, 4))
    look = {"ls": "", "marker": "o", "ms": size, "mew": 0, "color": style.BLUE, "alpha": 0.85}
    return slice(None, None, -(-count // _MOST_POINTS)), look


def kinds_of_data(run: Results) -> dict[str, Any]:
    """Where each starts and stops among the data, if several are joined."""
    return run.fit_record.notes.kinds


def fit(run: Results, *, data: str | None = None, ax: Any = None) -> Any:
    """The posterior mean of each prediction against its datum. Returns the axis.

    The bars reach two standard deviations of the prediction and the noise together.

    Args:
        data: Which of several kinds of data, by its name. By default the first.
    """
    kinds, compared, title = kinds_of_data(run), compare(run), "Predicted against observed"
    if data is not None and data not in kinds:
        raise unknown_name("kind of data", data, kinds)
    if kinds:  # their units differ
        start, stop = kinds[data := data or next(iter(kinds))]
        compared = compared.only((start <= compared.numbers) & (compared.numbers < stop))
        title += f": {data}"
    return _draw_fit(compared, title, style.axis(ax))


def _draw_fit(data: Comparison, title: str, ax: Any) -> Any:
    kept, look = _markers(len(data.numbers))
    ends = value_range([data.observed, data.predicted])
    ax.plot(ends, ends, color=style.GREY, lw=1)
    if len(data.numbers) <= _MOST_BARS:
        reach = 2 * np.hypot(data.spread, 0.0 if data.noise is None else data.noise)
        low, high = data.predicted - reach, data.predicted + reach
        ax.vlines(data.observed, low, high, color=style.BLUE, alpha=0.3, lw=1)
    ax.plot(data.observed[kept], data.predicted[kept], **look)
    ax.locator_params(nbins=5)
    return style.graph(ax, title, "observed", "predicted")


def residuals(run: Results, kind: str = "sequence", *, ax: Any = None) -> Any:
    """Observed minus predicted, in standard deviations of the noise. Returns the axis.

    Errors that the likelihood takes to be shared are removed first, by whitening.

    Args:
        kind: "sequence" in the data's order; "histogram", beside the normal density; or "map",
            if each datum has a sensor of its own in two or three dimensions.
    """
    if kind not in _KINDS:
        raise unknown_name("kind of plot", kind, _KINDS)
    data = compare(run)
    if kind == "map" and not has_map(run):
        raise InputError("A map of residuals needs one sensor for each datum, in 2D or 3D.")
    values, scaled, ax = data.residuals, data.noise is not None, style.axis(ax)
    unit = "residual / noise sd" if scaled else "residual"
    if not data.independent:
        values, unit = data.whitened.mean, "whitened residual"
    reach = max(float(np.abs(values).max()), 3.0 * scaled) or 1.0
    if kind == "map":
        from matplotlib.colors import Normalize

        assert run.sensors is not None
        placed = np.isfinite(points := run.sensors[data.numbers]).all(axis=1)
        points, values = points[placed], values[placed]
        artist, axes = maps.dots(ax, points, values, "RdBu_r", Normalize(-reach, reach))
        maps.frame(ax, np.array([points.min(0), points.max(0)]), axes, "Residuals at the sensors")
        maps.colour_bar(ax, artist).set_label(unit)
        ax.margins(0.1)
        ax.set_facecolor(style.PALE)
        return ax
    if kind == "histogram":
        bins = int(np.clip(2 * np.sqrt(len(values)), 9, 61)) | 1
        heights, edges = np.histogram(values, bins, (-reach, reach), density=True)
        ax.stairs(heights, edges, fill=True, color=style.BLUE, alpha=0.85, label="residuals")
        if scaled:
            x = np.linspace(-min(reach, 5), min(reach, 5), 200)
            normal = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
            ax.plot(x, normal, color=style.ORANGE, lw=1.6, label="noise alone")
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
        return style.graph(ax, "Distribution of the residuals", unit)
    kept, look = _markers(len(values))
    shown = np.union1d(np.arange(len(values))[kept], np.argsort(np.abs(values))[-100:])
    if scaled:
        ax.axhspan(-2, 2, color=style.PALE, lw=0)
    ax.axhline(0, color=style.GREY, lw=1)
    ax.plot(data.numbers[shown] + 1, values[shown], **look)
    ax.set_ylim(-1.08 * reach, 1.08 * reach)
    ax.locator_params(axis="x", nbins=6, integer=True)
    return style.graph(ax, "Residuals in the data's order", "datum", unit)


def has_map(run: Results) -> bool:
    if run.data is None or (sensors := own_sensors(run.sensors, run.data.size)) is None:
        return False
    return sensors.shape[1] > 1 and bool(np.isfinite(sensors[:, 0] + run.data.ravel()).any())

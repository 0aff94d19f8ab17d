"""The picture of a cross-validation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.core.arrays import BoolArray
from pdeinv.report import style
from pdeinv.report.statistics import value_range

_MOST_BARS, _MOST_SENSORS = 500, 15


def draw_validation(
    figure: Any, data: Mapping[str, Any], unreliable: BoolArray, sensors: Mapping[str, Any], by: str
) -> None:
    """From a `Validation`'s tables: a panel for each part of the data, and the worst sensors."""
    parts = list(dict.fromkeys(data["part"]))
    figure.set(size_inches=(3.8 * (len(parts) + 1), 3.8), layout_engine="constrained")
    figure.suptitle(f"Each {by} predicted from the other data", parse_math=False)
    *panels, last = figure.subplots(1, len(parts) + 1)
    for ax, part in zip(panels, parts, strict=True):
        rows = data["part"] == part
        _draw_part(ax, {key: column[rows] for key, column in data.items()}, unreliable[rows])
        style.graph(ax, part, "measured", "predicted, with its 90% interval")
    names, sizes = (sensors[key][:_MOST_SENSORS] for key in ("name", "rms_standardised"))
    last.barh(-np.arange(len(sizes)), sizes, color=style.BLUE)
    last.set_yticks(-np.arange(len(sizes)), names, parse_math=False)
    last.axvline(1, color=style.INK, lw=1)
    style.graph(last, "worst sensors", "RMS error in predicted standard deviations")


def _draw_part(ax: Any, data: Mapping[str, Any], unreliable: BoolArray) -> None:
    value, mean, low, high = (data[key] for key in ("value", "mean", "q05", "q95"))
    ends, inside = value_range([value, mean]), (low <= value) & (value <= high)
    ax.plot(ends, ends, color=style.GREY, lw=1)
    for label, colour, rows in [
        ("inside", style.BLUE, inside & ~unreliable),
        ("outside", style.ORANGE, ~inside & ~unreliable),
        ("unreliable", style.GREY, unreliable),
    ]:
        if rows.any():
            if len(value) <= _MOST_BARS:
                ax.vlines(value[rows], low[rows], high[rows], color=colour, alpha=0.25, lw=1)
            ax.plot(value[rows], mean[rows], "o", ms=3, mew=0, color=colour, label=label)
    ax.locator_params(nbins=5)

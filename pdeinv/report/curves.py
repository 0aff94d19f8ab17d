"""Fields in one dimension, and lists of numbers without a place."""

from typing import Any

import numpy as np

from pdeinv.report import style
from pdeinv.report.scene import Scene, dimension
from pdeinv.report.statistics import Statistic

_FEW_ENTRIES, _MOST_POINTS = 40, 20_000


def draw_curve(
    ax: Any, scene: Scene, shown: Statistic, band: bool, limits: Any = None, sensors: bool = True
) -> None:
    """With `band`, two standard deviations to each side, and the truth. Curves may be overlaid."""
    summary, points = shown.summary, shown.summary.positions
    x = np.arange(len(shown.values)) if points is None else points[:, 0]
    order = np.argsort(x, kind="stable")
    if summary.mesh is not None:
        low, high = scene.bounds(summary.mesh)[:, 0]
        ax.set_xlim(low, high)
        first, last = np.searchsorted(x[order], [low, high])
        order = order[max(first - 1, 0) : last + 1]
    order = order[:: -(-len(order) // _MOST_POINTS)]
    x, y, cellwise = x[order], shown.values[order], summary.location == "cells"
    if cellwise and summary.mesh is not None:  # flat over each cell, from end to end
        x = np.sort(summary.mesh.points[summary.mesh.cells[order], 0], axis=1).ravel()
        order = np.repeat(order, 2)
        y = shown.values[order]

    separate = points is None and len(x) <= _FEW_ENTRIES
    look: dict[str, Any] = {"ls": "", "marker": "o", "ms": 4} if separate else {"lw": 1.3}
    colour = style.colour(sum(line.get_gid() == "field" for line in ax.lines))
    name = "mean" if band else None
    if shown.statistic == "probability":
        name = shown.title.rpartition(" ")[2]
    ax.plot(x, y, color=colour, gid="field", label=name, **look)
    if band:
        spread = 2 * shown.part(summary.sd)[order]
        fill = ax.vlines if separate else ax.fill_between
        fill(x, y - spread, y + spread, color=colour, alpha=0.25, lw=4 * separate, label="± 2 sd")
        if summary.truth is not None:
            look = {"ls": "", "marker": "x"} if separate else {"ls": "--", "lw": 1.1}
            ax.plot(x, shown.part(summary.truth)[order], color=style.INK, label="truth", **look)

    marks = scene.sensors
    on_line = summary.mesh is not None and dimension(summary.mesh) == 1
    if sensors and on_line and marks is not None and marks.shape[1:] == (1,) and len(marks):
        look = {"ls": "", "marker": "|", "color": style.GREY, "ms": 9, "label": "sensors"}
        ax.plot(marks[:, 0], np.zeros(len(marks)), transform=ax.get_xaxis_transform(), **look)
    if points is None:
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.set_xlim(-0.5, len(shown.values) - 0.5)
    if limits is not None:
        ax.set_ylim(limits)
    across = "entry" if points is None else scene.notes.label("x", "length")
    style.graph(ax, shown.title, across, shown.label)

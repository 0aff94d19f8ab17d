"""The map and the ranking of candidate sensors."""

from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.report import style
from pdeinv.report.maps import colour_bar, dots, frame
from pdeinv.report.marks import mark
from pdeinv.report.raster import Raster
from pdeinv.report.scene import Scene, fills_space

_RANKED, _PIXELS = 15, 400
_SHARE = "variance removed (%)"


class Rated(NamedTuple):
    """The candidates, each once: their `shares` of the variance of a `quantity`, and `errors`."""

    scene: Scene
    quantity: str
    labels: list[str]
    points: Array | None
    shares: Array
    errors: Array
    chosen: IntArray


def _map(ax: Any, rated: Rated, points: Array) -> None:
    """On a line it is a curve. In three dimensions it looks along the thinnest axis."""
    from matplotlib import colors

    scene, percent = rated.scene, 100 * rated.shares
    title = f"What one more sensor tells of {rated.quantity}"
    if points.shape[1] == 1:
        ax.errorbar(points[:, 0], percent, 100 * rated.errors, fmt=".", color=style.BLUE, lw=0.7)
        style.graph(ax, title, "x", _SHARE)
        return _number(ax, np.column_stack([points, percent])[rated.chosen])
    rising, norm = np.argsort(percent), colors.Normalize(0, percent.max() or 1)
    artist, axes = dots(ax, points[rising], percent[rising], "viridis", norm)  # the best on top
    artist.set(clip_on=False, zorder=3)
    domain, corners = scene.domain, points
    if domain is not None and domain.points.shape[1] == points.shape[1]:
        corners = np.vstack([points, domain.frame])
    margin = np.ptp(corners, axis=0).max() / 40 or 1.0
    bounds = np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin])
    if domain is not None and fills_space(domain) and domain.points.shape[1] == 2 == len(bounds.T):
        inside = Raster(domain, bounds, np.full(2, _PIXELS)).image(
            np.zeros(len(domain.cells)), "cells"
        )
        ax.imshow(inside, colors.ListedColormap([style.PALE]), extent=bounds.T.ravel())
    frame(ax, bounds, axes, title, scene.notes.unit("length"))
    mark(ax, scene, bounds, axes, None)
    colour_bar(ax, artist).set_label(_SHARE, size="small")
    return _number(ax, points[rated.chosen][:, axes])


def _number(ax: Any, places: Array) -> None:
    ring = {"ls": "", "marker": "o", "ms": 13, "mfc": "none", "mec": style.ORANGE, "mew": 1.8}
    ax.plot(*places.T, clip_on=False, scalex=False, scaley=False, zorder=6, **ring)
    look = {"color": "white", "weight": "bold", "textcoords": "offset points", "zorder": 7}
    look |= {"bbox": {"boxstyle": "round,pad=0.2", "fc": style.ORANGE, "ec": "none"}}
    for order, place in enumerate(places, start=1):
        ax.annotate(str(order), place, (-14, -14), annotation_clip=False, **look)


def _ranking(ax: Any, rated: Rated) -> None:
    """The best candidates one by one, and the chosen ones wherever they rank."""
    ranked = np.argsort(-rated.shares, kind="stable")
    chosen = rated.chosen.tolist()[:_RANKED]
    shown = [c for rank, c in enumerate(ranked.tolist()) if rank < _RANKED or c in chosen]
    colours = [style.ORANGE if c in chosen else style.BLUE for c in shown]
    bars, look = np.arange(len(shown)), {"lw": 0.8, "ecolor": style.INK}
    ax.barh(
        bars,
        100 * rated.shares[shown],
        xerr=100 * rated.errors[shown],
        color=colours,
        error_kw=look,
    )
    orders = {c: f"{order}: " for order, c in enumerate(chosen, start=1)}
    ax.set_yticks(bars, [orders.get(c, "") + rated.labels[c][:40] for c in shown], parse_math=False)
    ax.set(ylim=(len(shown) - 0.4, -0.6), xlim=(0, None))
    style.graph(ax, "The best, each by itself", f"{_SHARE}, ± Monte Carlo error")


def draw_suggestion(figure: Any, rated: Rated) -> None:
    """The map, if the candidates have places, and their ranking."""
    figure.set(size_inches=(6 if rated.points is None else 10, 4.4), layout_engine="constrained")
    if rated.points is None:
        _ranking(figure.subplots(), rated)
    else:
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        _map(left, rated, rated.points)
        _ranking(right, rated)

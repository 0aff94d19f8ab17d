"""Fields in two and three dimensions, as coloured maps with the sensors on them."""

from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.report import style
from pdeinv.report.scene import AXES, Cut, Scene, class_numbers, fills_space
from pdeinv.report.statistics import Statistic, palette

_MOST_DOTS, _MOST_NUMBERED = 20_000, 32
_MOST_SLENDER = 6
_NEAR_PLANE = 0.1  # of the domain's thickness


def visible(scene: Scene, shown: Statistic, plane: Any = "z") -> Array:
    """The values that a picture of this statistic shows."""
    mesh = shown.summary.mesh
    if mesh is None or mesh.points.shape[1] == 1 or not fills_space(mesh):
        return shown.values
    return scene.image(shown.summary, shown.values, scene.cut(mesh, plane))


def draw_map(
    ax: Any,
    scene: Scene,
    shown: Statistic,
    plane: Any = "z",
    limits: Any = None,
    cmap: Any = None,
    colorbar: bool = True,
    sensors: bool = True,
) -> None:
    from matplotlib import colors

    mesh, values, title = shown.summary.mesh, visible(scene, shown, plane), shown.title
    cmap, norm = palette(shown, values, limits, cmap)
    classes = None if shown.classes is None else np.unique(shown.classes)
    if classes is not None:  # each keeps the colour that its value has in the mean's picture
        values = np.where(np.isnan(values), np.nan, class_numbers(classes, values))
        cmap = colors.ListedColormap(cmap(norm(classes)))
        norm = colors.Normalize(-0.5, len(classes) - 0.5)

    cut = None
    if mesh is not None and fills_space(mesh):
        cut, bounds = scene.cut(mesh, plane), scene.bounds(mesh)
        axes = [number for number in range(bounds.shape[1]) if cut is None or number != cut[0]]
        extent = bounds[:, axes].T.ravel()
        artist = ax.imshow(values, cmap, norm, origin="lower", extent=extent)
        artist.set_interpolation_stage("rgba")
        title += "" if cut is None else f", at {AXES[cut[0]]} = {cut[1]:.7g}"
    else:
        points = shown.summary.positions
        assert points is not None
        bounds = np.array([points.min(axis=0), points.max(axis=0)])
        artist, axes = dots(ax, points, values, cmap, norm)
    frame(ax, bounds, axes, title)
    if sensors:
        _mark(ax, scene, bounds, axes, cut)
    if colorbar:
        bar = colour_bar(ax, artist)
        if classes is not None:
            step = -(-len(classes) // 12)
            bar.set_ticks(
                range(0, len(classes), step), labels=[f"{v:.4g}" for v in classes[::step]]
            )


def dots(ax: Any, points: Array, values: Array, cmap: Any, norm: Any) -> tuple[Any, list[int]]:
    """Values at points, seen along the axis on which the points spread least."""
    axes = sorted(np.argsort(-np.ptp(points[:, :3], axis=0), kind="stable")[:2])
    kept = slice(None, None, -(-len(points) // _MOST_DOTS))
    size = float(np.clip(12_000 / len(points), 2, 70))
    x, y = points[kept, axes].T
    edge = 0.4 * (size > 30)
    artist = ax.scatter(x, y, size, values[kept], cmap=cmap, norm=norm, lw=edge, ec=style.INK)
    return artist, axes


def frame(ax: Any, bounds: Array, axes: list[int], title: str) -> None:
    """True proportions unless the domain is a sliver, and coordinates written out in full."""
    width, height = np.ptp(bounds[:, axes], axis=0)
    if max(width, height) < _MOST_SLENDER * min(width, height):
        ax.set_aspect("equal")
    else:
        ax.set_aspect("auto")
    style.label(ax, title, *(AXES[number] for number in axes if bounds.shape[1] > 2))
    long_numbers = np.abs(bounds[:, axes]).max() >= 1e4
    ax.locator_params(nbins=3 if long_numbers else 4)
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    if long_numbers:
        ax.locator_params(axis="y", nbins=2, min_n_ticks=1)
        ax.tick_params(axis="y", labelrotation=90)
        for text in ax.get_yticklabels():
            text.set_verticalalignment("center")
    ax.spines[:].set_visible(False)


def colour_bar(ax: Any, artist: Any) -> Any:
    from matplotlib import colors, ticker

    bar = ax.figure.colorbar(artist, cax=ax.inset_axes((1.05, 0, 0.045, 1)))
    bar.outline.set_visible(False)
    if isinstance(artist.norm, colors.LogNorm):
        decades = np.ptp(np.log10(artist.get_clim()))
        bar.locator = ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,), numticks=8)
        bar.formatter = ticker.StrMethodFormatter("{x:g}")
        bar.minorticks_off()
    else:
        bar.locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        bar.formatter.set_powerlimits((-3, 4))
        bar.ax.yaxis.set_offset_position("left")
    return bar


def _mark(ax: Any, scene: Scene, bounds: Array, axes: list[int], cut: Cut) -> None:
    """Sensors as dots and electrodes as numbered discs; those far from a slice are faint."""
    for points, numbered in ((scene.sensors, False), (scene.electrodes, True)):
        if points is None or points.shape[1:] != bounds.shape[1:] or not len(points):
            continue
        points = points if numbered else np.unique(points, axis=0)
        near = np.ones(len(points), dtype=bool)
        if cut is not None:
            near = np.abs(points[:, cut[0]] - cut[1]) <= _NEAR_PLANE * np.ptp(bounds[:, cut[0]])
        numbered = numbered and near.sum() <= _MOST_NUMBERED
        size = 9.0 if numbered else float(np.clip(35 / np.sqrt(len(points)), 0.6, 4))
        look = {"ls": "", "marker": "o", "mfc": "white", "mec": style.INK, "clip_on": False}
        look |= {"mew": min(0.6, size / 6), "scalex": False, "scaley": False, "zorder": 4}
        if not near.all():
            ax.plot(*points[~near][:, axes].T, ms=min(size, 4) * 0.6, alpha=0.3, **look)
        if near.any():
            ax.plot(*points[near][:, axes].T, ms=size, **look)
        if numbered:
            ax.tick_params(pad=5)
            for number in np.flatnonzero(near):
                x, y = points[number, axes]
                place = {"ha": "center", "va": "center_baseline", "in_layout": False}
                ax.text(x, y, str(number + 1), size=5.5, color=style.INK, zorder=5, **place)

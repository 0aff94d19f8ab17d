"""Fields in two and three dimensions, as coloured maps with the sensors on them."""

from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.report import style
from pdeinv.report.marks import mark
from pdeinv.report.scene import AXES, Scene, class_numbers, fills_space
from pdeinv.report.statistics import Statistic, palette, value_range

_MOST_DOTS, _MOST_CELLS = 20_000, 50_000
_MOST_SLENDER = 6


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
        if shown.contours:
            _contours(ax, values, extent)
        title += "" if cut is None else f", at {AXES[cut[0]]} = {cut[1]:.7g}"
    else:
        points = shown.summary.positions
        assert points is not None
        bounds = np.array([points.min(axis=0), points.max(axis=0)])
        artist, axes = dots(ax, points, values, cmap, norm)
    frame(ax, bounds, axes, title, scene.notes.unit("length"))
    if sensors:
        mark(ax, scene, bounds, axes, cut)
    if colorbar:
        bar = colour_bar(ax, artist)
        bar.set_label(shown.label, size="small", labelpad=2, parse_math=False)
        if classes is not None:
            step = -(-len(classes) // 12)
            bar.set_ticks(
                range(0, len(classes), step), labels=[f"{v:.4g}" for v in classes[::step]]
            )


def _contours(ax: Any, image: Array, extent: Array) -> None:
    from matplotlib import ticker

    # Not up to the extremes, or the cone of one well would take all the lines.
    low, high = value_range([np.nanquantile(image, [0.002, 0.998])])
    levels = np.array(ticker.MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(low, high))
    if len(levels := levels[(np.nanmin(image) < levels) & (levels < np.nanmax(image))]):
        look = {"colors": style.INK, "linewidths": 0.5, "linestyles": "-"}
        lines = ax.contour(image, levels, origin="lower", extent=extent, **look)
        ax.clabel(lines, levels[::2], fmt=lambda level: f"{round(level, 12):.7g}", fontsize=6)


def draw_mesh(ax: Any, scene: Scene) -> None:
    """The cells of a plane domain within its window."""
    from matplotlib.collections import PolyCollection

    assert scene.domain is not None
    corners, bounds = scene.domain.points[scene.domain.cells], scene.domain.frame
    seen = ((corners.max(axis=1) > bounds[0]) & (corners.min(axis=1) < bounds[1])).all(axis=1)
    if seen.sum() <= _MOST_CELLS:
        ax.add_collection(PolyCollection(corners[seen], fc=style.PALE, ec=style.GREY, lw=0.3))
    ax.set(xlim=bounds[:, 0], ylim=bounds[:, 1])
    frame(ax, bounds, [0, 1], "The mesh around the sensors", scene.notes.unit("length"))
    mark(ax, scene, bounds, [0, 1], None)


def dots(ax: Any, points: Array, values: Array, cmap: Any, norm: Any) -> tuple[Any, list[int]]:
    """Values at points, seen along the axis on which the points spread least."""
    axes = sorted(np.argsort(-np.ptp(points[:, :3], axis=0), kind="stable")[:2])
    kept = slice(None, None, -(-len(points) // _MOST_DOTS))
    size = float(np.clip(12_000 / len(points), 2, 70))
    x, y = points[kept, axes].T
    edge = 0.4 * (size > 30)
    artist = ax.scatter(x, y, size, values[kept], cmap=cmap, norm=norm, lw=edge, ec=style.INK)
    return artist, axes


def frame(ax: Any, bounds: Array, axes: list[int], title: str, unit: str = "") -> None:
    """True proportions unless the domain is a sliver, and coordinates written out in full."""
    width, height = np.ptp(bounds[:, axes], axis=0)
    if max(width, height) < _MOST_SLENDER * min(width, height):
        ax.set_aspect("equal")
    else:
        ax.set_aspect("auto")
    names = [AXES[number] + f" ({unit})" * bool(unit) for number in axes]
    style.label(ax, title, *(names if unit or bounds.shape[1] > 2 else ()))
    long_numbers = np.abs(bounds[:, axes]).max() >= 1e4
    ax.locator_params(nbins=3 if long_numbers else 4)
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    if long_numbers:
        ax.locator_params(axis="y", nbins=2, min_n_ticks=1)
        if (ticks := ax.get_yticks())[ticks >= ax.get_ylim()[0]][0] < ax.get_ylim()[
            0
        ] + height / 20:
            ax.locator_params(axis="y", nbins=3, prune="lower")  # or it runs into that of x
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

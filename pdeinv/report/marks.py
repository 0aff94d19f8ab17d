"""Sensors, electrodes and wells on a map."""

from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.report import style
from pdeinv.report.scene import Cut, Scene

_MOST_NUMBERED = 32
_LETTER, _MOST_COVERED = 0.65, 0.3  # a letter's width over its height; the names' share of a map
_NEAR_PLANE = 0.1  # of the domain's thickness
_NAME_SIZE, _GAP = 6.5, 2.5  # in points


def mark(ax: Any, scene: Scene, bounds: Array, axes: list[int], cut: Cut) -> None:
    """Sensors as dots and electrodes as numbered discs; those far from a slice are faint."""
    sensors = scene.sensors
    if scene.wells and bounds.shape[1] == 2:
        wells = np.array(list(scene.wells.values()))
        inside = ((bounds[0] <= wells) & (wells <= bounds[1])).all(axis=1)
        _name(ax, np.array(list(scene.wells))[inside], wells[inside], bounds)
        alike = sensors is not None and sensors.shape[1:] == (2,)
        sensors = np.vstack([wells[inside], *([sensors] if alike else [])])  # type: ignore[list-item]
    for points, numbered in ((sensors, False), (scene.electrodes, True)):
        if points is None or points.shape[1:] != bounds.shape[1:] or not len(points):
            continue
        points = points if numbered else np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
        if not len(points):
            continue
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


def _name(ax: Any, names: Any, points: Array, bounds: Array) -> None:
    """Each name takes a corner beside its well that is free. With none free, it is left out."""
    from matplotlib import patheffects

    ax.apply_aspect()
    size = ax.get_window_extent().size * 72 / ax.figure.dpi
    if sum(map(len, names)) * _LETTER * _NAME_SIZE**2 > _MOST_COVERED * size.prod():
        return
    places = (points - bounds[0]) / (bounds[1] - bounds[0]) * size
    taken = [(place - 2, place + 2) for place in places]
    look = {"size": _NAME_SIZE, "color": style.INK, "zorder": 5, "parse_math": False}
    look |= {"path_effects": [patheffects.withStroke(linewidth=1.8, foreground="white")]}
    for name, point, place in zip(names, points, places, strict=True):
        for signs in np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)]):
            near = place + signs * _GAP
            low, high = np.sort(
                [near, near + signs * _NAME_SIZE * [_LETTER * len(name), 1]], axis=0
            )
            clear = not any((low < top).all() and (bottom < high).all() for bottom, top in taken)
            if clear and (low > -_GAP).all() and (high < size + _GAP).all():
                taken.append((low, high))
                ha, va = np.where(signs > 0, ["left", "bottom"], ["right", "top"])
                offset = {"xytext": signs * _GAP, "textcoords": "offset points"}
                ax.annotate(name, point, ha=ha, va=va, in_layout=False, **offset, **look)
                break

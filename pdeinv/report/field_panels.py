"""The pictures of one unknown field, on shared scales, and how they compare with its truth."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.core.protocols import FieldKey
from pdeinv.report.curves import draw_curve
from pdeinv.report.maps import draw_map, visible
from pdeinv.report.markup import Html, grid, picture, table, tag
from pdeinv.report.scene import AXES, Scene, dimension, fills_space, is_curve
from pdeinv.report.statistics import Statistic, statistic_of, value_range
from pdeinv.results.fields import FieldSummary

_DRAWS, _MOST_CLASSES, _FEW_NUMBERS = 4, 12, 12
_CURVE_SIZE = (5.0, 2.6)
_LATENT = "The latent field, before its transform"
_LEARNT = "How much of the prior's uncertainty is left"
_RELATIVE = (
    "The ratio of the posterior's standard deviation to the prior's is 1 where the data have "
    "taught nothing. Unlike the standard deviation itself, it is not lowered by large cells."
)
_SPREADS = ("sd", "relative_sd", "uncertainty", "probability")  # each has a scale of its own


def is_table(summary: FieldSummary) -> bool:
    """Whether it is only a few numbers."""
    return summary.mesh is None and summary.points is None and summary.mean.size <= _FEW_NUMBERS


def is_uniform(summary: FieldSummary) -> bool:
    """Whether it is one number, spread over a mesh."""
    alike = (np.ptp(a) <= 1e-12 * np.abs(a).max() for a in (summary.mean, summary.sd))
    return bool(summary.mesh and summary.truth is None and all(alike) and summary.sd.any())


def panels(scene: Scene, name: FieldKey) -> list[Html]:
    summary, latent = scene.fields[name], name.latent if name.transformed else None
    if is_table(summary):
        return [_numbers(scene, name)]
    if is_uniform(summary) and summary.classes is None:
        mean, sd = summary.mean.flat[0], summary.sd.flat[0]
        return [tag("p", f"It is the same everywhere: {mean:.4g} ± {sd:.2g} (one sd).")]
    if latent is not None and scene.fields[latent].mean.ndim > 1:
        latent = None  # those of a vector level set mean nothing one by one
    body = (_curves if is_curve(summary) else _maps)(scene, name, latent)
    if summary.mean.ndim > 1:
        body.append(tag("p", f"These show the first of {summary.mean.shape[1]} columns."))
    return body


def _statistics(scene: Scene, name: FieldKey) -> list[str]:
    return ["mean", "sd"] if scene.fields[name].truth is None else ["truth", "mean", "sd"]


def _numbers(scene: Scene, name: FieldKey) -> Html:
    statistics = _statistics(scene, name)
    columns = [getattr(scene.fields[name], statistic).ravel() for statistic in statistics]
    rows = [(i, *(f"{v:.4g}" for v in row)) for i, row in enumerate(zip(*columns, strict=True))]
    return table(("entry", *statistics), rows)


def _draws(scene: Scene, name: FieldKey) -> list[Statistic]:
    """Spread over all the chains."""
    count = len(scene.fields[name].draws)
    numbers = np.linspace(0, count - 1, min(count, _DRAWS)).round().astype(int)
    return [statistic_of(scene, name, "draw", number) for number in numbers]


def _probabilities(scene: Scene, name: FieldKey) -> list[Statistic]:
    """Of the classes that cover most, if there are many."""
    if (probability := scene.fields[name].probability) is None:
        return []
    largest = np.argsort(-probability.sum(axis=0))[:_MOST_CLASSES]
    return [statistic_of(scene, name, "probability", number) for number in sorted(largest)]


def curve_picture(
    scene: Scene, drawn: list[Statistic], band: bool = False, caption: str = ""
) -> Html:
    def draw(ax: Any) -> None:
        for shown in drawn:
            draw_curve(ax, scene, shown, band, sensors=shown is drawn[-1])

    return picture(draw, _CURVE_SIZE, caption)


def _curves(scene: Scene, name: FieldKey, latent: FieldKey | None) -> list[Html]:
    pictures = [curve_picture(scene, [statistic_of(scene, name, "mean")], band=True)]
    if draws := _draws(scene, name):
        pictures.append(curve_picture(scene, draws, caption="Draws from the posterior"))
    if probabilities := _probabilities(scene, name):
        pictures.append(
            curve_picture(scene, probabilities, caption="The probability of each value")
        )
    if latent is not None:
        pictures.append(curve_picture(scene, [statistic_of(scene, latent, "mean")], True, _LATENT))
    if _has_relative_sd(scene, name):
        pictures.append(
            curve_picture(scene, [statistic_of(scene, name, "relative_sd")], caption=_LEARNT)
        )
    return [grid("wide", pictures)]


def _has_relative_sd(scene: Scene, name: FieldKey) -> bool:
    return scene.fields[name.latent].relative_sd is not None


def _planes(scene: Scene, name: FieldKey) -> list[str]:
    mesh = scene.fields[name].mesh
    return list(AXES[::-1]) if mesh and dimension(mesh) == 3 and fills_space(mesh) else ["z"]


def _maps(scene: Scene, name: FieldKey, latent: FieldKey | None) -> list[Html]:
    statistics, probabilities = _statistics(scene, name), _probabilities(scene, name)
    if probabilities:
        statistics = [*statistics[:-2], "estimate", "uncertainty"]
    drawn = [statistic_of(scene, name, statistic) for statistic in statistics]
    draws = _draws(scene, name)
    planes = _planes(scene, name)
    limits = shared_limits(scene, [*drawn, *draws], planes)
    body = [side_by_side(scene, drawn, planes, limits)]
    if probabilities:
        body += [tag("h4", "Class probabilities"), side_by_side(scene, probabilities, ["z"])]
        drawn = [statistic_of(scene, name, statistic) for statistic in ("mean", "sd")]
        with suppress(InputError):
            drawn.append(statistic_of(scene, name, "thresholded_mean"))
        body += [tag("h4", "Other estimates"), side_by_side(scene, drawn, ["z"], limits)]
    if draws:
        draws = [draw._replace(title=f"Draw {i}") for i, draw in enumerate(draws, start=1)]
        body += [tag("h4", "Draws from the posterior"), side_by_side(scene, draws, ["z"], limits)]
    statistics = [] if latent is None else _statistics(scene, latent)
    statistics += ["relative_sd"] * _has_relative_sd(scene, name)
    if drawn := [statistic_of(scene, name.latent, statistic) for statistic in statistics]:
        body += [tag("h4", _LATENT if latent else _LEARNT), side_by_side(scene, drawn, ["z"])]
    if "relative_sd" in statistics:
        body.append(tag("p", _RELATIVE))
    return body


def shared_limits(scene: Scene, drawn: list[Statistic], planes: list[str]) -> tuple[float, float]:
    """One scale for the field's values, so that equal colours mean equal values."""
    valued = [shown for shown in drawn if shown.statistic not in _SPREADS]
    arrays = [
        np.array(value_range([visible(scene, shown, plane)]))
        for shown in valued
        for plane in (planes[:1] if shown.statistic == "draw" else planes)
    ]
    classes = drawn[0].summary.classes
    return value_range(arrays if classes is None else [*arrays, classes])


def side_by_side(
    scene: Scene, drawn: list[Statistic], planes: list[str], limits: Any = None, across: int = 0
) -> Html:
    scales = []
    for shown in drawn:
        if shown.statistic not in _SPREADS:
            scales.append(limits := limits or shared_limits(scene, drawn, planes))
        elif shown.statistic == "probability":
            scales.append((0.0, 1.0))
        else:
            scales.append((0.0, value_range([visible(scene, shown, p) for p in planes])[1]))
    kind, across = "wide" * (across == 2), across or (4 if len(drawn) % 4 == 0 else 3)
    pictures = []
    for plane in planes:
        size, box = map_layout(scene, drawn[0].summary, plane, 10.2 / across)
        for shown, scale in zip(drawn, scales, strict=True):
            draw = partial(draw_map, scene=scene, shown=shown, plane=plane, limits=scale)
            pictures.append(picture(draw, size, box=box))
    return grid(kind or f"across{2 if len(drawn) == 2 and len(planes) > 1 else across}", pictures)


def map_layout(scene: Scene, summary: FieldSummary, plane: str, width: float) -> tuple[Any, Any]:
    """The size of a map's picture and the box of its axis, in inches, the same for all in a row."""
    shape, mesh = 1.0, summary.mesh
    if mesh is not None and fills_space(mesh):
        sides, cut = np.ptp(scene.bounds(mesh), axis=0), scene.cut(mesh, plane)
        across, up = sides if cut is None else np.delete(sides, cut[0])
        shape = float(np.clip(up / across, 0.35, 1.4))
    points = summary.points if mesh is None else mesh.points
    notes = scene.notes
    labels = 0.16 * ((points is not None and points.shape[-1] > 2) or "length" in notes.units)
    left, bottom = 0.43 + labels, 0.24 + labels
    right = 0.42 + 0.2 * bool(notes.field_name or notes.state_name)
    inner = (width - left - right) / 1.1  # the colour bar, and its numbers
    return (width, inner * shape + bottom + 0.17), (left, bottom, inner, inner * shape)


def seen(scene: Scene, name: FieldKey, statistic: str) -> Array:
    """The values in a statistic's pictures; on a mesh, each stands for an equal area."""
    shown = statistic_of(scene, name, statistic)
    values = np.concatenate([visible(scene, shown, p).ravel() for p in _planes(scene, name)])
    return values[~np.isnan(values)]


def extent(scene: Scene, name: FieldKey) -> str:
    """What `seen` covers."""
    if len(_planes(scene, name)) > 1:
        return "slices"
    summary = scene.fields[name]
    if summary.mesh and scene.frame(summary.mesh).window is not None:
        return "mapped area"
    return "domain" if summary.mesh and not is_curve(summary) else summary.location

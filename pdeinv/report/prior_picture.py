"""A sheet of draws from a prior, to look at before sampling."""

from collections.abc import Sequence
from itertools import batched
from typing import Any

from pdeinv.core.arrays import Theta
from pdeinv.report.curves import draw_curve
from pdeinv.report.field_panels import map_layout, shared_limits
from pdeinv.report.maps import draw_map
from pdeinv.report.scene import Scene, is_curve
from pdeinv.report.statistics import statistic_of
from pdeinv.results.fields import unknowns

DRAWS, _ACROSS, _WIDTH = 6, 3, 3.6


def draw_prior_sheet(scene: Scene, thetas: Sequence[Theta], figure: Any) -> None:
    """Draw a scene of `DRAWS` draws, each under the values of its hyperparameters."""
    values = [[f"{k} = {v:.3g}" for k, v in theta.items()] for theta in thetas]
    titles = ["\n".join(map(", ".join, batched(own, 2))) for own in values]
    listed = unknowns(scene.fields)
    height = map_layout(scene, scene.fields[listed[0]], "z", _WIDTH)[0][1] + 0.3
    height += 0.17 * titles[0].count("\n")
    rows = DRAWS // _ACROSS
    figure.set(
        size_inches=(_ACROSS * _WIDTH, len(listed) * (rows * height + 0.3)),
        layout_engine="constrained",
    )
    sheets = figure.subfigures(len(listed), squeeze=False).flat
    for sheet, name in zip(sheets, listed, strict=True):
        title = "Draws from the prior" + f" of {name.part}" * bool(name.part)
        sheet.suptitle(title, parse_math=False)
        drawn = [
            statistic_of(scene, name, "draw", i)._replace(title=t) for i, t in enumerate(titles)
        ]
        limits = shared_limits(scene, drawn, ["z"])
        for ax, shown in zip(sheet.subplots(rows, _ACROSS).flat, drawn, strict=True):
            if is_curve(shown.summary):
                draw_curve(ax, scene, shown, False, limits)
            else:
                draw_map(ax, scene, shown, limits=limits)

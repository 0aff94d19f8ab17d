"""A sheet of draws from a prior, to look at before sampling."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pdeinv.errors import InputError, StorageError
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import on_root
from pdeinv.prior_draws import draw_prior
from pdeinv.report.curves import draw_curve
from pdeinv.report.field_panels import map_layout, shared_limits, unknowns
from pdeinv.report.layers import layer
from pdeinv.report.maps import draw_map
from pdeinv.report.scene import Scene, is_curve, scene_of_fields
from pdeinv.report.style import own_settings

_DRAWS, _ACROSS, _WIDTH = 6, 3, 3.6
_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


def write_prior_picture(prior: Any, model: Any, path: Path) -> None:
    """Every rank calls this, and the first writes."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"A picture's name must end in {', '.join(_SUFFIXES)}, unlike {path}.")
    draws = [draw_prior(prior, seed) for seed in range(_DRAWS)]
    scene = scene_of_fields([*draws], model)
    titles = [", ".join(f"{k} = {v:.3g}" for k, v in draw.theta.items()) for draw in draws]
    on_root(MPI.COMM_WORLD, lambda: _write(scene, titles, path))


def _write(scene: Scene, titles: list[str], path: Path) -> None:
    from matplotlib.figure import Figure

    listed = unknowns(scene)
    height = map_layout(scene, scene.fields[listed[0][1]], "z", _WIDTH)[0][1] + 0.3
    rows = _DRAWS // _ACROSS
    with own_settings():
        figure = Figure(
            (_ACROSS * _WIDTH, len(listed) * (rows * height + 0.3)), layout="constrained"
        )
        sheets = figure.subfigures(len(listed), squeeze=False).flat
        for sheet, (title, name, _) in zip(sheets, listed, strict=True):
            sheet.suptitle("Draws from the prior" + f" of {title}" * bool(title), parse_math=False)
            layers = [layer(scene, name, "draw", i)._replace(title=t) for i, t in enumerate(titles)]
            limits = shared_limits(scene, layers, ["z"])
            for ax, shown in zip(sheet.subplots(rows, _ACROSS).flat, layers, strict=True):
                if is_curve(shown.summary):
                    draw_curve(ax, scene, shown, False, limits)
                else:
                    draw_map(ax, scene, shown, limits=limits)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path, dpi=120)
        except OSError as error:
            raise StorageError(f"Cannot write {path}: {error.strerror}.") from None

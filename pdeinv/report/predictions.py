"""A forecast's maps, and its picture: curves in time, or an interval for each row."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.mesh_data import MeshData
from pdeinv.core.model_notes import ModelNotes
from pdeinv.report import style
from pdeinv.report.curves import draw_curve
from pdeinv.report.geotiff import Band
from pdeinv.report.maps import draw_map
from pdeinv.report.scene import Scene, is_curve
from pdeinv.report.statistics import Statistic
from pdeinv.results.fields import FieldSummary

_WIDTH, _HEIGHT, _ACROSS = 11.0, 3.1, 3
_MOST_CASES, _MOST_PANELS, _MOST_CURVES, _MOST_NAMED, _MOST_ROWS = 3, 9, 8, 50, 2000


class Layout(NamedTuple):
    """For each row, what the picture sorts it by. Without `times`, the rows stand side by side."""

    names: Any = None
    tests: Any = None
    times: Array | None = None
    time_label: str = "time"


class Maps(NamedTuple):
    """Statistics of the state called `name`, each with a column for each test or other case."""

    name: str
    statistics: dict[str, Array]
    cases: list[str]
    times: list[float]
    threshold: float | None
    mesh: MeshData
    location: str
    marks: dict[str, Array]
    notes: ModelNotes

    def summary(self, case: int) -> FieldSummary:
        mean, sd = (self.statistics[key][:, case] for key in ("mean", "sd"))
        return FieldSummary(mean, sd, mean[None][:0], mean[None], self.location, self.mesh)

    def title(self, statistic: str, case: int) -> str:
        title = f"{statistic} of {self.notes.label(self.name)}"
        if statistic == "p_exceed":
            title = f"chance of {self.name} above {self.threshold:g}"
        title += f" in {self.cases[case]}" * (len(self.cases) > 1)
        if self.times:
            title += f", at time {self.times[case]:.4g} {self.notes.unit('time')}".rstrip()
        return title

    def bands(self) -> dict[str, Band]:
        return {
            f"{self.name}_{key}" + f"_{own}" * (len(self.cases) > 1): Band(
                self.summary(case), values[:, case], self.title(key, case)
            )
            for case, own in enumerate(self.cases)
            for key, values in self.statistics.items()
        }

    def as_meshio(self) -> Any:
        import meshio

        points = np.pad(self.mesh.points, ((0, 0), (0, int(self.mesh.points.shape[1] == 1))))
        mesh = meshio.Mesh(points, [(self.mesh.cell_type, self.mesh.cells)])
        for name, band in self.bands().items():
            if self.location == "nodes":
                mesh.point_data[name] = band.values
            else:
                mesh.cell_data[name] = [band.values]
        return mesh


def draw_prediction(
    figure: Any,
    table: Mapping[str, Any],
    layout: Layout,
    label: str,
    threshold: Array | None,
    maps: Maps | None,
) -> None:
    if layout.times is None:
        panels, more = [partial(_intervals, table, layout, label, threshold)], 0
    else:
        panels = [partial(_curves, table, layout, label, threshold, *p) for p in _grouped(layout)]
        panels, more = panels[:_MOST_PANELS], len(panels) - _MOST_PANELS
    lines = [panels[start : start + _ACROSS] for start in range(0, len(panels), _ACROSS)]
    if maps is not None:
        marks = maps.marks.get("sensors"), maps.marks.get("electrodes")
        scene = Scene({}, maps.mesh, *marks, maps.notes, maps.notes.wells)
        for case in range(min(len(maps.cases), _MOST_CASES)):
            lines.append([partial(_map, scene, maps, key, case) for key in maps.statistics])
        more = max(more, len(maps.cases) - _MOST_CASES)
    figure.set(size_inches=(_WIDTH, _HEIGHT * len(lines) + 0.3), layout_engine="constrained")
    title = "Medians and 90% intervals" + ". Only the first tests or maps are drawn." * (more > 0)
    figure.suptitle(title, size="medium")
    for sheet, line in zip(figure.subfigures(len(lines), squeeze=False).flat, lines, strict=True):
        for ax, draw in zip(sheet.subplots(1, len(line), squeeze=False).flat, line, strict=True):
            draw(ax)


def _intervals(table: Any, layout: Layout, label: str, threshold: Array | None, ax: Any) -> None:
    count = len(table["mean"])
    rows = np.arange(count)[:: -(-count // _MOST_ROWS)]
    few, x = count <= _MOST_NAMED, rows + 1
    ends = table["q05"][rows], table["q95"][rows]
    ax.vlines(x, *ends, color=style.BLUE, alpha=0.5, lw=4 if few else 1.5)
    ax.plot(x, table["q50"][rows], "o", color=style.BLUE, ms=4 if few else 1.5, mew=0)
    if threshold is not None:
        ax.hlines(threshold[rows], x - 0.5, x + 0.5, style.ORANGE, lw=1, label="threshold")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    named = few and layout.names is not None
    if named:
        columns = [own for own in (layout.tests, layout.names) if own is not None]
        names = [": ".join(map(str, parts)) for parts in zip(*columns, strict=True)]
        ax.set_xticks(x, names, rotation=90 * (count > 6), parse_math=False)
    style.graph(ax, "", "" if named else "row of the table", label)


def _grouped(layout: Layout) -> list[tuple[str, dict[str, Any]]]:
    """For each panel, its test and the rows of each of its wells, in the order of time."""
    tests: dict[str, dict[str, list[int]]] = {}
    for row, (test, well) in enumerate(zip(layout.tests, layout.names, strict=True)):
        tests.setdefault(str(test), {}).setdefault(str(well), []).append(row)
    return [
        (test, dict([*wells.items()][start : start + _MOST_CURVES]))
        for test, wells in tests.items()
        for start in range(0, len(wells), _MOST_CURVES)
    ]


def _curves(
    table: Any, layout: Any, label: str, threshold: Any, test: str, wells: Any, ax: Any
) -> None:
    for number, (well, listed) in enumerate(wells.items()):
        rows = np.array(sorted(listed, key=layout.times.__getitem__))
        rows, colour = rows[layout.times[rows] > 0], style.colour(number)
        fill, width = (ax.fill_between, 0) if len(rows) > 1 else (ax.vlines, 4)
        times, marker = layout.times[rows], "o" if len(rows) < 30 else ""
        fill(times, table["q05"][rows], table["q95"][rows], color=colour, alpha=0.25, lw=width)
        ax.plot(times, table["q50"][rows], color=colour, lw=1, marker=marker, ms=2.5, label=well)
        if threshold is not None:
            ax.plot(
                times,
                threshold[rows],
                color=style.INK,
                lw=0.8,
                ls="--",
                marker="_" * (len(rows) == 1),
            )
    ax.set_xscale("log")
    style.graph(ax, f"Test {test}", layout.time_label, label)
    for text in ax.get_legend().get_texts() if ax.get_legend() else ():
        text.set_parse_math(False)


def _map(scene: Scene, maps: Maps, key: str, case: int, ax: Any) -> None:
    statistic, title = "probability" if key == "p_exceed" else key, maps.title(key, case)
    values = maps.statistics[key][:, case]
    shown = Statistic(maps.summary(case), statistic, values, title)
    if is_curve(shown.summary):
        draw_curve(ax, scene, shown._replace(statistic=key), band=key == "mean")
    else:
        draw_map(ax, scene, shown._replace(contours=key == "mean"))
    ax.title.set_size("medium")

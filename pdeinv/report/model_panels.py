"""The pictures of a model's mesh and of its state."""

from functools import partial

from pdeinv.core.protocols import FieldKey
from pdeinv.report.field_panels import curve_picture, side_by_side
from pdeinv.report.maps import draw_mesh
from pdeinv.report.markup import Html, grid, picture, tag
from pdeinv.report.scene import Scene, is_curve
from pdeinv.report.statistics import statistic_of

_MOST_STATES = 6


def mesh_panel(scene: Scene) -> list[Html]:
    """For a mesh with padding, which the user has not made and may never have seen."""
    if scene.domain is None or scene.domain.window is None:
        return []
    text = "Maps show the evenly fine part of the mesh. Coarser cells surround it."
    return [tag("p", text), grid("wide", [picture(partial(draw_mesh, scene=scene), (5.0, 3.4))])]


def state_panels(scene: Scene, name: FieldKey) -> list[Html]:
    """The mean and standard deviation of the model's state in each experiment."""
    summary, body = scene.fields[name], []
    count, given = summary.mean[0].size, scene.notes.experiments
    names = given if len(given) == count else range(1, count + 1)
    for column in range(min(count, _MOST_STATES)):
        drawn = [statistic_of(scene, name, key, column=column) for key in ("mean", "sd")]
        body += [tag("h4", f"Experiment {names[column]}")] * (count > 1)
        if is_curve(summary):
            body.append(grid("wide", [curve_picture(scene, drawn[:1], band=True)]))
        else:
            body.append(side_by_side(scene, drawn, ["z"], across=2))
    if count > _MOST_STATES:
        body.append(tag("p", f"pdeinv.plots.field draws the other {count - _MOST_STATES}."))
    return body

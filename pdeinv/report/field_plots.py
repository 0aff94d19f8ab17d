"""One picture of one field."""

from typing import Any

from pdeinv.core.arrays import finite_array
from pdeinv.core.errors import InputError
from pdeinv.core.protocols import Field
from pdeinv.report import style
from pdeinv.report.curves import draw_curve
from pdeinv.report.maps import draw_map
from pdeinv.report.scene import is_curve, scene_of_fields, scene_of_run
from pdeinv.report.statistics import statistic_of
from pdeinv.results.fields import chosen_field
from pdeinv.results.verdict import Results


def field(
    source: Results | Field,
    statistic: str | None = None,
    *,
    ax: Any = None,
    name: str | None = None,
    index: int = 0,
    column: int = 0,
    plane: str | tuple[str, float] = "z",
    model: Any = None,
    limits: tuple[float, float] | None = None,
    cmap: Any = None,
    colorbar: bool = True,
    sensors: bool = True,
) -> Any:
    """A curve in one dimension, a map in two, and a slice in three. Returns the axis.

    Args:
        source: A run; or a `Field`, such as a prior draw or `find_map(...).field`. A `Field` is
            gathered, so all its ranks call this, and each gets the whole picture.
        statistic: Of a run: "mean" (the default), "sd", "truth", "draw", or "relative_sd" (the
            latent field's standard deviation over its prior's). For a level set also
            "probability", "estimate" (the most probable class), "uncertainty" (the probability
            of the other classes) and "thresholded_mean" (the class of the latent field's mean).
        name: A key of `run.fields`, such as "latent", or the run's `state_name`, such as "head".
            By default the field after its transform.
        index: Which draw, or which class's probability, from zero.
        column: Which of several latent fields, as in a vector level set; or which experiment.
        plane: The slice: "x", "y" or "z" through the middle, or such as ("z", 0.3).
        model: For a `Field`: keep to this model's domain, and mark its sensors.
        limits: The lowest and highest value on the scale.
        sensors: Mark the sensors and electrodes.
    """
    if isinstance(source, Results):
        scene = scene_of_run(source)
        key = chosen_field(scene.fields, name)
        key = source.state_key if source.state and name == source.state_name else key
        shown = statistic_of(scene, key, statistic or "mean", index, column)
    elif isinstance(source, Field):
        if statistic is not None:
            raise InputError(f"A single field has no statistic such as {statistic!r}: a run has.")
        scene = scene_of_fields([source], model)
        key = chosen_field(scene.fields, name)
        shown = statistic_of(scene, key, "draw", 0, column)._replace(title=key)
    else:
        raise InputError(f"A plot needs a Run or a Field, not {type(source).__name__}.")
    if limits is not None:
        ends = finite_array("limits", limits, ndim=1)
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"limits must be a lower and a higher number, not {limits!r}.")
    ax = style.axis(ax)
    if is_curve(shown.summary):
        draw_curve(ax, scene, shown, shown.statistic == "mean", limits, sensors)
    else:
        draw_map(ax, scene, shown, plane, limits, cmap, colorbar, sensors)
    return ax

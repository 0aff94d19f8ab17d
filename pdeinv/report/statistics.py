"""One statistic of one field: its values, its title, and how values become colours."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, whole_number
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.protocols import FieldKey
from pdeinv.report.scene import Scene
from pdeinv.results.fields import FieldSummary, field_label, thresholded_mean

_OF_CLASSES = ("probability", "estimate", "uncertainty", "thresholded_mean")
STATISTICS = ("mean", "sd", "relative_sd", "truth", "draw", *_OF_CLASSES)
_WIDE_RATIO = 8


class Statistic(NamedTuple):
    """`classes` is set if the values are those of a level set's classes.

    `label` names the values with their unit, if known. A model's state is drawn with `contours`.
    """

    summary: FieldSummary
    statistic: str
    values: Array
    title: str
    classes: Array | None = None
    column: int = 0
    label: str = ""
    contours: bool = False

    def part(self, values: Array) -> Array:
        """The same column of another of the summary's arrays."""
        return values.reshape(len(values), -1)[:, self.column]


def _pick(what: str, number: int, count: int) -> int:
    if whole_number(what, number, 0) >= count:
        raise InputError(f"{what} must be below {count}, not {number}.")
    return number


def statistic_of(
    scene: Scene, name: FieldKey, statistic: str, index: int = 0, column: int = 0
) -> Statistic:
    summary = scene.fields[name]
    classes, probability = summary.classes, summary.probability
    if statistic not in STATISTICS:
        raise unknown_name("statistic", statistic, STATISTICS)
    values: Any
    if statistic in _OF_CLASSES:
        if probability is None or classes is None:
            raise InputError(f"The field '{name}' is not a level set, so it has no {statistic}.")
        if statistic == "probability":
            values = probability[:, _pick("index", index, len(classes))]
            title, classes = f"Probability of the value {classes[index]:.4g}", None
        elif statistic == "uncertainty":
            values, title, classes = 1 - probability.max(axis=1), "Chance of another class", None
        elif statistic == "estimate":
            values, title = classes[probability.argmax(axis=1)], "Most probable class"
        else:
            values, title = thresholded_mean(scene.fields[name.latent], summary), "Thresholded mean"
    elif statistic == "draw":
        values = summary.draws[_pick("index", index, len(summary.draws))]
        title = f"Draw {index + 1}"
    elif statistic == "relative_sd":
        summary, classes = scene.fields[name.latent], None
        values, title = summary.relative_sd, "Posterior sd / prior sd"
    elif statistic == "truth":
        values, title = summary.truth, "Truth"
    else:
        values, classes = getattr(summary, statistic), None
        title = "Posterior mean" if statistic == "mean" else "Standard deviation"
    if values is None:
        raise InputError(f"The run holds no {statistic} of the field '{name}'.")
    values = values.reshape(len(values), -1).astype(float)
    values = values[:, _pick("column", column, values.shape[1])]
    if classes is not None and not _takes_only(classes, values):
        classes = None
    pure = statistic in ("relative_sd", "probability", "uncertainty")
    label = "" if pure else field_label(scene.fields, name, scene.notes)
    contours = name == scene.state and statistic == "mean"
    return Statistic(summary, statistic, values, title, classes, column, label, contours)


def _takes_only(classes: Array, values: Array) -> bool:
    """A smoothed level set, or a truth that is no level set, needs a continuous scale."""
    return bool(np.any([np.isclose(values, one, 1e-5, 0) for one in classes], axis=0).all())


def value_range(arrays: Sequence[Array]) -> tuple[float, float]:
    """Of the finite values, and never empty."""
    finite = np.concatenate([array[np.isfinite(array)] for array in arrays])
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    margin = (0.05 * abs(low) or 1.0) if high - low <= 1e-12 * abs(low) else 0.0
    return low - margin, high + margin


def palette(shown: Statistic, visible: Array, limits: Any, cmap: Any) -> tuple[Any, Any]:
    """A colour map and its norm. A coefficient that spans a wide range is logarithmic."""
    from matplotlib import colormaps, colors

    statistic, classes = shown.statistic, shown.summary.classes
    usual: Any
    if statistic in ("sd", "relative_sd", "uncertainty"):
        usual, low, high = "magma", 0.0, max(value_range([visible])[1], 1e-300)
    elif statistic == "probability":
        usual, low, high = colors.ListedColormap(colormaps["Blues"](np.linspace(0.1, 1, 256))), 0, 1
    elif shown.contours:  # pale enough for dark lines
        usual = colors.ListedColormap(colormaps["GnBu"](np.linspace(0.05, 0.8, 256)))
        low, high = value_range([visible])
    else:
        spanned = [visible] if classes is None else [visible, classes]
        usual, (low, high) = "viridis", value_range(spanned)
    if limits is not None:
        low, high = limits
    wide = low > 0 and high > _WIDE_RATIO * low and (classes is None or high > 100 * low)
    norm = (colors.LogNorm if wide and not shown.contours else colors.Normalize)(low, high)
    return colormaps.get_cmap(cmap or usual), norm

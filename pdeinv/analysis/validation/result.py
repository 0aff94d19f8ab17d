"""What `validate` returns: tables, scores and a verdict in words."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from pdeinv.analysis.answers import Answer, Sources
from pdeinv.analysis.validation.groups import Groups, group_data, parts_of
from pdeinv.analysis.validation.held_out import (
    DOUBTED,
    INTERVAL,
    PSIS,
    REFIT,
    UNCONVERGED,
    UNRELIABLE,
    HeldOut,
)
from pdeinv.core.arrays import BoolArray
from pdeinv.core.wording import aligned
from pdeinv.report.validation import draw_validation
from pdeinv.results.doubts import FALSE_ALARM
from pdeinv.runs.run import Run

type Table = dict[str, npt.NDArray[Any]]

_WORST, _MOST_ROWS = 5, 12


class Score(NamedTuple):
    """Of some data that were left out.

    Attributes:
        readings: How many they are.
        rms_error: The root mean square of their errors, in their unit.
        rms_standardised: The same in predicted standard deviations, which should be near 1.
        coverage: The share that lie within their 90% intervals.
    """

    readings: int
    rms_error: float
    rms_standardised: float
    coverage: float


class Validation(Answer):
    """How well each group of a run's data is predicted from the others. It prints as a summary.

    Tables are dicts of columns, as `pandas.DataFrame` takes them. `plot` draws the predictions
    against the data, and the worst sensors.

    Attributes:
        by: What a group is, such as "sensor".
        scores: A `Score` for "all data" or, where they differ in kind, for each part, such as
            "observation wells" and "pumped wells".
        table: A row for each datum that was left out: its names, `group`, `part`, `value`, the
            prediction's `mean`, `sd_measured`, `q05` and `q95` with the noise, `error` (the value
            minus the mean) and `method`.
        groups: A row for each group: its `name`, its score, `log_density` with its Monte Carlo
            `log_density_error`, `pareto_k`, and `method`: "psis" or "refit", or where those
            fail "unreliable" or "unconverged".
        sensors: A row for each sensor with its `name` and its score, the most surprising first.
        log_density: The sum of the groups'. On the same data, a better model has a higher one.
        reliable: Whether every group's method is "psis" or "refit", and its density is known.
        warnings: The reasons not to trust the figures or the model, each with its remedy.
    """

    def __init__(
        self, run: Run, groups: Groups, found: Sequence[HeldOut], warnings: list[str]
    ) -> None:
        assert run.data is not None
        self.by, self._plural, self._sources = groups.by, groups.plural, Sources.of(run)
        self._unit = run.model_notes.unit("drawdown") if run.model_notes.pumped else ""
        used = groups.numbers >= 0
        parts, sensors = parts_of(run, used), group_data(run, "sensor", used)
        columns = np.zeros((4, len(used)))
        for number, own in enumerate(found):
            columns[:, groups.places(number)] = own.mean, own.sd, own.low, own.high
        methods = np.array([own.method for own in found])
        labels = {"sensor": sensors, "group": groups, "part": parts}
        data = {key: np.array(own) for key, own in run.fit_record.notes.names.items()}
        data |= {key: np.array(own.names)[own.numbers] for key, own in labels.items()}
        data |= {} if run.times is None else {"time": run.times}
        data |= {
            "value": run.data,
            **dict(zip(("mean", "sd_measured", "q05", "q95"), columns, strict=True)),
        }
        data |= {"error": run.data - columns[0], "method": methods[groups.numbers]}
        self.table = {key: column[used] for key, column in data.items()}

        self.scores = {name: self._score(self.table["part"] == name) for name in parts.names}
        self.groups: Table = self._scored("group", groups.names)
        for key in ("log_density", "log_density_error", "pareto_k", "method"):
            self.groups[key] = np.array([getattr(own, key) for own in found])
        by_sensor = self._scored("sensor", sensors.names)
        order = np.argsort(-by_sensor["rms_standardised"], kind="stable")
        self.sensors: Table = {key: column[order] for key, column in by_sensor.items()}
        self.log_density = float(self.groups["log_density"].sum())
        self._density_known = all(own.density_known for own in found)
        self.reliable = self._density_known and not np.isin(methods, DOUBTED).any()
        # The draws of a rough approximation miss the data whatever the model.
        rough = run.approximation is not None and run.approximation.error == "large"
        self.warnings = [*warnings, *([] if rough else self._too_narrow())]

    def _score(self, rows: BoolArray) -> Score:
        error, sd, value, low, high = (
            self.table[key][rows] for key in ("error", "sd_measured", "value", "q05", "q95")
        )
        size, in_sd = (math.sqrt(np.mean(each**2)) for each in (error, error / sd))
        return Score(len(error), size, in_sd, float(np.mean((low <= value) & (value <= high))))

    def _scored(self, column: str, names: list[str]) -> Table:
        scores = [self._score(self.table[column] == name) for name in names]
        columns = map(np.array, zip(*scores, strict=True))
        return {"name": np.array(names), **dict(zip(Score._fields, columns, strict=True))}

    def _too_narrow(self) -> list[str]:
        """A sensor's readings in one group may share their error, so they count as one trial."""
        from scipy.special import bdtr

        found = []
        for part, score in self.scores.items():
            own = (self.table[key][self.table["part"] == part] for key in ("sensor", "group"))
            trials = len(set(zip(*own, strict=True)))
            hits = math.ceil(score.coverage * trials - 1e-9)
            if score.coverage < 0.8 and bdtr(hits, trials, np.ptp(INTERVAL)) < 5 * FALSE_ALARM:
                found.append(
                    f"The 90% intervals hold only {score.coverage:.0%} of the readings ({part}), "
                    "so the run is too sure of itself. Look at the worst sensors, and let the "
                    "noise level be inferred or the prior be wider."
                )
        return found

    def _draw(self, figure: Any) -> None:
        doubted = np.isin(self.table["method"], DOUBTED)
        draw_validation(figure, self.table, doubted, self.sensors, self.by)

    def __repr__(self) -> str:
        methods = self.groups["method"].tolist()
        ways = {PSIS: "by weighting the draws", REFIT: "by a refit", UNRELIABLE: "unreliable"}
        ways[UNCONVERGED] = "by a refit that has not converged"
        how = ", ".join(f"{methods.count(k):,} {way}" for k, way in ways.items() if k in methods)
        lines = [f"Each of {len(methods):,} {self._plural} was left out in turn: {how}.", ""]
        lines += _score_lines("", self.scores.items())
        if self.by != "sensor" and len(methods) <= _MOST_ROWS:
            for part in self.scores:
                own = {
                    k: (self.table["group"] == k) & (self.table["part"] == part)
                    for k in self.groups["name"]
                }
                rows = [(name, self._score(mask)) for name, mask in own.items() if mask.any()]
                lines += _score_lines(self.by + f" ({part})" * (len(self.scores) > 1), rows)
        worst = zip(*(column[:_WORST].tolist() for column in self.sensors.values()), strict=True)
        lines += _score_lines("worst sensors", [(name, Score(*rest)) for name, *rest in worst])
        error = math.sqrt(np.nansum(self.groups["log_density_error"] ** 2))
        prose = [f"Errors are in {self._unit}."] * (bool(self._unit) and len(self.scores) <= 2)
        density = f"{self.log_density:.1f}" + f" ± {error:.1f}" * self.reliable
        prose += [f"Log predictive density: {density if self._density_known else 'unknown'}."]
        prose += [f"Warning: {text}" for text in self.warnings]
        return "\n".join([*lines, *(textwrap.fill(p, 100, subsequent_indent="  ") for p in prose)])


def _score_lines(title: str, scores: Any) -> list[str]:
    rows = [(title, "readings", "RMS error", "in sd", "within 90%")]
    rows += [(name, f"{n:,}", f"{e:.3g}", f"{z:.2f}", f"{c:.0%}") for name, (n, e, z, c) in scores]
    return [*aligned(rows, "<>>>>"), ""]

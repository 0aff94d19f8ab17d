"""Planned voltages. A run's field is relative to its calibration, so that is kept."""

from dataclasses import replace
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.files.instruments import listed_places, load_eit, stored_patterns
from pdeinv.models.eit.reference import ReferenceFit
from pdeinv.parallel.failure import on_root
from pdeinv.problem.context import Context
from pdeinv.problem.eit import EIT, EITData
from pdeinv.problem.plans.plan import Origin, Plan, notice_left_out

_PATTERNS = "injections", "measurements"
_CALIBRATED = {"impedance", "electrodes", "degree", "fit_gains", "difference"}


def plan_eit(context: Context, section: EIT, data: EITData, origin: Origin) -> Plan:
    if origin.kind is None:
        raise InputError("Voltages can be predicted only under the name of the run's own.")
    before, fit = origin.kind.model._plain, origin.kind.data._fit
    if fixed := origin.changed & (_CALIBRATED if fit else {"reference"}):
        raise InputError(
            f"The calibration against a reference gives the run's field its meaning, and "
            f"{min(fixed)} would change it. That needs a new run."
        )
    plain, model, likelihood = before, origin.likelihood.model, origin.likelihood
    if not origin.unchanged:
        patterns = on_root(context.comm, lambda: _patterns(section, data, origin))
        plain = model = section.model(context, data, patterns)
    matches = [_matches(getattr(before, key), getattr(plain, key)) for key in _PATTERNS]
    offset = np.zeros(plain.size)
    if fit and not origin.unchanged:
        fit = _recalibrated(fit, before, plain, matches)
        if "reference" in origin.changed:
            wanted = np.zeros([len(which) for which, _ in matches])
            read = on_root(context.comm, lambda: data._reference(plain, wanted))
            fit = replace(fit, reference=read.ravel())
    if fit:
        model, offset = fit.model, (fit.reference - fit.predicted) * data.difference
    same = all(
        np.array_equal(which, np.arange(getattr(before, key).shape[1]))
        for key, (which, _) in zip(_PATTERNS, matches, strict=True)
    )
    data, rows = on_root(
        context.comm, lambda: origin.read(data, lambda d: _rows(d, plain, same, origin))
    )
    if fit and data.difference and (bare := np.count_nonzero(np.isnan(offset[rows]))):
        notice(
            f"The reference has no value for {bare} of the {len(rows)} voltages, so the model's "
            f"own error does not cancel in those. It is not part of their sd. In the run's "
            f"reference it was {origin.kind.data._fit.error:.1%}."
        )
    offset = np.nan_to_num(offset)
    if not origin.unchanged:
        if fit:
            fit = replace(
                fit, reference=np.where(np.isnan(fit.reference), fit.predicted, fit.reference)
            )
        # A relative error, and drift, go by the voltages, for which the expected ones stand in.
        sized = data.relative_sd or data.drift
        voltages = origin.typical(model) + offset if sized else np.ones(model.size)
        likelihood = data.likelihood(context, model, voltages, fit)
    columns = {header: column[rows] for header, column in plain.data_names.items()}
    return Plan(model, likelihood, columns, rows, offset[rows], "voltage")


def _patterns(section: EIT, data: EITData, origin: Origin) -> dict[str, Any]:
    """Those that the scenario sets, or else that its file holds, or else the run's."""
    given = section.given(*_PATTERNS, "current")
    stored = stored_patterns(data.source) if "file" in origin.changed else {}
    held = stored_patterns(origin.tables.data.source)
    patterns = held | given | stored | {k: v for k, v in given.items() if k in origin.changed}
    if "current" not in origin.changed:
        if "injections" in origin.changed and "injections" in held:
            notice("The run's currents came from its file, so the new injections are not scaled.")
        elif "injections" in stored and "injections" not in origin.changed:
            patterns.pop("current", None)
    return patterns


def _matches(known: Array, wanted: Array) -> tuple[IntArray, Array]:
    """For each wanted pattern, the known one that it is a multiple of or -1, and that factor."""
    with np.errstate(invalid="ignore"):
        factors = np.nan_to_num(known.T @ wanted / (known**2).sum(axis=0)[:, None])
    gaps = np.abs(known[:, :, None] * factors - wanted[:, None]).max(axis=0)
    alike = gaps <= 1e-6 * np.abs(wanted).max(axis=0)
    own = np.arange(wanted.shape[1])
    which = (alike * (1 + np.eye(*alike.shape))).argmax(axis=0)  # a repeated one keeps its place
    return np.where(alike.any(axis=0), which, -1), factors[which, own]


def _recalibrated(fit: ReferenceFit, before: Any, plain: Any, matches: Any) -> ReferenceFit:
    """The run's fit for other patterns. Its reference is NaN where the run's does not tell."""
    (driven, strengths), (read, weights) = matches
    gains = np.where(driven < 0, 1.0, fit.injection_gains[driven])
    model = plain.replace(
        injections=plain.injections * gains / fit.conductivity,
        measurements=plain.measurements * fit.channel_gains[:, None],
        impedance=fit.conductivity * fit.impedance,
    )
    known = fit.reference.reshape(len(fit.injection_gains), -1)
    reference = known[np.ix_(driven, read)] * np.outer(strengths, weights)
    reference[driven < 0], reference[:, read < 0] = np.nan, np.nan
    if plain.instrument.ground != before.instrument.ground:
        reference[:, ~np.isclose(plain.measurements.sum(axis=0), 0)] = np.nan
    predicted = model.evaluate(np.ones(model.mesh.cell_count))
    return replace(
        fit, model=model, injection_gains=gains, reference=reference.ravel(), predicted=predicted
    )


def _rows(data: EITData, model: Any, same: bool, origin: Origin) -> IntArray:
    """Those that the table lists, in its order, or else all."""
    shape = model.injections.shape[1], model.measurements.shape[1]
    rows = np.arange(model.size)
    if origin.same_rows and not same:
        return rows
    if (listed := listed_places(data.source, shape)) is not None:
        rows = listed
    elif not origin.same_rows:
        load_eit(data.source, shape)  # A file that is named has to suit the patterns.
    if not origin.same_rows:
        return rows
    used = ~np.isnan(origin.likelihood.data[rows])
    notice_left_out(data.file, np.count_nonzero(~used) * (listed is not None))
    return rows[used]

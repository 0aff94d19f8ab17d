"""Candidates as sensors of a run's own kind: one model that predicts the readings of all."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv import likelihoods, models, priors
from pdeinv.analysis.suggestions.plan import (
    Plan,
    Source,
    axes_of,
    by_place,
    each_row,
    points_of,
    tests_of,
)
from pdeinv.analysis.suggestions.wells import plan_wells
from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.inference.posterior import Posterior
from pdeinv.problem.candidates import Wanted
from pdeinv.problem.kinds import FIRST

_FIELD = "field"


def kinds_of(posterior: Posterior) -> dict[str, Any]:
    """The likelihood of each kind of data."""
    whole = posterior.likelihood
    return whole.parts if isinstance(whole, likelihoods.Joint) else {FIRST: whole}


def plan_sensors(posterior: Posterior, source: Source, kind: str | None) -> Plan:
    """For a table of sensors like those of one `kind` of data, or of measurements of a field."""
    kinds, prior = kinds_of(posterior), posterior.prior
    unknowns = prior.parts if isinstance(prior, priors.Joint) else {}
    if (kind := kind or next(iter(kinds))) not in kinds:
        if kind not in (_FIELD, *unknowns):
            raise unknown_name("kind", kind, [*kinds, _FIELD, *unknowns])
        name = next(iter(unknowns), None) if kind == _FIELD else kind
        prior = prior if name is None else unknowns[name]
        return _field_values(prior.space, isinstance(prior, priors.Exp), name, None, source)
    likelihood = kinds[kind]
    # By exact type, since a rebuilt model would lose what a user's subclass has changed.
    if type(model := likelihood.model) is models.PointValues:
        return _field_values(model.space, model.log, model.field_name, likelihood, source)
    planners = {models.Darcy: _heads, models.PumpingTests: plan_wells, models.EIT: _injections}
    if (planner := (planners | {models.Variational: _of_state}).get(type(model))) is None:
        raise InputError(
            f"{type(model).__name__} cannot be given other sensors. As candidates, give a model or "
            f'a likelihood whose outputs they are, or measure the field with kind="{_FIELD}".'
        )
    return planner(model, likelihood, source)


def _field_values(space: Any, log: bool, name: str | None, likelihood: Any, source: Source) -> Plan:
    if isinstance(space, Mapping):
        raise InputError("This prior has several fields: give a model of them as the candidates.")
    table = source.read(Wanted(["entry"] if space.mesh is None else axes_of(space.mesh)))
    points = None if space.mesh is None else points_of(table, space.mesh)
    at = table.numbers["entry"] if points is None else points
    model = models.PointValues(space, at, log=log, field_name=name)
    return each_row(table, model, np.arange(len(table)), likelihood, points)


def _heads(model: Any, likelihood: Any, source: Source) -> Plan:
    table = source.read(Wanted(axes_of(model.mesh), ["test"] * bool(model.experiments)))
    points, tests = points_of(table, model.mesh), tests_of(table, model.experiments or [""])
    rows, test = np.array([(row, test) for row, own in enumerate(tests) for test in own]).T
    groups = by_place(points) if "test" in table.texts else np.arange(len(table))
    rebuilt = model.replace(points=points, experiment_of=None)
    return Plan(table, rebuilt, test * len(table) + rows, rows, groups, likelihood, points)


def _of_state(model: Any, likelihood: Any, source: Source) -> Plan:
    observed = {at.of for at in model._observations.at_points}
    if isinstance(given := source.given, models.AtPoints):
        source, of = source._replace(given=given.points), given.of
    elif len(observed) > 1:
        raise InputError("The run observes several things at points: give an AtPoints to choose.")
    else:
        of = next(iter(observed), None)
    table = source.read(Wanted(axes_of(model.mesh)))
    rebuilt = model.replace(observe=models.AtPoints(points := points_of(table, model.mesh), of))
    rows = np.arange(len(table)).repeat(rebuilt.shape[2] // len(table))
    same = observed == {of} and not model._observations.forms
    rows = np.tile(rows, rebuilt.size // len(rows))
    return each_row(table, rebuilt, rows, likelihood if same else None, points)


def _injections(model: Any, likelihood: Any, source: Source) -> Plan:
    """A current from the electrode a to b, read between m and n or else as in the run."""
    try:
        table, count = source.read(Wanted("ab", "mn")), len(model.electrodes)
    except InputError as error:
        raise InputError(
            f"{error} For EIT, a candidate is a current from the electrode a to b. To rate points "
            'at which to measure the conductivity, give --kind field (in Python, kind="field").'
        ) from None
    if ("m" in table.numbers) != ("n" in table.numbers):
        raise InputError(f"{table.source} must have both of the columns m and n, or neither.")

    def patterns(names: str, like: Array) -> tuple[Array, IntArray]:
        pairs = np.column_stack([table.numbers[name] for name in names])
        known = np.isin(pairs, np.arange(1, count + 1)).all(axis=1) & (np.ptp(pairs, axis=1) > 0)
        table.refuse(~known, f"{' and '.join(names)} must be two electrodes, from 1 to {count}.")
        pairs, which = np.unique(pairs.astype(int) - 1, axis=0, return_inverse=True)
        each = np.median(np.abs(like).max(axis=0)) * np.eye(count)
        return each[:, pairs[:, 0]] - each[:, pairs[:, 1]], which

    (injections, injection), measurements = patterns("ab", model.injections), model.measurements
    if "m" in table.numbers:
        rows = np.arange(len(table))
        measurements, measurement = patterns("mn", measurements)
    else:
        driven, theirs = (
            (each != 0).T @ (measurements != 0) for each in (injections, model.injections)
        )
        data = Adapter(likelihood).data
        # Many instruments cannot measure on the electrodes that carry the current.
        avoided = data is not None and np.isnan(data[theirs.ravel()]).all()
        rows, measurement = np.nonzero(~(driven[injection] & avoided))
    rebuilt = model.replace(injections=injections, measurements=measurements)
    outputs = injection[rows] * measurements.shape[1] + measurement
    return Plan(table, rebuilt, outputs, rows, np.arange(len(table)), likelihood)

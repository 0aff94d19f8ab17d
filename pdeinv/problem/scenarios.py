"""A question for a finished run: another model of the same field, and the rows that it gives."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np

from pdeinv.core.adapter import Adapter, as_model, collect_hyperparameters
from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, PdeinvWarning, SolveError, notice, unknown_name
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.core.inputs import Inputs
from pdeinv.core.protocols import Likelihood, Model
from pdeinv.fem.transfer import transfer
from pdeinv.likelihoods.joint import Joint
from pdeinv.problem.changes import changed_plan
from pdeinv.problem.plans.models import notice_padding, plan_model
from pdeinv.problem.plans.plan import Plan
from pdeinv.runs.run import Run

type Given = Mapping[str, Any] | Model | Likelihood | Callable[[Any], Any] | None

_TYPICAL_DRAWS, _SCORES = 8, (-2.0, -1.0, -0.3, 0.0, 0.3, 1.0, 2.0)


@dataclass(eq=False)
class Scenario:
    """See `Plan` for the first attributes.

    Attributes:
        hyperparameters: Those of the model and of the errors.
        unknown: Those of them that the run lacks.
        stored: Where the model's predictions are among the run's own, if it needs no solve.
        inputs, notes: What was read, and what was assumed.
    """

    run: Run
    plan: Plan
    stored: slice | None = None
    inputs: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.model, self.likelihood, self.columns, self.rows = self.plan[:4]
        self.hyperparameters = collect_hyperparameters([self.model, self.likelihood])
        self.unknown = _unknown(self.hyperparameters, self.run.posterior.hyperparameters)
        self._to_model = _to_model(self.run, self.model)

    def theta(self, draw: Any) -> dict[str, float]:
        """The draw's own, and a draw from the prior of each hyperparameter that the run lacks."""
        theta = dict(draw.theta)
        for h in self.unknown:
            key = self.run.settings["seed"], draw.index, crc32(h.name.encode())
            theta[h.name] = h.value(np.random.default_rng(key).standard_normal())
        return theta

    def values(self, draw: Any) -> Any:
        """The draw's field, as the model takes it."""
        return self._to_model(draw.field.values)

    def in_rows(self, predicted: Array) -> Array:
        """From the model's predictions to a value for each row."""
        predicted = np.array(predicted, dtype=float).ravel()
        if not np.isfinite(predicted).all():
            raise SolveError("The prediction is not finite.")
        if self.rows is not None:
            predicted = np.append(predicted, 0.0)[self.rows]
        return predicted + self.plan.offset

    def predict(self, draw: Any) -> Array:
        """A value for each row, or with `plan.logarithms` its logarithm. Raises `SolveError`."""
        if self.stored is not None:
            return self.in_rows(np.ravel(draw.predicted)[self.stored])
        return self.in_rows(self.model.evaluate(self.values(draw), self.theta(draw)))


def as_scenario(run: Run, given: Given, kind: str | None = None) -> Scenario:
    """All ranks call this together.

    Args:
        given: None for the run's own data; dotted keys of its problem file; a model; a
            likelihood; or a function of the whole field.
        kind: Which of the run's kinds of data, if no key says so.
    """
    posterior, problem, files = run.posterior, run.problem, list[Path]()
    keyed = given is None or isinstance(given, Mapping)
    stored = None
    with _noting(problem._notes if problem else [], run._world.rank == 0) as notes:
        if keyed and problem is not None:
            keys: Any = given or {}
            kind, plan, files = changed_plan(run, keys, kind, partial(_typical, run))
        elif keyed and given:
            raise InputError(
                "This run has no problem file whose keys could change. Give the scenario as a "
                "model, such as model.replace(wells=...), or as a function of the field."
            )
        elif keyed:
            parts = posterior.likelihood.parts if isinstance(posterior.likelihood, Joint) else {}
            if kind is not None and kind not in parts:
                raise unknown_name("kind of data", kind, parts)
            plan = plan_model(posterior.likelihood if kind is None else parts[kind], posterior)
        elif kind is not None:
            raise InputError("kind chooses among the run's own data: leave it out with a model.")
        elif callable(given) or Adapter(given).offers("evaluate"):
            plan = plan_model(
                given if Adapter(given).offers("evaluate") else as_model(given), posterior
            )
        else:
            raise InputError(
                "A scenario is a dict of keys, a model, a likelihood or a function of the field, "
                f"not {type(given).__name__}."
            )
        if keyed and not given:
            joined = kind is not None and isinstance(posterior.likelihood, Joint)
            stored = posterior.model.slices[kind] if joined else slice(None)
        scenario = Scenario(run, plan, stored, files)
        if stored is None:
            notice_padding(plan.model, posterior)
        if names := ", ".join(h.name for h in scenario.unknown):
            notice(
                f"The run has learned nothing of {names}, so each draw takes that from its prior."
            )
    scenario.notes = run._world.bcast(notes)
    return scenario


@contextmanager
def _noting(told: list[str], shown: bool) -> Iterator[list[str]]:
    """Collect the new notices, even if the user's filters hide them, and give each once."""
    notes, caught = list[str](), list[warnings.WarningMessage]()
    try:
        with warnings.catch_warnings(
            record=True, action="always", category=PdeinvWarning
        ) as caught:
            yield notes
    finally:
        for each in caught:
            if not issubclass(each.category, PdeinvWarning):
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif shown and (text := str(each.message)) not in (*told, *notes):
                notes.append(text)
                notice(text, each.category)


def _unknown(wanted: Any, inferred: Any) -> list[Hyperparameter]:
    known = {h.name: h for h in inferred}
    for h in wanted:
        new, old = ([one.value(score) for score in _SCORES] for one in (h, known.get(h.name, h)))
        if not np.allclose(new, old, rtol=1e-9, atol=0):
            raise InputError(
                f"The run inferred {h.name} under another prior. To change that needs a new run. "
                "To see what one value would do, give a number."
            )
    return [h for h in wanted if h.name not in known]


def _to_model(run: Run, model: Any) -> Callable[[Any], Any]:
    """Of several unknowns, a model of one field gets the one that it names, or else the main."""
    source, adapter = run.posterior.prior.space, Adapter(model)
    if isinstance(adapter.space, Inputs) or not isinstance(source, Mapping):
        return transfer(source, adapter.space).apply
    name = adapter.model_notes.field_name or run.posterior.model_adapter.model_notes.field_name
    inputs = Inputs({"the scenario": adapter.space}, {"the scenario": name})
    carry = transfer(source, inputs).apply
    return lambda values: inputs.own("the scenario", carry(values))


def _typical(run: Run, model: Any) -> Array:
    scenario, found = Scenario(run, Plan(model, None, {})), []
    for index in np.unique(np.linspace(0, len(run.kept) - 1, _TYPICAL_DRAWS).astype(int)):
        with suppress(SolveError):
            found.append(scenario.predict(run.draw(int(index))))
    if not found:
        raise SolveError("The scenario's solve failed at every draw that was tried.")
    return np.mean(found, axis=0)

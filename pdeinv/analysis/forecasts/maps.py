"""The mean, the spread and the chance of exceeding of a scenario's state, in flat memory."""

from dataclasses import replace
from typing import Any

import numpy as np

from pdeinv.analysis.draws import Averages
from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, Theta, positive_number
from pdeinv.core.errors import InputError, SolveError
from pdeinv.core.protocols import Field
from pdeinv.models.darcy import Darcy
from pdeinv.models.eit.model import EIT
from pdeinv.models.pumping.model import PumpingTests
from pdeinv.parallel.backend import dolfinx
from pdeinv.problem.scenarios import Scenario
from pdeinv.report.predictions import Maps
from pdeinv.runs.run import Run


class StateMaps:
    """Takes the place of the model's `evaluate`, so that one solve serves the table and the maps.

    Attributes:
        later: For pumping tests that are mapped at another time, a model of that time.
    """

    def __init__(
        self, run: Run, scenario: Scenario, time: float | None, threshold: float | None
    ) -> None:
        self._scenario, self._model, self.later = scenario, Adapter(scenario.model), None
        self._sums, self._world, self._space = Averages(run), run._world, None
        model, notes = scenario.model, self._model.model_notes
        self._name, self._cases = notes.state_name or "state", notes.experiments
        self._threshold = threshold
        if isinstance(model, EIT):  # A level of voltages between electrodes says nothing of it.
            self._name, self._threshold = "potential", None
        self._times: list[float] = []
        if type(model) is PumpingTests:
            if time is not None:
                self.later = model._at_time(positive_number("time", time))
            last = model._survey.last
            self._name, self._cases = "drawdown", list(map(str, last))
            self._times = [time or float(model.times[row]) for row in last.values()]
        elif time is not None:
            raise InputError("time is that of the maps of pumping tests, which this model is not.")
        elif self._model.any_state is None or self._model.domain is None:
            raise InputError(
                f"The model {self._model.name} has no state on a mesh, and so no maps."
            )

    def take(self, values: Any, theta: Theta) -> Array:
        """Take in a draw's state, and return its rows."""
        model = self._model.part
        if self.later is not None:
            predicted, state = (
                model.evaluate(values, theta),
                self.later._with_state(values, theta)[1],
            )
        elif type(model) in (Darcy, PumpingTests):
            predicted, state = model._with_state(values, theta)
        else:
            predicted, state = model.evaluate(values, theta), self._model.any_state(values, theta)
        state = state if isinstance(state, Field) else _at_nodes(state, self._model.domain)
        rows, whole, self._space = self._scenario.in_rows(predicted), state.whole(), state.space
        if not np.isfinite(whole := whole.reshape(len(whole), -1)).all():
            raise SolveError("The state is not finite.")
        self._sums.take("state", whole)
        if self._threshold is not None:
            self._sums.take("above", (whole > self._threshold).astype(float))
        return rows

    def pooled(self) -> Maps:
        """All ranks call this together, after at least one draw has been taken in."""
        sums, mesh, model = self._sums.pooled(), self._model.domain, self._model
        data = replace(mesh.comm.bcast(mesh.gather()), window=mesh.window)
        statistics = {"mean": sums["state"].mean, "sd": np.sqrt(sums["state"].variance)}
        if "above" in sums:
            statistics["p_exceed"] = sums["above"].mean.clip(0, 1)
        count, location = statistics["mean"].shape[1], self._space and self._space.location
        return Maps(
            self._name,
            statistics,
            self._cases if len(self._cases) == count else list(map(str, range(1, count + 1))),
            self._times,
            self._threshold,
            data,
            next(filter(None, self._world.allgather(location))),
            model.arrays("sensors", "electrodes"),
            model.model_notes,
        )


def _at_nodes(function: Any, mesh: Any) -> Field:
    """A DOLFINx function, with a column for each component."""
    if not isinstance(function, dolfinx.fem.Function) or len(function.ufl_shape) > 1:
        raise InputError("Maps need a state that is a Field, or a scalar or vector function.")
    parts = function.split() if function.function_space.num_sub_spaces else [function]
    if any(part.ufl_shape for part in parts):
        raise InputError("A state with parts of different kinds makes no map: use run.draw(i).")
    linear, columns = dolfinx.fem.Function(mesh.lagrange(1)), []
    for part in parts:
        linear.interpolate(part)
        columns.append(linear.x.array[: mesh.nodes.local_size].copy())
    return Field(mesh.nodes, np.column_stack(columns))

"""The drawdowns of pumping tests in a confined or leaky aquifer."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pdeinv.core.adapter import collect_hyperparameters
from pdeinv.core.arrays import Array, Theta, finite_number, positive_number
from pdeinv.core.errors import InputError, SolveError, unknown_name
from pdeinv.core.hyperparameters import Hyperparameter, Parameter, positive_parameter, value_of
from pdeinv.core.protocols import Field, Linearization, Slope, Tie
from pdeinv.fem.diffusion import require_cellwise
from pdeinv.fem.integrals import Data, sample_data
from pdeinv.fem.mesh import Mesh, as_mesh
from pdeinv.models.pumping.aquifer import Aquifer, Properties
from pdeinv.models.pumping.skins import SkinTies
from pdeinv.models.pumping.survey import Rate, Survey
from pdeinv.models.pumping.well_field import WellField
from pdeinv.models.rebuilding import MeshModel
from pdeinv.parallel.failure import together
from pdeinv.parallel.ranks import total

_FIELDS = "transmissivity", "storativity"


class PumpingTests(MeshModel):
    """Drawdowns s, where S ∂s/∂t = ∇·(T∇s) − s/resistance + the wells' rates, in plan view.

    The field is the transmissivity T, with a value in each cell. Each test starts from rest at its
    own time 0. All numbers share one unit of length and one of time. A drawdown is positive
    downwards, and the result has one for each of the `readings`.

    Args:
        mesh: A plane mesh, such as `around_sensors(wells)`.
        wells: By name, (x, y) or (x, y, radius). A well that is read while it is pumped needs its
            radius. The water that its casing stores is left out.
        tests: By name, a dict of the pumped wells and their rates, in volume per time. A positive
            rate abstracts. One that changes is a list of (start time, rate), and recovery is a
            change to 0.
        readings: Rows of a test, a well and a time.
        storativity: S, which has no unit: a number, a hyperparameter or a function of coordinates
            of shape (2, n). With "field" it is unknown in each cell, and the prior is
            `priors.Joint(transmissivity=..., storativity=...)`.
        resistance: Of a leaky layer, beyond which the head stays fixed: its thickness over its
            vertical conductivity, which is a time. Without it there is no leakage.
        skin: Adds skin·rate/(2πT) to the drawdown in a pumped well. One number or hyperparameter
            for all of them, or a dict by well.
        fixed_head: The boundaries on which the drawdown is 0. By default that is the whole outline,
            unless there are rivers. The others have no flow.
        rivers: By boundary, the conductance of a river's bed: the inflow for each length of river
            and of drawdown, in length per time.
        length_unit, time_unit: Such as "m" and "d". They label the results and convert nothing.
        degree: Of the finite elements: 2, or 1 for a mesh that is fine everywhere.
        solver: "auto", "direct", "multigrid" or "gamg".

    Attributes:
        sensors, times: Where and when each reading is taken.
    """

    field_name = "transmissivity"

    def __init__(
        self,
        mesh: Mesh,
        wells: Mapping[str, Sequence[float]],
        tests: Mapping[str, Mapping[str, Rate]],
        readings: Iterable[tuple[str, str, float]],
        *,
        storativity: Parameter | Data | str,
        resistance: Parameter | None = None,
        skin: Parameter | Mapping[str, Parameter] = 0.0,
        fixed_head: Sequence[str] | str | None = None,
        rivers: Mapping[str, Parameter] | None = None,
        length_unit: str | None = None,
        time_unit: str | None = None,
        degree: int = 2,
        solver: str = "auto",
    ) -> None:
        self.mesh = mesh = as_mesh(mesh)
        readings = list(readings) if isinstance(readings, Iterable) else readings
        self._remember(PumpingTests, locals())
        self._survey = survey = Survey(wells, tests, readings)
        self.wells, self.tests = dict(wells), survey.schedules
        self.pumped = {test: list(rates) for test, rates in self.tests.items()}
        self.sensors, self.times = survey.points[survey.read], survey.times
        self.size, self.units = len(self.times), {"length": length_unit, "time": time_unit}
        self.data_names = {"name": [survey.names[i] for i in survey.read], "test": survey.tests}

        self.storativity, self._storativity = storativity, self._checked_storativity(storativity)
        self._both = self._storativity is None
        self.space = dict.fromkeys(_FIELDS, mesh.cells) if self._both else mesh.cells
        if resistance is not None:
            resistance = positive_parameter("resistance", resistance)
        self.resistance, self.skins = resistance, _skins(skin, survey.names[: survey.pumped], wells)
        self._conductances = {
            name: positive_parameter(f"The conductance of '{name}'", conductance)
            for name, conductance in (rivers or {}).items()
        }
        numbers = [storativity, resistance, *self.skins.values(), *self._conductances.values()]
        self.hyperparameters = collect_hyperparameters(numbers)
        self._aquifer = Aquifer(
            mesh, survey, fixed_head, list(self._conductances), bool(resistance), degree, solver
        )
        self._well_field = WellField(mesh, survey, self._aquifer.assumed_edge)
        self._ties = SkinTies(self.skins, self._aquifer.near.correction, self._well_field)

    def _checked_storativity(self, given: Any) -> Any:
        """A parameter, the values in this rank's cells, or None for an unknown field."""
        if isinstance(given, str):
            if given != "field":
                raise InputError(f'storativity must be a number or "field", not "{given}".')
            return None
        if not callable(given):
            return positive_parameter("storativity", given)
        with together(self.mesh.comm):
            values = sample_data("storativity", given, np.asarray(self.mesh.cells.points))
            positive_number("storativity", values.min(initial=1.0))
        return values

    def _properties(self, values: Any, theta: Theta | None) -> Properties:
        if not self._both:
            storativity = np.full(self.mesh.cell_count, value_of(self._storativity, theta))
        elif isinstance(values, Mapping) and sorted(values) == sorted(_FIELDS):
            values, storativity = (values[name] for name in _FIELDS)
        else:
            raise InputError(f"With storativity as a field, PumpingTests needs both of {_FIELDS}.")
        require_cellwise(self.mesh, "PumpingTests", "transmissivity", values)
        require_cellwise(self.mesh, "PumpingTests", "storativity", storativity)
        resistance = value_of(self.resistance or np.inf, theta)
        conductances = [value_of(each, theta) for each in self._conductances.values()]
        if not min([resistance, *conductances]) > 0:
            raise SolveError("The resistance and the rivers' conductances must be positive.")
        skins = np.array([value_of(skin, theta) for skin in self.skins.values()])
        return Properties(values, storativity, 1 / resistance, conductances, skins)

    def evaluate(self, values: Any, theta: Theta | None = None) -> Array:
        """The drawdowns, for T in each of this rank's cells and the hyperparameters `theta`."""
        return self._aquifer.drawdowns(self._properties(values, theta))

    def state(self, values: Any, theta: Theta | None = None) -> Field:
        """The drawdown on `mesh.nodes` at each test's latest reading, with a column for each test
        if there are several. Within two cells of a pumped well it is too shallow.

        Args:
            values, theta: As for `evaluate`. All ranks call this together.
        """
        return self._with_state(values, theta)[1]

    def _with_state(self, values: Any, theta: Theta | None) -> tuple[Array, Field]:
        """The drawdowns, and from the same solves a map of each test at its latest reading."""
        drawdowns, maps = self._aquifer.with_maps(self._properties(values, theta))
        return drawdowns, Field(self.mesh.nodes, maps if maps.shape[1] > 1 else maps[:, 0])

    def _at_time(self, time: float) -> "PumpingTests":
        """A model that reads each test once, at that time."""
        wells = self.data_names["name"]
        return self.replace(
            readings=[(k, wells[row], time) for k, row in self._survey.last.items()]
        )

    def linearize(self, values: Any, theta: Theta | None = None) -> Linearization:
        """The same, with the derivatives in the field and in each hyperparameter."""
        at = self._properties(values, theta)
        drawdowns, change, gradients = self._aquifer.linearize(at)

        def uses(parameter: Hyperparameter) -> Properties:
            return Properties(
                storativity=np.ones(len(at.storativity)) if parameter is self.storativity else None,
                leakance=-(at.leakance**2) if parameter is self.resistance else None,
                conductances=[1.0 if c is parameter else None for c in self._conductances.values()],
                skins=np.array([float(skin is parameter) for skin in self.skins.values()]),
            )

        def jacobian(of: Any) -> Array:
            return change(Properties(*(map(of.get, _FIELDS) if self._both else [of])))

        def whole_adjoint(weights: Array) -> tuple[Any, Slope]:
            by = gradients(weights)
            pairs = [
                (self.storativity, total(self.mesh.comm, by.storativity.sum())),
                (self.resistance, -(at.leakance**2) * by.leakance),
                *zip(self._conductances.values(), by.conductances, strict=True),
                *zip(self.skins.values(), by.skins, strict=True),
            ]
            fields = dict(zip(_FIELDS, by, strict=False)) if self._both else by.transmissivity
            return fields, lambda parameter: sum(x for used, x in pairs if used is parameter)

        local = Linearization(
            drawdowns, jacobian, lambda w: whole_adjoint(w)[0], lambda h: change(uses(h))
        )
        local.whole_adjoint = whole_adjoint
        return local

    def ties(self, values: Any) -> Tie | None:
        """For samplers: how the unknown skins go with the field at these `values`, if any do."""
        if not self._ties.parameters:
            return None
        tie = self._ties.at(self._properties(values, None).transmissivity)
        if not self._both:
            return tie
        zeros = np.zeros(self.mesh.cell_count)
        return tie._replace(
            jacobian=lambda of: tie.jacobian(of[self.field_name]),
            adjoint=lambda weights: dict(zip(_FIELDS, (tie.adjoint(weights), zeros), strict=True)),
        )

    def summaries(self, values: Any, theta: Theta | None = None) -> dict[str, float]:
        """The geometric mean of each unknown field over the well field, in the field's units."""
        fields = values if self._both else {self.field_name: values}
        return {name: self._well_field.mean(field) for name, field in fields.items()}

    def doubts(self, values: Any, theta: Theta | None = None) -> list[str]:
        """What speaks against the drawdowns of this aquifer, in sentences."""
        return self._well_field.doubts(self._properties(values, theta))


def _skins(skin: Any, pumped: list[str], wells: Mapping[str, Any]) -> dict[str, Parameter]:
    given = skin if isinstance(skin, Mapping) else dict.fromkeys(pumped, skin)
    for name, value in given.items():
        if name not in wells:
            raise InputError(f"skin: {unknown_name('well', name, map(str, wells))}")
        if not isinstance(value, Hyperparameter):
            finite_number(f"The skin of '{name}'", value)
    return {name: given.get(name, 0.0) for name in pumped}

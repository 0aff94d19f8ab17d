"""Steady flow in a porous medium."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.core.adapter import collect_hyperparameters
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Hyperparameter, value_of
from pdeinv.core.protocols import Field, Linearization
from pdeinv.fem.diffusion import Diffusion, require_cellwise
from pdeinv.fem.integrals import Data
from pdeinv.fem.mesh import as_mesh
from pdeinv.fem.points import as_points
from pdeinv.fem.transfer import LinearMap
from pdeinv.models.rebuilding import MeshModel
from pdeinv.models.steady.aquifer import Aquifer
from pdeinv.models.steady.conditions import checked_rivers, fixed_heads, notice_far_edge
from pdeinv.models.steady.experiments import Loads, assigned, by_name, merged
from pdeinv.models.steady.readings import Readings, at_nodes
from pdeinv.models.steady.water_table import WaterTable, require_wet
from pdeinv.models.steady.wells import notice_bare_wells, screened, within

type Inflow = Data | Hyperparameter


class Darcy(MeshModel):
    """Heads or pressures p at `points`, where −∇·(κ∇p) = f and κ is constant in each cell.

    A source, boundary value, stage or bottom is a number, or a function of coordinates of shape
    (dim, n). A source or flux may also be a `Hyperparameter`. Any consistent units will do.

    Args:
        source: f, such as a recharge. It may also give a value for each of some named regions.
        dirichlet: p on named boundaries; where two meet, the later one holds. Without it, and
            without fluxes and rivers, p = 0 on the whole boundary.
        flux: The inflow κ ∂p/∂n on named boundaries. The others have no flow.
        rivers: For named boundaries, outer or interior, a dict of the "stage" and the
            "conductance", a number or a `Hyperparameter`. The inflow per length of river is
            conductance × (stage − p).
        bottom: The elevation of an unconfined aquifer's base. The field is then the conductivity
            K, and κ = K (p − bottom). If the aquifer runs dry, a solve raises `SolveError`.
        wells: Rows of coordinates followed by a rate, which is positive for injection.
        well_radius: In 2D, one for all wells or one for each, with 0 for unknown. A sensor within
            it reads the head in the well.
        experiments: By name, or as a list: for each, a dict of its own "wells", "well_radius",
            "source", "flux" or "stages" (by river), in place of the shared ones.
        experiment_of: The name or index of each point's experiment. Without it, the data are all
            points in the first experiment, then all in the second, and so on.
        degree: Of the finite elements for p: 1 or 2. By default 1, but 2 on a mesh with a `window`.
        solver: "auto", "direct", "multigrid" or "gamg".

    Attributes:
        sensors: The coordinates of each datum.
        experiments: Their names as text, in the order of the columns of `state`.
        data_names: With `experiments`, that of each datum under "test".
    """

    state_name = "head"

    def __init__(
        self,
        mesh: Any,
        points: Any,
        *,
        source: Inflow | Mapping[str, float | Hyperparameter] = 0.0,
        dirichlet: Mapping[str, Data] | None = None,
        flux: Mapping[str, Inflow] | None = None,
        rivers: Mapping[str, Mapping[str, Any]] | None = None,
        bottom: Data | None = None,
        wells: Any = None,
        well_radius: Any = None,
        experiments: Mapping[Any, Mapping[str, Any]] | Sequence[Mapping[str, Any]] | None = None,
        experiment_of: Sequence[Any] | None = None,
        degree: int | None = None,
        solver: str = "auto",
    ) -> None:
        self.mesh = mesh = as_mesh(mesh)
        self._remember(Darcy, locals())
        if degree is None:
            degree = 1 if mesh.window is None else 2
        if degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {degree!r}.")
        dim, rivers = mesh.coordinates.shape[1], checked_rivers(rivers)
        shared = {"wells": wells, "well_radius": well_radius, "source": source}
        shared["flux"] = by_name("flux", flux)
        shared["stages"] = {name: river["stage"] for name, river in rivers.items()}
        named = merged(shared, experiments, dim)
        cases = list(named.values())
        self._wells = np.vstack([case.wells for case in cases])
        dirichlet = fixed_heads(dirichlet, rivers, cases)
        self.space = mesh.cells
        self.sensors, columns = assigned(as_points("points", points, dim), [*named], experiment_of)
        self.size = len(self.sensors)
        # Nothing else tells an aquifer from a reservoir, or from any other diffusion.
        self.field_name = "transmissivity" if rivers and dim == 2 else None
        if bottom is not None:
            self.field_name = "conductivity"
        self.experiments = [] if experiments is None else [str(name) for name in named]
        self.data_names = {"test": np.array(self.experiments)[columns]} if self.experiments else {}

        self._aquifer = aquifer = Aquifer(mesh, degree, dirichlet, rivers, bottom)
        self._unknowns = unknowns = aquifer.unknowns
        self._loads = Loads(aquifer, named)
        self.hyperparameters = collect_hyperparameters(self._loads.slopes)
        sized, rates = screened(cases)
        self._readings = Readings(aquifer, self.sensors, columns, sized, rates)
        self._in_wells = within(sized, aquifer.coordinates()[unknowns.free])
        self._diffusion: Diffusion | WaterTable
        if bottom is not None and (rivers or aquifer.relief):
            self._diffusion = WaterTable(aquifer, self._in_wells, len(cases), solver)
        else:
            whole = LinearMap(lambda fields: fields, lambda weights: weights)
            self._diffusion = Diffusion(
                "darcy", unknowns, aquifer.terms, whole, self._loads.known, solver=solver
            )
        notice_bare_wells(mesh, cases, self.sensors, columns)
        notice_far_edge(mesh, dirichlet, cases)

    def _coefficients(self, values: Array, theta: Theta | None) -> list[Array]:
        """Of the cells, and of each river's facets."""
        require_cellwise(self.mesh, "Darcy", self.field_name or "permeability", values)
        rivers = self._aquifer.rivers.values()
        return [values] + [np.full(len(r.dofs), value_of(r.conductance, theta)) for r in rivers]

    def _wet(self, fields: Array) -> Array:
        if self._aquifer.bottom is not None:
            require_wet(self._aquifer, np.where(self._in_wells[:, None], 1.0, fields))
        return fields

    def _fields(self, values: Array, theta: Theta | None) -> Array:
        coefficients = self._coefficients(values, theta)
        return self._wet(self._diffusion.evaluate(*coefficients, loads=self._loads.at(theta)))

    def evaluate(self, values: Array, theta: Theta | None = None) -> Array:
        return self._readings.at(self._fields(values, theta), values)[0]

    def linearize(self, values: Array, theta: Theta | None = None) -> Linearization:
        coefficients, rivers = self._coefficients(values, theta), self._aquifer.rivers.values()
        fields, forward, backward = self._diffusion.linearize(
            *coefficients, loads=self._loads.at(theta)
        )
        heads, (read, spread) = self._readings.at(self._wet(fields), values)

        def jacobian(change: Array) -> Array:
            return read(forward([change, *[None] * len(rivers)]), change)

        def adjoint(weights: Array) -> Array:
            on_fields, direct = spread(weights)
            gradient = backward(on_fields)[0]
            return gradient if direct is None else gradient + direct

        def slope(parameter: Hyperparameter) -> Array:
            if (loads := self._loads.slopes.get(parameter)) is None:
                return np.zeros(self.size)
            beds = [np.ones(len(r.dofs)) if r.conductance is parameter else None for r in rivers]
            return read(forward([None, *beds], loads=loads), None)

        return Linearization(heads, jacobian, adjoint, slope)

    @cached_property
    def _at_nodes(self) -> Callable[[Array], Array]:
        return at_nodes(self._aquifer)

    def state(self, values: Array, theta: Theta | None = None) -> Field:
        """The heads on `mesh.nodes`, with a column for each experiment if there are several.

        Args:
            values: The field in this rank's cells. All ranks call this together.
            theta: The hyperparameters' values by name; by default, their initial ones.
        """
        return self._state(self._fields(values, theta))

    def _state(self, fields: Array) -> Field:
        heads = self._at_nodes(fields)
        return Field(self.mesh.nodes, heads if heads.shape[1] > 1 else heads[:, 0])

    def _with_state(self, values: Array, theta: Theta | None) -> tuple[Array, Field]:
        """What `evaluate` and `state` give, for one solve."""
        fields = self._fields(values, theta)
        return self._readings.at(fields, values)[0], self._state(fields)

"""A model from a user's UFL residual."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

from pdeinv.core.arrays import Array, Theta, finite_array
from pdeinv.core.errors import InputError, NoDerivativeError, notice
from pdeinv.core.protocols import Linearization
from pdeinv.fem.mesh import as_mesh
from pdeinv.models.rebuilding import MeshModel
from pdeinv.models.variational.analysis import derivative, uses
from pdeinv.models.variational.cases import Cases, merge_experiments
from pdeinv.models.variational.equation import Equation
from pdeinv.models.variational.observations import Observations, TimeSampling
from pdeinv.models.variational.state_space import StateSpace, interpolate
from pdeinv.models.variational.symbols import Symbols
from pdeinv.models.variational.trajectory import Trajectory
from pdeinv.models.variational.unknown_functions import UnknownFunctions
from pdeinv.parallel.backend import dolfinx


class Variational(MeshModel):
    """Observations of the state u that makes `residual(u, v, m)` zero for all test functions v.

    A single unknown m is the third argument. Any further argument is filled by its name: each of
    several unknowns; each constant; the measures `dx`, `ds` and `dS`, which take the names of
    regions and boundaries; the coordinates `x` and the normal `n`; and, with `times`, the end `t`
    of the step, its length `dt` and the `previous` state.

    Args:
        observe: Points; an `AtPoints`; a function like `residual` but without v, which returns
            one integral or a list of them; or a list of these.
        unknown: Where m lives: `mesh.cells` (the default), `mesh.nodes`, or a prior's `space`.
        element: Of the state: a Basix element, or (family, degree) or (family, degree, shape).
        dirichlet: For a boundary's name, or (name, index of a part of the state): a number, a
            vector, or a function of x, of shape (dim, n), or of (x, t). The later one holds.
        constants: For each name: a number, an array, a hyperparameter or a function of t.
        point_sources: Rows of coordinates followed by a strength q for each component, or a
            function of t that returns them. Each subtracts q·v at its point from the residual.
        experiments: For each, a dict of its own "constants", "dirichlet" or "point_sources".
        times: The initial time and the end of each step, for a time-dependent problem.
        observe_times: By default the end of each step. Between two, data are interpolated.
        initial: The state at the initial time, or where Newton's method starts: a value as in
            `dirichlet`, or a list of them for a mixed element. By default the state is zero at the
            initial time, and Newton's method chooses between the boundary values and zero.
        solver: "auto", "direct", "multigrid" or "gamg".

    Attributes:
        shape: (experiments, times, observations). The data are such an array, flattened.
    """

    def __init__(
        self,
        mesh: Any,
        residual: Callable[..., Any],
        observe: Any,
        *,
        unknown: Any = None,
        element: Any = ("Lagrange", 1),
        dirichlet: Mapping[Any, Any] | None = None,
        constants: Mapping[str, Any] | None = None,
        point_sources: Any = None,
        experiments: Sequence[Mapping[str, Any]] | None = None,
        times: Any = None,
        observe_times: Any = None,
        initial: Any = None,
        solver: str = "auto",
    ) -> None:
        self.mesh = mesh = as_mesh(mesh)
        if not callable(residual) or hasattr(residual, "integrals"):
            raise InputError("residual must be a function of (state, test function, unknown).")
        unknowns = UnknownFunctions(mesh, mesh.cells if unknown is None else unknown)
        self.space = unknown = unknowns.as_given(unknowns.spaces)
        self._remember(Variational, locals())
        shared = {"constants": constants, "dirichlet": dirichlet, "point_sources": point_sources}
        merged = merge_experiments(shared, experiments)
        times = None if times is None else finite_array("times", times, ndim=1)
        space = StateSpace(mesh, element, merged[0]["dirichlet"])
        cases = Cases(space, merged, times)
        self.hyperparameters = cases.hyperparameters
        self._sampling = TimeSampling(times, observe_times)

        self._symbols = symbols = Symbols(mesh, space.function_space, unknowns, cases.shapes)
        form = symbols.call(residual, "The residual", state=symbols.state, test=symbols.test)
        form = symbols.checked(form, "The residual", (symbols.test,))
        if not uses(form, unknowns.functions.values()):
            raise InputError("The residual does not depend on the unknown.")
        self._observations = Observations(observe, space, symbols)
        self._forms = [form, *self._observations.forms]
        for name, function in unknowns.functions.items():
            if not any(uses(each, [function]) for each in self._forms):
                raise InputError(
                    f"Neither the residual nor the data depend on the unknown '{name}'."
                )
        if unused := set(merged[0]["constants"]) - symbols.asked:
            raise InputError(f"No function has the constant '{min(unused)}' as an argument.")
        start = None if initial is None else interpolate("initial", space.function_space, initial)
        self._equation = Equation(form, space, symbols, cases, start, solver)

        self.sensors = self._observations.sensors
        self.shape = len(merged), self._sampling.count, self._observations.size
        self.size = self.shape[0] * self.shape[1] * self.shape[2]

    def _trajectory(self, values: Any, theta: Theta | None) -> Trajectory:
        return Trajectory(self._equation, self._observations, self._sampling, values, theta)

    def evaluate(self, values: Any, theta: Theta | None = None) -> Array:
        return self._trajectory(values, theta).predict(keep_states=False)

    @cached_property
    def _stepwise(self) -> list[str]:
        """The unknowns that only decide conditions."""
        unknowns = self._symbols.unknowns
        return [
            name
            for name, function in unknowns.functions.items()
            if all(
                derivative(f, [(function, unknowns.directions[name])]) is None for f in self._forms
            )
        ]

    def linearize(self, values: Any, theta: Theta | None = None) -> Linearization:
        if self._stepwise:
            raise NoDerivativeError(
                f"The model has no derivative: '{self._stepwise[0]}' enters it only through steps."
            )
        path = self._trajectory(values, theta)
        return Linearization(path.predict(keep_states=True), path.jacobian, path.adjoint)

    def state(
        self, values: Any, theta: Theta | None = None, *, experiment: int = 0, step: int = -1
    ) -> Any:
        """The solution as a new DOLFINx function, at the end of a step: by default, the last."""
        table = self._equation.cases.table
        for name, index, count in [
            ("experiment", experiment, len(table[0])),
            ("step", step, len(table)),
        ]:
            if index not in range(-count, count):
                raise InputError(f"{name} must be from 0 to {count - 1}, not {index!r}.")
        path = self._trajectory(values, theta)
        states = next(islice(path.states(), step % len(table), None))
        if path.undetermined:
            notice(f"A part of this state is arbitrary. {path.undetermined.why_singular()}")
        function = dolfinx.fem.Function(self._equation.space.function_space)
        function.x.array[:] = states[experiment]
        return function

"""The UFL objects that a user's functions receive, and the values behind them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.fem.mesh import Mesh
from pdeinv.models.variational.analysis import derivative, expanded
from pdeinv.models.variational.measures import Measures
from pdeinv.models.variational.unknown_functions import UnknownFunctions
from pdeinv.parallel.backend import dolfinx, ufl

# No user's name can clash with these, since they are not identifiers.
TIME, STEP = "<t>", "<dt>"


class Symbols:
    """Every form reads its values from these functions and constants, so each use sets them.

    Args:
        shapes: The shape of each constant.
    """

    def __init__(
        self,
        mesh: Mesh,
        function_space: Any,
        unknowns: UnknownFunctions,
        shapes: Mapping[str, tuple[int, ...]],
    ) -> None:
        self.mesh, self.unknowns, self.measures = mesh, unknowns, Measures(mesh)
        self.state, self.previous, self.multiplier = (
            dolfinx.fem.Function(function_space) for _ in range(3)
        )
        self.test, self.trial = ufl.TestFunction(function_space), ufl.TrialFunction(function_space)
        self.constants = {
            name: dolfinx.fem.Constant(mesh.dolfinx, np.zeros(shape))
            for name, shape in shapes.items()
        }
        self.asked: set[str] = set()
        named = unknowns.functions if unknowns.named else {}
        if both := set(named) & set(shapes):
            raise InputError(f"'{min(both)}' names both an unknown and a constant.")
        self._offered = {
            **self.measures.by_symbol,
            "x": ufl.SpatialCoordinate(mesh.dolfinx),
            "n": ufl.FacetNormal(mesh.dolfinx),
        }
        if TIME in shapes:
            self._offered |= {"t": self.constants[TIME], "dt": self.constants[STEP]}
            self._offered["previous"] = self.previous
        self._offered |= {name: c for name, c in self.constants.items() if name.isidentifier()}
        self._offered |= named

    def call(self, function: Callable[..., Any], label: str, **leading: Any) -> Any:
        """Pass `leading` and any single unknown by position, and the rest by name."""
        if not self.unknowns.named:
            leading["unknown"] = next(iter(self.unknowns.functions.values()))
        parameters = list(inspect.signature(function).parameters.values())
        first, rest = parameters[: len(leading)], parameters[len(leading) :]
        order = f"{label} must take ({', '.join(leading)}) as its first arguments"
        if len(first) < len(leading) or any(p.kind > p.POSITIONAL_OR_KEYWORD for p in first):
            raise InputError(f"{order}.")
        if misplaced := [p.name for p in first if p.name in self._offered]:
            raise InputError(f"{order}, but '{misplaced[0]}' is the name of something else.")
        wanted, taken = dict[str, Any](), {parameter.name for parameter in first}
        for parameter in rest:
            if parameter.kind is parameter.VAR_KEYWORD:
                wanted |= {k: v for k, v in self._offered.items() if k not in taken}
            elif parameter.name in self._offered:
                wanted[parameter.name] = self._offered[parameter.name]
            elif parameter.name in ("t", "dt", "previous") and parameter.default is parameter.empty:
                raise InputError(f"{label} asks for {parameter.name}, which needs times.")
            elif parameter.default is parameter.empty:
                raise unknown_name(f"argument of {label.lower()}", parameter.name, self._offered)
        self.asked |= set(wanted)
        return function(*leading.values(), **wanted)

    def checked(self, form: Any, label: str, arguments: tuple[Any, ...]) -> Any:
        """A user's form, expanded, if it is an integral on this mesh and linear in `arguments`."""
        if not isinstance(form, ufl.Form) or form.empty():
            raise InputError(
                f"{label} must return a UFL integral, such as f * dx, not {type(form).__name__}."
            )
        domain = self.mesh.dolfinx.ufl_domain()
        if any(other != domain for other in ufl.domain.extract_domains(form)):
            raise InputError(f"{label} uses a function or a measure of another mesh.")
        form = expanded(self.measures.adopt(form))
        if form is None:
            raise InputError(f"{label} is zero.")
        try:
            for integral in form.integrals():
                ufl.algorithms.check_arities.check_integrand_arity(integral.integrand(), arguments)
        except ufl.algorithms.check_arities.ArityMismatch:
            needs = "be linear in the test function" if arguments else "be free of test functions"
            raise InputError(f"{label} must {needs} in every term.") from None
        return form

    def gradients(self, functional: Any, functions: Mapping[Any, Any]) -> dict[Any, Any]:
        """An integral's compiled derivative by each of the functions that it depends on."""
        forms = {
            name: derivative(functional, [(function, ufl.TestFunction(function.function_space))])
            for name, function in functions.items()
        }
        return {name: self.measures.compile(f) for name, f in forms.items() if f is not None}

    def set_constants(self, values: Mapping[str, Array]) -> None:
        for name, value in values.items():
            self.constants[name].value[...] = value

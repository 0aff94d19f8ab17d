"""The residual F(u, u⁻, m) of one solve, and the forms derived from it."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.fem.solvers import SolverSpec
from pdeinv.models.variational.analysis import at_zero, derivative, is_affine, uses
from pdeinv.models.variational.assembly import Assembler
from pdeinv.models.variational.cases import Cases
from pdeinv.models.variational.newton import Newton
from pdeinv.models.variational.starts import boundary_states
from pdeinv.models.variational.state_space import StateSpace
from pdeinv.models.variational.symbols import Symbols
from pdeinv.models.variational.systems import Systems
from pdeinv.parallel.backend import dolfinx, ufl
from pdeinv.parallel.ranks import total

# Values of the unknowns at which to look at the Jacobian during set-up.
_TRIAL_VALUES = (0.3, 1.5, 100.0, -1.0)
# In some units, a term shows beside another only at such values, or at their exponentials.
_EXTREME_VALUES = (1e-80, 1e80, -180.0, 180.0)


class Equation:
    """Splits F = Au + Bu⁻ + b as far as it is linear. Derivatives are compiled on first use.

    Attributes:
        jacobian: A = ∂F/∂u.
        newton: None if F is linear in u.
        load: With Newton's method F itself. Otherwise F at u = 0, and also at u⁻ = 0 if
            `separate_memory`; None if that is zero.
        boundary_states: For each experiment, another start for its first Newton solve, or None.
    """

    def __init__(
        self,
        form: Any,
        space: StateSpace,
        symbols: Symbols,
        cases: Cases,
        start: Array | None,
        solver: str,
    ) -> None:
        self.space, self.symbols, self.cases = space, symbols, cases
        self.start = np.zeros(space.length) if start is None else start
        self._form, state, previous = form, symbols.state, symbols.previous
        jacobian = derivative(form, [(state, symbols.trial)])
        if jacobian is None:
            raise InputError("The residual does not depend on the state, its first argument.")
        self.jacobian = self._assembler(jacobian)
        linear = is_affine(form, [state])
        self.separate_memory = uses(form, [previous]) and is_affine(form, [state, previous])
        vanishing = [state, previous] if self.separate_memory else [state]
        load = at_zero(form, vanishing) if linear else form
        self.load = None if load is None else self._assembler(load)
        self.newton = None if linear else Newton(space)

        count = len(cases.all) if self.jacobian.on_state else self.jacobian.variants
        # The hierarchy-free iterative solver knows nothing of a system's near-null space.
        plain = space.interpolations or not space.function_space.value_shape
        spec = SolverSpec(
            "variational",
            space.mesh.dim,
            solves=len(cases.all) / count,
            interpolations=space.interpolations,
            method="direct" if solver == "auto" and not plain else solver,
            components=space.components,
        )
        if linear:
            self._require_anchor()
        reference = next(self._trial_jacobians(), np.zeros(len(self.jacobian.rows)))
        self.systems = Systems(self.jacobian, reference, spec, count)
        self.boundary_states: list[Array | None] = [None] * len(cases.table[0])
        if start is None and not linear:
            self.boundary_states = boundary_states(self.systems, [c.fixed for c in cases.table[0]])

    def _assembler(self, form: Any) -> Assembler:
        return Assembler(form, self.space, self.symbols, self.cases)

    def _trial_jacobians(self) -> Iterator[Array]:
        """Finite Jacobians at uneven values, so that their zeros and symmetry are no accident."""
        symbols, random = self.symbols, np.random.default_rng(0)
        symbols.set_constants(self.cases.all[0].values(None))
        for spread, value in product((1e-4, 1e-40), _TRIAL_VALUES):
            for function in (symbols.state, symbols.previous):
                function.x.array[:] = self.start + spread * random.random(self.space.length)
            for function in symbols.unknowns.functions.values():
                function.x.array[:] = value * random.uniform(0.9, 1.1, len(function.x.array))
            yield from self._finite_jacobian()

    def _extreme_jacobians(self) -> Iterator[Array]:
        random = np.random.default_rng(0)
        for _ in range(32):
            for function in self.symbols.unknowns.functions.values():
                count = function.function_space.dofmap.bs
                function.x.array.reshape(-1, count)[:] = random.choice(_EXTREME_VALUES, count)
            yield from self._finite_jacobian()

    def _finite_jacobian(self) -> list[Array]:
        entries = self.jacobian.assemble()
        return [entries] if 0 < total(self.space.comm, np.abs(entries).sum()) < np.inf else []

    def _require_anchor(self) -> None:
        """Refuse a matrix that sends constants to zero, whatever the unknowns' values."""
        if self.space.comm.allreduce(len(self.space.fixed)) or self.jacobian.variants > 1:
            return
        floats = False
        for entries in chain(self._trial_jacobians(), self._extreme_jacobians()):
            sums, sizes = (
                self.space.restrict(np.bincount(self.jacobian.rows, terms, self.space.length))
                for terms in (entries, np.abs(entries))
            )
            if total(self.space.comm, np.sum(np.abs(sums) > 1e-14 * sizes).item()):
                return
            floats = True
        if floats:
            raise InputError(
                "Adding a constant to the state leaves the residual unchanged, so the state is "
                "undetermined: give dirichlet."
            )

    @cached_property
    def memory(self) -> Assembler | None:
        """B = ∂F/∂u⁻."""
        form = derivative(self._form, [(self.symbols.previous, self.symbols.trial)])
        return None if form is None else self._assembler(form)

    @cached_property
    def _tabulated(self) -> list[tuple[Assembler, Array | None]] | None:
        """The terms of F, each with the array that it acts on, if all of them are tabulated."""
        state, previous = self.symbols.state.x.array, self.symbols.previous.x.array
        terms = [(self.jacobian, state), (self.load, None)]
        if self.separate_memory:
            terms.append((self.memory, previous))
        present = [(form, x) for form, x in terms if form is not None]
        return present if all(form.tabulated for form, _ in present) else None

    def add_tangent(self, changes: Mapping[str, Array], local: Array) -> None:
        """Add ∂F/∂m applied to changes in the unknowns."""
        if self._tabulated:
            for form, x in self._tabulated:
                form.add_tangent(changes, x, local)
        elif self._tangent is not None:
            self.symbols.unknowns.set(changes, directions=True)
            dolfinx.fem.assemble_vector(local, self._tangent)

    def add_gradients(self, multiplier: Array, sums: Mapping[str, Array]) -> None:
        """The adjoint of `add_tangent`."""
        if self._tabulated:
            for form, x in self._tabulated:
                form.add_gradients(multiplier, x, sums)
            return
        self.symbols.multiplier.x.array[:] = multiplier
        for name, compiled in self._gradients.items():
            dolfinx.fem.assemble_vector(sums[name], compiled)

    @cached_property
    def _tangent(self) -> Any:
        unknowns = self.symbols.unknowns
        pairs = zip(unknowns.functions.values(), unknowns.directions.values(), strict=True)
        form = derivative(self._form, pairs)
        return None if form is None else self.symbols.measures.compile(form)

    @cached_property
    def _gradients(self) -> dict[str, Any]:
        symbols = self.symbols
        weighted = ufl.replace(self._form, {symbols.test: symbols.multiplier})
        return symbols.gradients(weighted, symbols.unknowns.functions)

"""A linear expression of the state at points, as weights on its degrees of freedom."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError
from pdeinv.fem.compiler import compile_expression
from pdeinv.fem.points import as_points, locate
from pdeinv.models.variational.analysis import expand
from pdeinv.models.variational.state_space import StateSpace
from pdeinv.parallel.backend import basix, ufl


class PointWeights:
    """Values point by point, with the components of each together.

    Compiled code evaluates the expression at fixed nodes of a cell, and a polynomial carries it
    from there to the point. So moving the points compiles nothing, and any element will do.
    """

    def __init__(
        self,
        space: StateSpace,
        points: Any,
        of: Callable[[Any], Any] | None = None,
        name: str = "Sensor",
    ) -> None:
        mesh, function_space = space.mesh, space.function_space
        self.points = as_points(f"{name} coordinates", points, mesh.coordinates.shape[1])
        location = locate(mesh, self.points, name)
        test = ufl.TestFunction(function_space)
        expression = test if of is None else _linear(of(test), test)
        polynomials = basix.create_element(
            basix.ElementFamily.P,
            mesh.dolfinx.basix_cell(),
            function_space.ufl_element().embedded_superdegree,
            basix.LagrangeVariant.gll_warped,
            discontinuous=True,
        )
        compiled = compile_expression(expression, polynomials.points, mesh.comm)
        components = int(np.prod(expression.ufl_shape))
        self.size, self._length = location.total * components, space.length
        self._rows = location.owned[:, None] * components + np.arange(components)
        self._dofs = space.cell_dofs(location.cells)
        self._weights = np.zeros((len(self._dofs), components, self._dofs.shape[1]))
        if len(location.cells):
            at_nodes = compiled.eval(mesh.dolfinx, location.cells)
            at_nodes = at_nodes.reshape(len(at_nodes), polynomials.dim, components, -1)
            shares = polynomials.tabulate(0, location.reference)[0, :, :, 0]
            self._weights = np.einsum("pn,pncd->pcd", shares, at_nodes)

    def apply(self, local: Array) -> Array:
        """The values at the points that this rank owns, and zero at the others."""
        values = np.zeros(self.size)
        values[self._rows] = np.einsum("pcd,pd->pc", self._weights, local[self._dofs])
        return values

    def add_adjoint(self, weights: Array, local: Array) -> None:
        np.add.at(local, self._dofs, np.einsum("pcd,pc->pd", self._weights, weights[self._rows]))


def _linear(expression: Any, test: Any) -> Any:
    arities = ufl.algorithms.check_arities
    if isinstance(expression, list | tuple):
        expression = ufl.as_tensor(expression)
    try:
        expression = expand(ufl.as_ufl(expression))
        arities.check_integrand_arity(expression, (test,))
    except (arities.ArityMismatch, ValueError):
        raise InputError(
            "What is observed at points must be linear in the state, such as u[0] or grad(u): "
            "observe anything else as an integral."
        ) from None
    return expression

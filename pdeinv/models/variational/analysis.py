"""What a UFL form depends on, and how."""

import math
from collections.abc import Collection, Iterable
from typing import Any

from pdeinv.parallel.backend import ufl

_C = ufl.classes
_LINEAR = (
    *(_C.Sum, _C.Indexed, _C.IndexSum, _C.ComponentTensor, _C.ListTensor),
    *(_C.Grad, _C.Restricted, _C.Variable),
)


def expand(expression: Any) -> Any:
    """An expression or a form in index notation, with its derivatives worked out."""
    expression = ufl.algorithms.expand_derivatives(expression)
    return ufl.algorithms.remove_complex_nodes.remove_complex_nodes(expression)


def expanded(form: Any) -> Any:
    """The expanded form, or None if nothing is left of it."""
    form = expand(form)
    return None if form.empty() else form


def derivative(form: Any, pairs: Iterable[tuple[Any, Any]]) -> Any:
    """The sum of the derivatives for some pairs of function and direction; None if it is zero."""
    parts = [expanded(ufl.derivative(form, function, direction)) for function, direction in pairs]
    parts = [part for part in parts if part is not None]
    return sum(parts[1:], start=parts[0]) if parts else None


def uses(form: Any, functions: Iterable[Any]) -> bool:
    return form is not None and not set(functions).isdisjoint(form.coefficients())


def is_affine(form: Any, functions: Collection[Any]) -> bool:
    """Whether an expanded form is of degree at most 1 in all the functions together.

    A vanishing second derivative would not tell, since that of a step vanishes too.
    """
    return all(degree(integral.integrand(), functions) <= 1 for integral in form.integrals())


def degree(expression: Any, functions: Collection[Any]) -> float:
    """The degree of an expanded expression as a polynomial in the functions; else infinity."""
    variables, degrees = set(functions), dict[Any, float]()
    for node in ufl.corealg.traversal.unique_post_traversal(expression):
        inner = [degrees[operand] for operand in node.ufl_operands]
        if not any(inner):
            degrees[node] = float(not inner and node in variables)
        elif isinstance(node, _C.Product):
            degrees[node] = sum(inner)
        elif (
            isinstance(node, _LINEAR)
            or (isinstance(node, _C.Division) and not inner[1])
            or (isinstance(node, _C.Conditional) and not inner[0])
        ):
            degrees[node] = max(inner)
        else:
            degrees[node] = math.inf
    return degrees[expression]


def at_zero(form: Any, functions: Collection[Any]) -> Any:
    """What is left of an expanded form where the functions vanish; None if nothing is."""
    zeros = {function: ufl.zero(*function.ufl_shape) for function in functions}
    for gradient in ufl.algorithms.extract_type(form, _C.Grad):
        if set(ufl.algorithms.extract_coefficients(gradient)) & set(functions):
            zeros[gradient] = ufl.zero(*gradient.ufl_shape)
    return expanded(ufl.replace(form, zeros))

"""Integrals that DOLFINx computes once, at set-up: element matrices and load vectors."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray, finite_array, finite_number
from pdeinv.core.errors import InputError
from pdeinv.fem.compiler import compile_expression, compile_form
from pdeinv.fem.mesh import Mesh
from pdeinv.parallel.backend import basix, dolfinx, ufl
from pdeinv.parallel.failure import together

type Data = float | Callable[[Array], Any]

_CHUNK_CELLS = 100_000


def _without_rounding(blocks: Array) -> Array:
    """Zero what is only rounding error, so that the stencil's structural zeros can be dropped."""
    size = np.abs(blocks)
    blocks[size < 1e-13 * size.max(axis=(1, 2), keepdims=True)] = 0.0
    return blocks


def _weighted_basis(
    mesh: Mesh, degree: int, gradient: bool, rule: tuple[Array, Array] | None = None
) -> Iterator[tuple[slice, Array]]:
    """√(weight·|det J|) times φ or ∇φ at quadrature points, as (cells, points, axes, functions)."""
    domain, test = mesh.dolfinx, ufl.TestFunction(mesh.lagrange(degree))
    affine = domain.ufl_domain().is_piecewise_linear_simplex_domain()
    order = 2 * (degree - affine) if gradient else 2 * degree + mesh.dim * (not affine)
    points, weights = rule or basix.make_quadrature(domain.basix_cell(), order)
    root = ufl.sqrt(abs(ufl.JacobianDeterminant(domain)))
    basis = ufl.grad(test) if gradient else ufl.as_vector([test])
    expression = compile_expression(root * basis, points, mesh.comm)
    for start in range(0, mesh.cell_count, _CHUNK_CELLS):
        cells = np.arange(start, min(start + _CHUNK_CELLS, mesh.cell_count), dtype=np.int32)
        values = expression.eval(domain, cells) * np.sqrt(weights)[:, None, None]
        yield slice(start, start + len(cells)), values


def cell_factors(mesh: Mesh, degree: int, gradient: bool) -> Array:
    """B for each owned cell, so that BᵀB is its mass matrix or, with `gradient`, its stiffness."""
    chunks = _weighted_basis(mesh, degree, gradient)
    factors = [values.reshape(len(values), -1, values.shape[-1]) for _, values in chunks]
    return _without_rounding(np.concatenate(factors))


def on_facets(mesh: Mesh, degree: int, sides: IntArray, expression: Any) -> Array:
    """A UFL expression at the quadrature points of `sides`: rows of a cell and a facet of it."""
    mesh.dolfinx.topology.create_entity_permutations()
    points = _facet_rule(mesh, degree)[0]
    return compile_expression(expression, points, mesh.comm).eval(mesh.dolfinx, sides)


def _facet_rule(mesh: Mesh, degree: int) -> tuple[Array, Array]:
    facet_type = basix.cell.subentity_types(mesh.dolfinx.basix_cell())[mesh.dim - 1][0]
    return basix.make_quadrature(facet_type, 2 * degree)


def facet_factors(mesh: Mesh, degree: int, sides: IntArray) -> Array:
    """B for each of `sides`, so that BᵀB is the facet's mass matrix in its cell's unknowns."""
    if mesh.dim == 1:  # a facet is a point, and its number is that of its basis function
        return np.eye(degree + 1)[sides[:, 1], None]
    area = abs(ufl.classes.FacetJacobianDeterminant(mesh.dolfinx))
    values = on_facets(
        mesh, degree, sides, ufl.sqrt(area) * ufl.TestFunction(mesh.lagrange(degree))
    )
    values = values * np.sqrt(_facet_rule(mesh, degree)[1])[:, None]
    size = np.abs(values)
    # The basis functions of the cell's other nodes vanish here, up to rounding.
    return np.where(size < 1e-12 * size.max(axis=(1, 2), keepdims=True), 0.0, values)


def _stiffness(gradients: Array, tensor: Array | None) -> Array:
    fluxes = gradients if tensor is None else tensor @ gradients
    left, right = (part.reshape(len(part), -1, part.shape[-1]) for part in (gradients, fluxes))
    return _without_rounding(left.transpose(0, 2, 1) @ right)


def stiffness_blocks(mesh: Mesh, degree: int, tensor: Array | None = None) -> Array:
    """∫ ∇φᵢ·H∇φⱼ over each owned cell, for a constant tensor H (by default the identity)."""
    width = mesh.lagrange(degree).dofmap.list.shape[1]
    blocks = np.empty((mesh.cell_count, width, width))
    for cells, gradients in _weighted_basis(mesh, degree, True):
        blocks[cells] = _stiffness(gradients, tensor)
    return blocks


def lumped_stiffness_blocks(mesh: Mesh, tensor: Array | None) -> Array:
    """∫ ∇φᵢ·H∇φⱼ over each owned cell; on quadrilaterals and hexahedra, by a sum over the corners.

    Their exact integral hardly resists a chequerboard. Beside a lumped mass, that would add 70%
    to the variance of the default field in space, with four cells to the length 1/τ.
    """
    blocks = stiffness_blocks(mesh, 1, tensor)
    corners = basix.geometry(mesh.dolfinx.basix_cell())
    if len(corners) == mesh.dim + 1:
        return blocks
    rule = corners, np.ones(len(corners)) / len(corners)
    for cells, gradients in _weighted_basis(mesh, 1, True, rule):
        with np.errstate(invalid="ignore"):
            exact, summed = blocks[cells], _stiffness(gradients, tensor)
        # At a corner that is nearly flat the gradient is unbounded, so that cell stays exact.
        regular = np.abs(summed).max(axis=(1, 2)) < 20 * np.abs(exact).max(axis=(1, 2))
        np.copyto(exact, summed, where=regular[:, None, None])
    return blocks


def sample_data(name: str, data: Data, x: Array) -> Array:
    """A number, or a function of coordinates of shape (dim, n), at the n rows of `x`."""
    if not callable(data):
        return np.full(len(x), finite_number(name, data))
    values = finite_array(name, data(x.T))
    if values.shape not in ((), (len(x),)):
        raise InputError(f"{name} must give one value for each point, not shape {values.shape}.")
    return np.broadcast_to(values, len(x)).copy()


def _as_function(name: str, mesh: Mesh, degree: int, data: Data | Mapping[str, float]) -> Any:
    function = dolfinx.fem.Function(mesh.lagrange(degree + 1 if callable(data) else 0))
    if isinstance(data, Mapping):
        for region, value in data.items():
            function.x.array[mesh.region(region)] += finite_number(f"{name} in {region}", value)
    elif callable(data):
        x = function.function_space.tabulate_dof_coordinates()[:, : mesh.coordinates.shape[1]]
        with together(mesh.comm):
            function.x.array[:] = sample_data(name, data, x)
    else:
        function.x.array[:] = finite_number(name, data)
    return function


def load_vector(
    mesh: Mesh,
    degree: int,
    data: Data | Mapping[str, float] = 1.0,
    boundary: str | None = None,
    name: str = "The load",
) -> Array:
    """∫ data·φᵢ over the domain or a named boundary, for the owned degrees of freedom.

    `data` may also give a number for each of some named regions.
    """
    measure = ufl.dx(mesh.dolfinx) if boundary is None else boundary_measure(mesh, boundary, name)
    return against_basis(mesh, degree, _as_function(name, mesh, degree, data), measure)


def against_basis(mesh: Mesh, degree: int, expression: Any, measure: Any) -> Array:
    """∫ expression·φᵢ in UFL's terms, for the owned degrees of freedom."""
    form = compile_form(expression * ufl.TestFunction(mesh.lagrange(degree)) * measure, mesh.comm)
    vector = dolfinx.fem.assemble_vector(form)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return vector.array[: vector.index_map.size_local].copy()


def boundary_measure(mesh: Mesh, boundary: str, name: str = "An integral") -> Any:
    """UFL's ds on a named boundary."""
    facets = mesh.boundary(boundary)
    outer = np.isin(facets, dolfinx.mesh.exterior_facet_indices(mesh.dolfinx.topology))
    if not mesh.comm.allreduce(int(outer.sum())):
        raise InputError(f"{name} is set on '{boundary}', which is not on the mesh's outline.")
    tags = dolfinx.mesh.meshtags(mesh.dolfinx, mesh.dim - 1, facets, 1)
    return ufl.Measure("ds", mesh.dolfinx, subdomain_id=1, subdomain_data=tags)


def cell_volumes(mesh: Mesh) -> Array:
    return load_vector(mesh, 0)

"""Integrals that DOLFINx computes once, at set-up: element matrices and load vectors."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from pdeinv.arrays import Array, finite_array, finite_number
from pdeinv.errors import InputError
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


def _weighted_gradients(mesh: Mesh, degree: int) -> Iterator[tuple[slice, Array]]:
    """√(weight·|det J|)·∇φ at quadrature points, as (cells, points, axes, basis functions)."""
    domain = mesh.dolfinx
    affine = domain.ufl_domain().is_piecewise_linear_simplex_domain()
    points, weights = basix.make_quadrature(domain.basix_cell(), 2 * (degree - affine))
    volume = abs(ufl.JacobianDeterminant(domain))
    gradient = ufl.sqrt(volume) * ufl.grad(ufl.TestFunction(mesh.lagrange(degree)))
    expression = compile_expression(gradient, points, mesh.comm)
    for start in range(0, mesh.cell_count, _CHUNK_CELLS):
        cells = np.arange(start, min(start + _CHUNK_CELLS, mesh.cell_count), dtype=np.int32)
        values = expression.eval(domain, cells) * np.sqrt(weights)[:, None, None]
        yield slice(start, start + len(cells)), values


def gradient_factors(mesh: Mesh, degree: int) -> Array:
    """B for each owned cell, such that its stiffness matrix is BᵀB."""
    chunks = [b.reshape(len(b), -1, b.shape[-1]) for _, b in _weighted_gradients(mesh, degree)]
    return _without_rounding(np.concatenate(chunks))


def stiffness_blocks(mesh: Mesh, degree: int, tensor: Array | None = None) -> Array:
    """∫ ∇φᵢ·H∇φⱼ over each owned cell, for a constant tensor H (by default the identity)."""
    width = mesh.lagrange(degree).dofmap.list.shape[1]
    blocks = np.empty((mesh.cell_count, width, width))
    for cells, gradients in _weighted_gradients(mesh, degree):
        fluxes = gradients if tensor is None else tensor @ gradients
        left, right = (values.reshape(len(values), -1, width) for values in (gradients, fluxes))
        blocks[cells] = _without_rounding(left.transpose(0, 2, 1) @ right)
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
    test = ufl.TestFunction(mesh.lagrange(degree))
    form = compile_form(_as_function(name, mesh, degree, data) * test * measure, mesh.comm)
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

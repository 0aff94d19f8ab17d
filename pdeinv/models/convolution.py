"""A blurred field, observed at points."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray, positive_number, whole_number
from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit
from pdeinv.fem.compiler import compile_expression
from pdeinv.fem.integrals import sample_data
from pdeinv.fem.mesh import Mesh, as_space
from pdeinv.fem.points import as_points
from pdeinv.models.linear import LinearModel
from pdeinv.parallel.backend import basix, ufl
from pdeinv.parallel.failure import together
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.sparse import SparseMap

_GAUSSIAN_RADIUS = 7.0  # in widths; the kernel is 2e-11 of its peak there


class Convolution(LinearModel):
    """Predicts ∫ k(xⱼ − x) u(x) dx over the mesh for each point xⱼ; outside it u counts as zero.

    Args:
        space: The prior's `space`, or a mesh for its nodes.
        points: The xⱼ, one a row. They may lie outside the mesh.
        width: The standard deviation of a Gaussian k whose integral is one.
        kernel: k, instead of `width`, as a function of displacements of shape (dim, n).
        radius: Beyond this distance k counts as zero, which keeps the matrix sparse.
            By default seven widths, and for a `kernel` no limit.
        quadrature_degree: Of the rule in each cell. Raise it for a kernel narrower than a cell.
    """

    def __init__(
        self,
        space: Any,
        points: Any,
        *,
        width: float | None = None,
        kernel: Callable[[Array], Any] | None = None,
        radius: float | None = None,
        quadrature_degree: int = 5,
    ) -> None:
        self.space = as_space(space)
        mesh = self.space.mesh
        if mesh is None:
            raise InputError("Convolution needs a field on a mesh; without one, use Linear.")
        if (width is None) == (kernel is None):
            raise InputError("Give the convolution as either width or kernel.")
        if width is not None:
            kernel = _gaussian(positive_number("width", width), mesh.dim)
            radius = _GAUSSIAN_RADIUS * width if radius is None else radius
        if not callable(kernel):
            raise InputError(f"kernel must be a function, not {type(kernel).__name__}.")
        radius = math.inf if radius is None else positive_number("radius", radius)
        self.sensors = as_points("points", points, mesh.coordinates.shape[1])
        self.size = len(self.sensors)

        function_space = mesh.lagrange(1 if self.space.location == "nodes" else 0)
        degree = whole_number("quadrature_degree", quadrature_degree)
        rule = _Quadrature(mesh, function_space, degree)
        with together(mesh.comm):
            matrix = rule.matrix(kernel, self.sensors, radius)
        # A rank integrates over its own cells, whose corners other ranks may own.
        index_map = function_space.dofmap.index_map
        numbers = index_map.local_to_global(np.arange(matrix.shape[1], dtype=np.int32))
        fetch = SparseMap.picking(mesh.comm, self.space.local_size, numbers)
        transposed = matrix.T
        self._apply = lambda values: sum_over(mesh.comm, matrix @ fetch.apply(values))
        self._adjoint = lambda weights: fetch.adjoint(transposed @ weights)


def _gaussian(width: float, dim: int) -> Callable[[Array], Array]:
    peak = (2 * math.pi * width**2) ** (-dim / 2)
    return lambda offset: peak * np.exp(-0.5 * (offset**2).sum(axis=0) / width**2)


class _Quadrature:
    """Points and weights in this rank's cells, and the basis functions there."""

    def __init__(self, mesh: Mesh, function_space: Any, degree: int) -> None:
        domain, index_map = mesh.dolfinx, function_space.dofmap.index_map
        reference, weights = basix.make_quadrature(domain.basix_cell(), degree)
        geometry = ufl.as_vector(
            [*ufl.SpatialCoordinate(domain), abs(ufl.JacobianDeterminant(domain))]
        )
        values = compile_expression(geometry, reference, mesh.comm).eval(
            domain, np.arange(mesh.cell_count, dtype=np.int32)
        )
        self._points, self._weights = values[..., :-1], values[..., -1] * weights
        self._basis = function_space.element.basix_element.tabulate(0, reference)[0, :, :, 0]
        self._dofs = function_space.dofmap.list[: mesh.cell_count]
        self._columns = index_map.size_local + index_map.num_ghosts

    def matrix(self, kernel: Callable[[Array], Any], sensors: Array, radius: float) -> Any:
        """∫ k(xⱼ − x) φᵢ(x) dx over this rank's cells."""
        from scipy import sparse, spatial

        centres = self._points.mean(axis=1)
        reach = np.linalg.norm(self._points - centres[:, None], axis=2).max(initial=0.0)
        tree = spatial.KDTree(centres)
        near = tree.query_ball_point(sensors, radius + reach, return_length=True)
        check_limit("STORED_VALUES", near.sum(), "The size of the convolution's matrix")
        columns: list[IntArray] = [np.zeros(0, dtype=np.int32)]
        entries: list[Array] = [np.zeros(0)]
        for sensor in sensors:
            cells = np.array(tree.query_ball_point(sensor, radius + reach), dtype=np.int64)
            dofs, integrals = self._row(kernel, sensor, cells, radius)
            columns.append(dofs)
            entries.append(integrals)
        offsets = np.cumsum([len(row) for row in columns])
        return sparse.csr_array(
            (np.concatenate(entries), np.concatenate(columns), offsets),
            shape=(len(sensors), self._columns),
        )

    def _row(
        self, kernel: Callable[[Array], Any], sensor: Array, cells: IntArray, radius: float
    ) -> tuple[IntArray, Array]:
        offsets = sensor - self._points[cells]
        inside = (offsets**2).sum(axis=2) <= radius**2
        values = np.zeros(inside.shape)
        if inside.any():
            values[inside] = sample_data("kernel", kernel, offsets[inside])
        integrals = (values * self._weights[cells]) @ self._basis
        dofs, position = np.unique(self._dofs[cells].ravel(), return_inverse=True)
        return dofs, np.bincount(position, integrals.ravel(), len(dofs))

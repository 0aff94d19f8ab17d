"""The state's degrees of freedom: which are fixed, and how the free ones are numbered."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.multigrid import interpolations
from pdeinv.fem.scaling import Components
from pdeinv.fem.unknowns import Unknowns
from pdeinv.parallel.backend import PETSc, dolfinx
from pdeinv.parallel.failure import together
from pdeinv.parallel.ranks import first_number


class Constraint(NamedTuple):
    """A Dirichlet condition's degrees of freedom, in the state and in a space for its values."""

    boundary: str
    part: tuple[int, ...]
    dofs: IntArray
    space: Any
    own_dofs: IntArray


class StateSpace:
    """A *local* array has an entry for each of this rank's degrees of freedom and ghosts.

    Args:
        fixed: The keys of `dirichlet`: a boundary's name, alone or followed by sub-space indices.

    Attributes:
        fixed: The local degrees of freedom that a Dirichlet condition holds.
        numbers: The unknown of each local degree of freedom; -1 where it is fixed.
        interpolations: Builds the multigrid hierarchy, if there is one.
        labels: The scalar component of each local degree of freedom. Each may have its own unit.
        components: The same for the free unknowns.
        has_fixed: Whether a Dirichlet condition holds any part of each component.
        pointwise: Whether each component's degrees of freedom are its values at points.
    """

    def __init__(self, mesh: Mesh, element: Any, fixed: Iterable[Any]) -> None:
        self.mesh, self.comm = mesh, mesh.comm
        try:
            self.function_space = dolfinx.fem.functionspace(mesh.dolfinx, element)
        except (TypeError, ValueError, RuntimeError, AttributeError) as error:
            raise InputError(
                f"element must be a Basix element for the mesh's cells, or a tuple such as "
                f"('Lagrange', 2), not {element!r} ({error})."
            ) from None
        dofmap = self.function_space.dofmap
        self._vector = dolfinx.la.vector(dofmap.index_map, dofmap.index_map_bs, dtype=np.float64)
        self.length, self.cell_width = len(self._vector.array), dofmap.list.shape[1] * dofmap.bs
        self.constraints = {key: self._constraint(key) for key in fixed}
        is_free = np.ones(self.length, dtype=bool)
        for constraint in self.constraints.values():
            is_free[constraint.dofs] = False
        self.fixed = np.flatnonzero(~is_free)
        self.free = np.flatnonzero(is_free[: dofmap.index_map.size_local * dofmap.index_map_bs])
        self.interpolations: Callable[[], list[PETSc.Mat]] | None = None
        if components := self._nested_components():
            stride = len(components)
            self.free = np.concatenate([c.free * stride + i for i, c in enumerate(components)])
            self.interpolations = cache(lambda: _block_interpolations(components))
        self.size: int = self.comm.allreduce(len(self.free))
        if self.size == 0:
            raise InputError("The mesh is too coarse: dirichlet fixes the whole state.")
        first = first_number(self.comm, len(self.free))
        self.numbers = (
            self.extend(first + 1 + np.arange(len(self.free), dtype=float)).astype(np.int64) - 1
        )
        leaves, self.labels = list(_leaves(self.function_space)), np.zeros(self.length, dtype=int)
        for label, leaf in enumerate(leaves[1:], start=1):
            self.labels[leaf.dofmap.list] = label
        self.components = Components(self.comm, self.labels[self.free], len(leaves))
        self._fixed_components = Components(self.comm, self.labels[self.fixed], len(leaves))
        self.has_fixed = self._fixed_components.largest(np.ones(len(self.fixed))) > 0
        self.pointwise = np.array([leaf.element.interpolation_ident for leaf in leaves])

    def levels(self, free: Array, fixed: Array) -> Array:
        """The largest magnitude in each component of a state."""
        return np.maximum(self.components.largest(free), self._fixed_components.largest(fixed))

    def _constraint(self, key: Any) -> Constraint:
        name, *part = key if isinstance(key, tuple) and key else (key,)
        space = self.function_space
        for index in part:
            if index not in range(space.num_sub_spaces):
                raise InputError(
                    f"dirichlet names part {index!r} in {key!r}, but there are "
                    f"{space.num_sub_spaces} parts, counted from 0."
                )
            space = space.sub(index)
        if space.ufl_element().is_mixed:
            raise InputError(
                f"The state is mixed, so dirichlet must name a part, as in {(name, *part, 0)}."
            )
        own = space.collapse()[0] if part else space
        facets = self.mesh.boundary(name)
        dofs, own_dofs = dolfinx.fem.locate_dofs_topological(
            (space, own), self.mesh.dim - 1, facets
        )
        if not self.comm.allreduce(len(dofs)):
            raise InputError(f"dirichlet fixes nothing on {key!r}: no degree of freedom is there.")
        return Constraint(name, tuple(part), dofs, own, own_dofs)

    def _nested_components(self) -> list[Unknowns]:
        """Each component's unknowns, if the mesh's hierarchy can serve this element."""
        element, dofmap = self.function_space.ufl_element(), self.function_space.dofmap
        degree = element.embedded_superdegree
        if not self.mesh.hierarchy or element.is_mixed or degree not in (1, 2):
            return []
        scalar = self.mesh.lagrange(degree)
        alike = (element.sub_elements or [element])[0] == scalar.ufl_element()
        if self.comm.allreduce(
            int(not (alike and np.array_equal(dofmap.list, scalar.dofmap.list)))
        ):
            return []
        constraints = self.constraints.values()
        return [
            Unknowns(self.mesh, degree, [c.boundary for c in constraints if c.part in ((), (i,))])
            for i in range(dofmap.bs)
        ]

    def cell_dofs(self, cells: IntArray) -> IntArray:
        """A row of local degrees of freedom for each cell."""
        dofmap = self.function_space.dofmap
        dofs = dofmap.list[cells, :, None] * dofmap.bs + np.arange(dofmap.bs)
        return dofs.reshape(len(cells), self.cell_width)

    def extend(self, free: Array, fixed: Array | None = None) -> Array:
        """The local array with these values of the unknowns, and of the fixed entries."""
        array = np.zeros(self.length)
        array[self.free] = free
        if self.comm.size > 1:
            self._vector.array[:] = array
            self._vector.scatter_forward()
            array[:] = self._vector.array
        if fixed is not None:
            array[self.fixed] = fixed
        return array

    def restrict(self, local: Array) -> Array:
        """The adjoint of `extend`: each unknown's sum over the ranks."""
        if self.comm.size == 1:
            return local[self.free]
        self._vector.array[:] = local
        self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._vector.array[self.free]


def _leaves(space: Any) -> Iterator[Any]:
    if not space.num_sub_spaces:
        yield space
    for index in range(space.num_sub_spaces):
        yield from _leaves(space.sub(index))


def _block_interpolations(components: list[Unknowns]) -> list[PETSc.Mat]:
    levels = [interpolations(component) for component in components]
    if len(levels) == 1:
        return levels[0]
    matrices = []
    for blocks in zip(*levels, strict=False):
        rows = [[b if i == j else None for j in range(len(blocks))] for i, b in enumerate(blocks)]
        matrices.append(PETSc.Mat().createNest(rows, comm=components[0].comm).convert("aij"))
    return matrices


def interpolate(name: str, space: Any, data: Any, dofs: IntArray | slice = slice(None)) -> Array:
    """Some degrees of freedom of a number, a vector, or a function of coordinates (dim, n)."""
    function = dolfinx.fem.Function(space)
    if space.ufl_element().is_mixed:
        _fill_parts(name, function, data)
        return function.x.array[dofs].copy()
    count, dim = int(np.prod(space.value_shape)), space.mesh.geometry.dim

    def values(x: Array) -> Array:
        given = data(x[:dim]) if callable(data) else data
        try:
            scalar = np.isscalar(given) or getattr(given, "shape", None) == ()
            rows = [given] * count if scalar or (count == 1 and callable(data)) else list(given)
            table = [np.broadcast_to(np.asarray(row, float), (1, x.shape[1])) for row in rows]
            return np.reshape(table, (count, x.shape[1]))
        except (TypeError, ValueError):
            raise InputError(f"{name} must give {count} number(s) at each point.") from None

    with together(space.mesh.comm):
        function.interpolate(values)
        if not np.isfinite(function.x.array[dofs]).all():
            raise InputError(f"{name} must be finite.")
    function.x.scatter_forward()
    return function.x.array[dofs].copy()


def _fill_parts(name: str, function: Any, data: Any) -> None:
    count = function.function_space.num_sub_spaces
    parts = [data] * count if np.isscalar(data) else data
    if not isinstance(parts, list | tuple) or len(parts) != count:
        raise InputError(f"{name} must list a value for each of the state's {count} parts.")
    for index, part in enumerate(parts):
        own, dofs = function.function_space.sub(index).collapse()
        function.x.array[np.ravel(dofs)] = interpolate(name, own, part)

"""Linear maps that carry a field from one space to another, or to points."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pdeinv.arrays import Array, IntArray, finite_array
from pdeinv.errors import InputError, OutsideMeshError
from pdeinv.fem.integrals import cell_volumes
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.points import Location, PointMap, basis_at, locate
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.ranks import first_number, sum_over
from pdeinv.parallel.space import Space
from pdeinv.parallel.sparse import SparseMap, column_numbers


class LinearMap(NamedTuple):
    apply: Callable[[Any], Any]
    adjoint: Callable[[Any], Any]


def transfer(source: Any, target: Any) -> LinearMap:
    """From values on `source` to values on `target`; None is the whole array on every rank.

    Cells take the mean of their corners, and nodes the volume-weighted mean of their cells.
    On another mesh the field is interpolated. Dicts of spaces are mapped name by name.
    """
    if isinstance(source, Mapping) or isinstance(target, Mapping):
        return _by_name(source, target)
    if source is target:
        return LinearMap(lambda values: values, lambda values: values)
    if target is None:
        return LinearMap(source.whole, lambda whole: whole[source.natural])
    if MPI.Comm.Compare(source.comm, target.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("The prior and the model are built on different groups of ranks.")
    if source.mesh is not None and source.mesh is target.mesh:
        if source.location == "cells":
            return average(_corner_mean(source.mesh), cell_volumes(source.mesh))
        matrix = _corner_mean(source.mesh)
    elif source.mesh is not None and target.points is not None:
        matrix = interpolation(source, target)
    elif source.size == target.size:
        columns = column_numbers(source)[target.natural][:, None]
        matrix = SparseMap.from_rows(
            source.comm, source.local_size, columns, np.ones(columns.shape)
        )
    else:
        raise InputError(
            f"The prior gives {source.size} values, but {target.size} are needed, "
            f"one for each of the {target.location}."
        )
    return LinearMap(matrix.apply, matrix.adjoint)


def _by_name(source: Any, target: Any) -> LinearMap:
    given = list(source) if isinstance(source, Mapping) else "one unnamed field"
    target = dict.fromkeys(given) if target is None else target
    wanted = list(target) if isinstance(target, Mapping) else "one unnamed field"
    if sorted(given) != sorted(wanted):
        raise InputError(f"The prior gives {given}, but the model needs {wanted}.")
    maps = {name: transfer(source[name], target[name]) for name in source}
    return LinearMap(
        lambda values: {name: part.apply(values[name]) for name, part in maps.items()},
        lambda values: {name: part.adjoint(values[name]) for name, part in maps.items()},
    )


def _global_dofs(function_space: Any, dofs: IntArray) -> IntArray:
    return function_space.dofmap.index_map.local_to_global(dofs.ravel()).reshape(dofs.shape)


def _corner_mean(mesh: Mesh) -> SparseMap:
    space = mesh.lagrange(1)
    columns = _global_dofs(space, space.dofmap.list[: mesh.cell_count])
    weights = np.broadcast_to(1 / columns.shape[1], columns.shape)
    return SparseMap.from_rows(mesh.comm, mesh.nodes.local_size, columns, weights)


def average(spread: SparseMap, volumes: Array) -> LinearMap:
    """The volume-weighted mean of the cells that `spread` reaches from each of its inputs."""
    totals = spread.adjoint(volumes)
    return LinearMap(
        lambda values: (spread.adjoint((values.T * volumes).T).T / totals).T,
        lambda values: (spread.apply((values.T / totals).T).T * volumes).T,
    )


def _stencils(space: Space, points: Any, name: str) -> tuple[Location, IntArray, Array]:
    assert space.mesh is not None
    location = locate(space.mesh, points, name)
    function_space = space.mesh.lagrange(1 if space.location == "nodes" else 0)
    dofs, weights = basis_at(function_space, location)
    return location, _global_dofs(function_space, dofs), weights


def interpolation(source: Space, target: Space) -> SparseMap:
    """A field on a mesh, evaluated at the points of another space."""
    points = np.concatenate(target.comm.allgather(target.points))
    try:
        location, columns, weights = _stencils(source, points, "Point")
    except OutsideMeshError as error:
        raise InputError(
            f"The field's mesh does not cover the one it is used on. {error}"
        ) from None
    table = np.zeros((len(points), 2, columns.shape[1]))
    table[location.owned] = np.stack([columns, weights], axis=1)
    first = first_number(target.comm, target.local_size)
    rows = sum_over(source.comm, table)[first : first + target.local_size]
    return SparseMap.from_rows(source.comm, source.local_size, rows[:, 0].astype(int), rows[:, 1])


def at_points(space: Space, points: Any, name: str = "Point") -> PointMap:
    """A field's values at coordinates or, for a space without a mesh, at entries' numbers."""
    if space.mesh is not None:
        location, columns, weights = _stencils(space, points, name)
        count, owned = location.total, location.owned
    else:
        entries = finite_array(f"{name} numbers", points, ndim=1)
        if ((entries < 0) | (entries >= space.size) | (entries % 1 != 0)).any():
            raise InputError(f"{name} numbers must be whole, from 0 to {space.size - 1}.")
        count, owned = len(entries), Space.entries(space.comm, len(entries)).natural
        columns = column_numbers(space)[entries.astype(int)[owned]][:, None]
        weights = np.ones(columns.shape)
    return PointMap(space.comm, space.local_size, count, owned, columns, weights)

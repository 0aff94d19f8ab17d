"""Linear maps that carry a field from one space to another."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, OutsideMeshError
from pdeinv.core.inputs import Inputs
from pdeinv.core.protocols import each
from pdeinv.fem.integrals import cell_volumes
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.points import global_dofs
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.ranks import first_number, sum_over
from pdeinv.parallel.space import Space
from pdeinv.parallel.sparse import SparseMap


class LinearMap(NamedTuple):
    apply: Callable[[Any], Any]
    adjoint: Callable[[Any], Any]


def transfer(source: Any, target: Any) -> LinearMap:
    """From values on `source` to values on `target`; None is the whole array on every rank.

    Cells take the mean of their corners, and nodes the volume-weighted mean of their cells.
    On another mesh the field is interpolated. Dicts of spaces are mapped name by name.
    """
    if isinstance(target, Inputs):
        return _to_several(source, target)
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
        matrix = SparseMap.picking(source.comm, source.local_size, source.columns()[target.natural])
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


def _to_several(source: Any, target: Inputs) -> LinearMap:
    names = target.unknowns(source)
    maps = {key: transfer(_pick(source, name), target[key]) for key, name in names.items()}

    def adjoint(weights: Any) -> Any:
        sums = each(lambda space: None, source)
        for key, name in names.items():
            own = each(_added, _pick(sums, name), maps[key].adjoint(weights[key]))
            sums = own if name is None else sums | {name: own}
        return each(lambda own, s: np.zeros(s.local_size) if own is None else own, sums, source)

    return LinearMap(
        lambda values: {key: maps[key].apply(_pick(values, name)) for key, name in names.items()},
        adjoint,
    )


def _pick(whole: Any, name: str | None) -> Any:
    return whole if name is None else whole[name]


def _added(so_far: Array | None, term: Array) -> Array:
    return term if so_far is None else so_far + term


def _corner_mean(mesh: Mesh) -> SparseMap:
    space = mesh.lagrange(1)
    columns = global_dofs(space, space.dofmap.list[: mesh.cell_count])
    weights = np.broadcast_to(1 / columns.shape[1], columns.shape)
    return SparseMap.from_rows(mesh.comm, mesh.nodes.local_size, columns, weights)


def average(spread: SparseMap, volumes: Array) -> LinearMap:
    """The volume-weighted mean of the cells that `spread` reaches from each of its inputs."""
    totals = spread.adjoint(volumes)
    return LinearMap(
        lambda values: (spread.adjoint((values.T * volumes).T).T / totals).T,
        lambda values: (spread.apply((values.T / totals).T).T * volumes).T,
    )


def interpolation(source: Space, target: Space) -> SparseMap:
    """A field on a mesh, evaluated at the points of another space."""
    points = np.concatenate(target.comm.allgather(target.points))
    try:
        location, columns, weights = source.mesh.stencils(source, points, "Point")
    except OutsideMeshError as error:
        raise InputError(
            f"The field's mesh does not cover the one it is used on. {error}"
        ) from None
    table = np.zeros((len(points), 2, columns.shape[1]))
    table[location.owned] = np.stack([columns, weights], axis=1)
    first = first_number(target.comm, target.local_size)
    rows = sum_over(source.comm, table)[first : first + target.local_size]
    return SparseMap.from_rows(source.comm, source.local_size, rows[:, 0].astype(int), rows[:, 1])

"""The unknown fields and scalars, as DOLFINx functions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, SolveError
from pdeinv.fem.mesh import Mesh
from pdeinv.parallel.backend import dolfinx
from pdeinv.parallel.failure import together
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.space import Space

_SINGLE = "unknown"
_MOST_SCALARS = 256


class UnknownFunctions:
    """Scalars are repeated in every cell, since UFL differentiates only by functions.

    Attributes:
        named: Whether values come as a dict.
        spaces: Where each unknown's values live, on this mesh.
        directions: For each function, another one to hold a change in it.
    """

    def __init__(self, mesh: Mesh, unknown: Any) -> None:
        self.named, self._comm = isinstance(unknown, Mapping), mesh.comm
        self.spaces = {name: _on(mesh, space) for name, space in self._by_name(unknown).items()}
        self.functions, self.directions = (
            {
                name: dolfinx.fem.Function(_function_space(mesh, s))
                for name, s in self.spaces.items()
            }
            for _ in range(2)
        )
        self.cellwise = [
            self.functions[name] for name, space in self.spaces.items() if space.location != "nodes"
        ]

    def _by_name(self, values: Any) -> Mapping[str, Any]:
        return values if self.named else {_SINGLE: values}

    def as_given(self, values: Mapping[str, Any]) -> Any:
        """A dict for named unknowns, and the one entry otherwise."""
        return dict(values) if self.named else values[_SINGLE]

    def spread(self, values: Any) -> dict[str, Array]:
        """New arrays for the functions, ghosts included, from the values on `spaces`."""
        if self.named and (not isinstance(values, Mapping) or set(values) != set(self.spaces)):
            raise InputError(f"The model needs a dict of values for {list(self.spaces)}.")
        values, arrays = self._by_name(values), {}
        with together(self._comm):
            for name, space in self.spaces.items():
                if np.shape(values[name]) != (space.local_size,):
                    raise InputError(
                        f"'{name}' needs one value for each of the {space.local_size} "
                        f"{space.location}, not shape {np.shape(values[name])}."
                    )
                if not np.isfinite(values[name]).all():
                    raise SolveError(f"The values of '{name}' are not all finite.")
        for name, space in self.spaces.items():
            vector = self.directions[name].x
            if space.mesh is None:
                vector.array.reshape(-1, space.size)[:] = space.whole(np.asarray(values[name]))
            else:
                vector.array[: space.local_size] = values[name]
                vector.scatter_forward()
            arrays[name] = vector.array.copy()
        return arrays

    def set(self, arrays: Mapping[str, Array], *, directions: bool = False) -> None:
        for name, function in (self.directions if directions else self.functions).items():
            function.x.array[:] = arrays[name]

    def zeros(self) -> dict[str, Array]:
        return {name: np.zeros(len(function.x.array)) for name, function in self.functions.items()}

    def collect(self, arrays: Mapping[str, Array]) -> Any:
        """The adjoint of `spread`."""
        values = {}
        for name, space in self.spaces.items():
            if space.mesh is None:
                sums = arrays[name].reshape(-1, space.size).sum(axis=0)
                values[name] = sum_over(self._comm, sums)[space.natural]
            else:
                vector = self.directions[name].x
                vector.array[:] = arrays[name]
                vector.scatter_reverse(dolfinx.la.InsertMode.add)
                values[name] = vector.array[: space.local_size].copy()
        return self.as_given(values)


def _on(mesh: Mesh, space: Any) -> Space:
    if not isinstance(space, Space):
        raise InputError(
            "unknown must be mesh.cells, mesh.nodes, a prior's space or a dict of these, "
            f"not {type(space).__name__}."
        )
    if space.mesh is not None:
        return mesh.space_at(space.location)
    if space.size > _MOST_SCALARS:
        raise InputError(
            f"An unknown without a mesh may have {_MOST_SCALARS} entries, not {space.size}: "
            "for a field, give mesh.cells or mesh.nodes."
        )
    if space.comm.size != mesh.comm.size:
        raise InputError("The unknown and the mesh are on different ranks: give it mesh.comm.")
    return space


def _function_space(mesh: Mesh, space: Space) -> Any:
    if space.mesh is None and space.size > 1:
        return dolfinx.fem.functionspace(mesh.dolfinx, ("DG", 0, (space.size,)))
    return mesh.lagrange(int(space.location == "nodes"))

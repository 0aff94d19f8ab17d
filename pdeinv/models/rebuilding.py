"""Building a model again with other arguments, such as a coarser mesh for delayed acceptance."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np

from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import NoCoarseModelError, PdeinvWarning
from pdeinv.core.protocols import each
from pdeinv.fem.integrals import cell_volumes
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.transfer import average, interpolation
from pdeinv.parallel.ranks import total
from pdeinv.parallel.space import Space

_CHEAP_CELLS = 3000


class MeshModel:
    """A model on a mesh, which remembers what it was built from."""

    mesh: Mesh
    space: Any

    def _remember(self, kind: type, values: Mapping[str, Any]) -> None:
        """Take every argument of `kind` from its constructor's `locals()`, so none is missed."""
        arguments = {name: values[name] for name in inspect.signature(kind).parameters}
        self._build = partial(kind, **arguments)

    def replace(self, mesh: Mesh | None = None, **settings: Any) -> Self:
        """A new model like this one, on another `mesh` or with other arguments as `settings`."""
        return self._build(mesh=mesh or self.mesh, **settings)

    def coarsened(self) -> CoarseModel:
        """This model on a coarser mesh. It takes the same field."""
        return CoarseModel(self)


class CoarseModel:
    """Gives each coarse cell the mean of the fine cells in it; nodal fields are interpolated.

    For positive values the mean is geometric, which is the effective conductivity of a fine-grained
    isotropic medium in the plane. The mesh is coarsened once, and once more if it is not yet cheap.
    """

    def __init__(self, model: MeshModel) -> None:
        self._mesh = mesh = model.mesh
        if mesh.coarser is None:
            raise NoCoarseModelError(
                "There is no coarser mesh: read the mesh with refine, or give a coarse_model."
            )
        coarse = mesh.coarser()
        if coarse.coarser and coarse.cells.size > _CHEAP_CELLS:
            coarse = coarse.coarser()
        try:
            self._mean = average(interpolation(coarse.cells, mesh.cells), cell_volumes(mesh))
            # A coarse model only screens proposals, so its notices would mislead.
            with warnings.catch_warnings(action="ignore", category=PdeinvWarning):
                self._model: Any = model.replace(coarse)
        except ValueError as error:  # ours or UFL's, if a form holds a function on the fine mesh
            raise NoCoarseModelError(f"The model cannot move to a coarser mesh. {error}") from None
        self.space = each(lambda s: mesh.cells if s.location == "cells" else s, self._model.space)

    def _averaged(self, space: Space, values: Array) -> Array:
        if space.location != "cells":
            return values
        if total(self._mesh.comm, float((values <= 0).any())):
            return self._mean.apply(values)
        return np.exp(self._mean.apply(np.log(values)))

    def evaluate(self, values: Any, theta: Theta) -> Array:
        return self._model.evaluate(each(self._averaged, self.space, values), theta)

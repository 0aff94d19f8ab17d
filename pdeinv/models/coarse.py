"""A model of a positive cellwise coefficient, solved on a coarser mesh."""

from collections.abc import Callable

import numpy as np

from pdeinv.arrays import Array
from pdeinv.errors import NoCoarseModelError
from pdeinv.fem.integrals import cell_volumes
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.transfer import average, interpolation
from pdeinv.protocols import Model, Theta

_CHEAP_CELLS = 3000


class CoarseModel:
    """Gives each coarse cell the geometric mean of the fine cells in it.

    That mean is the effective conductivity of a fine-grained isotropic medium in the plane.
    The mesh is coarsened once, and once more if it is still not cheap.
    """

    def __init__(self, mesh: Mesh, model_on: Callable[[Mesh], Model]) -> None:
        if mesh.coarser is None:
            raise NoCoarseModelError("There is no coarser mesh: read the mesh with refine.")
        coarse = mesh.coarser()
        if coarse.coarser and coarse.cells.size > _CHEAP_CELLS:
            coarse = coarse.coarser()
        self.space = mesh.cells
        self._mean = average(interpolation(coarse.cells, mesh.cells), cell_volumes(mesh))
        self._model = model_on(coarse)

    def evaluate(self, values: Array, theta: Theta) -> Array:
        return self._model.evaluate(np.exp(self._mean.apply(np.log(values))), theta)

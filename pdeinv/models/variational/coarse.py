"""A variational model on a coarser mesh, as the screen of delayed acceptance."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdeinv.arrays import Array
from pdeinv.errors import NoCoarseModelError
from pdeinv.fem.mesh import Mesh
from pdeinv.models.coarse import CoarseModel
from pdeinv.parallel.ranks import total
from pdeinv.protocols import Theta


class CoarseVariational(CoarseModel):
    """Cellwise unknowns are averaged, geometrically if positive; nodal ones are interpolated."""

    def __init__(self, mesh: Mesh, model_on: Callable[[Mesh], Any]) -> None:
        try:
            super().__init__(mesh, model_on)
        except NoCoarseModelError:
            raise
        except ValueError as error:  # ours or UFL's, if a form holds a function on the fine mesh
            raise NoCoarseModelError(f"The model cannot move to a coarser mesh. {error}") from None
        self._comm, self._coarse = mesh.comm, self._model.space  # type: ignore[attr-defined]
        self.space = _each(lambda s: mesh.cells if s.location == "cells" else s, self._coarse)

    def _averaged(self, space: Any, values: Array) -> Array:
        if space.location != "cells":
            return values
        if total(self._comm, float((values <= 0).any())):
            return self._mean.apply(values)
        return np.exp(self._mean.apply(np.log(values)))

    def evaluate(self, values: Any, theta: Theta) -> Array:
        return self._model.evaluate(_each(self._averaged, self._coarse, values), theta)


def _each(function: Callable[..., Any], spaces: Any, *others: Any) -> Any:
    if not isinstance(spaces, Mapping):
        return function(spaces, *others)
    return {name: function(s, *(other[name] for other in others)) for name, s in spaces.items()}

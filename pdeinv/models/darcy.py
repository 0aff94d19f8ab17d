"""Steady flow in a porous medium."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, Theta, finite_array
from pdeinv.core.errors import InputError, OutsideMeshError, SensorOutsideMeshError
from pdeinv.core.protocols import Linearization
from pdeinv.fem.diffusion import Diffusion, cell_term, require_cellwise
from pdeinv.fem.integrals import Data, load_vector, sample_data
from pdeinv.fem.mesh import WHOLE_BOUNDARY, as_mesh
from pdeinv.fem.pieces import HOW_TO_JOIN, unanchored_part
from pdeinv.fem.points import as_points, basis_at, locate
from pdeinv.fem.unknowns import Unknowns, boundary_dofs
from pdeinv.models.rebuilding import MeshModel
from pdeinv.parallel.failure import together
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.sparse import PointMap


class Darcy(MeshModel):
    """Pressures p at `points`, where −∇·(κ∇p) = f and κ is constant in each cell.

    A source or boundary value is a number, or a function of coordinates of shape (dim, n).

    Args:
        source: f. It may also give a number for each of some named regions.
        dirichlet: p on named boundaries; where two meet, the later one holds. Without it,
            p = 0 on the whole boundary.
        flux: The inflow κ ∂p/∂n on named boundaries. The others have no flow.
        wells: Rows of coordinates followed by a rate, which is positive for injection.
        degree: Of the finite elements for p: 1 or 2.
        solver: "auto", "direct", "multigrid" or "gamg".
    """

    def __init__(
        self,
        mesh: Any,
        points: Any,
        *,
        source: Data | Mapping[str, float] = 0.0,
        dirichlet: Mapping[str, Data] | None = None,
        flux: Mapping[str, Data] | None = None,
        wells: Any = None,
        degree: int = 1,
        solver: str = "auto",
    ) -> None:
        self.mesh = mesh = as_mesh(mesh)
        self._remember(Darcy, locals())
        if degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {degree!r}.")
        if dirichlet is None and not flux:
            dirichlet = {WHOLE_BOUNDARY: 0.0}
        if not dirichlet:
            raise InputError("dirichlet must name a boundary: fluxes alone leave p undetermined.")
        if both := [
            name for name in flux or {} if name in dirichlet or WHOLE_BOUNDARY in dirichlet
        ]:
            raise InputError(f"The boundary '{both[0]}' has both a dirichlet value and a flux.")
        self.space = mesh.cells
        self.sensors = as_points("points", points, mesh.coordinates.shape[1])
        self.size = len(self.sensors)
        self._unknowns = unknowns = Unknowns(mesh, degree, dirichlet)
        if unknowns.size == 0:
            raise InputError("The mesh is too coarse: dirichlet fixes p at every node.")
        self._fixed = self._dirichlet_values(dirichlet)
        fixed = np.flatnonzero(unknowns.numbers < 0)
        if part := unanchored_part(mesh, unknowns.function_space, fixed):
            raise InputError(
                f"{part} has no dirichlet boundary, so p is undetermined there. Give it one, or "
                f"connect it to the rest: {HOW_TO_JOIN}."
            )
        sensors, self._observed_fixed = self._at(self.sensors, "Sensor", SensorOutsideMeshError)
        load, terms = self._load(source, flux or {}, wells), [cell_term(unknowns, self._fixed)]
        self._diffusion = Diffusion("darcy", unknowns, terms, sensors, load[:, None], solver=solver)

    def _dirichlet_values(self, dirichlet: Mapping[str, Data]) -> Array:
        unknowns = self._unknowns
        x = unknowns.function_space.tabulate_dof_coordinates()[:, : self.sensors.shape[1]]
        values = np.zeros(len(x))
        for name, data in dirichlet.items():
            dofs = boundary_dofs(self.mesh, unknowns.degree, name)
            if not self.mesh.comm.allreduce(len(dofs)):
                raise InputError(f"The boundary '{name}' has no facets.")
            with together(self.mesh.comm):
                values[dofs] = sample_data(f"dirichlet on {name}", data, x[dofs])
        return values

    def _at(self, points: Array, name: str, outside: type) -> tuple[PointMap, Array]:
        """Evaluation at points: the map of the unknowns, and what the Dirichlet values add."""
        unknowns, location = self._unknowns, locate(self.mesh, points, name, outside)
        dofs, weights = basis_at(unknowns.function_space, location)
        offset = np.zeros(len(points))
        offset[location.owned] = (weights * self._fixed[dofs]).sum(axis=1)
        rows = location.owned, unknowns.numbers[dofs], weights
        point_map = PointMap(unknowns.comm, unknowns.local_size, len(points), *rows)
        return point_map, sum_over(unknowns.comm, offset)

    def _load(self, source: Any, flux: Mapping[str, Data], wells: Any) -> Array:
        degree, dim = self._unknowns.degree, self.sensors.shape[1]
        load = load_vector(self.mesh, degree, source, name="source")
        for name, data in flux.items():
            load += load_vector(self.mesh, degree, data, name, name="flux")
        load = load[self._unknowns.free]
        if wells is not None and len(wells := finite_array("wells", wells)):
            if wells.ndim != 2 or wells.shape[1] != dim + 1:
                raise InputError(f"wells must be rows of {dim} coordinate(s) and a rate.")
            load += self._at(wells[:, :dim], "Well", OutsideMeshError)[0].adjoint(wells[:, dim])
        return load

    def evaluate(self, values: Array, theta: Theta | None = None) -> Array:
        require_cellwise(self.mesh, "Darcy", "permeability", values)
        return self._diffusion.evaluate(values).ravel() + self._observed_fixed

    def linearize(self, values: Array, theta: Theta | None = None) -> Linearization:
        require_cellwise(self.mesh, "Darcy", "permeability", values)
        readings, jacobian, adjoint = self._diffusion.linearize(values)
        return Linearization(
            readings.ravel() + self._observed_fixed,
            lambda change: jacobian([change]).ravel(),
            lambda weights: adjoint(weights[:, None])[0],
        )

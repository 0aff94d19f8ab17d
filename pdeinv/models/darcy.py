"""Steady flow in a porous medium."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.arrays import Array, finite_array
from pdeinv.errors import InputError
from pdeinv.fem.diffusion import CellGradients, require_positive, solver_spec
from pdeinv.fem.integrals import Data, load_vector, sample_data, stiffness_blocks
from pdeinv.fem.mesh import WHOLE_BOUNDARY, Mesh, as_mesh
from pdeinv.fem.operator import AffineOperator, Blocks, System
from pdeinv.fem.points import PointMap, as_points, basis_at, locate
from pdeinv.fem.unknowns import Unknowns, boundary_dofs
from pdeinv.models.coarse import CoarseModel
from pdeinv.parallel.failure import together
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.sparse import SparseMap
from pdeinv.protocols import Linearization, Theta


class Darcy:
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
        self._settings: dict[str, Any] = {
            "source": source, "dirichlet": dirichlet, "flux": flux, "wells": wells,
            "degree": degree, "solver": solver,
        }  # fmt: skip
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
        self._observe, self._observed_fixed = self._at(self.sensors, "Sensor")
        self._load = self._loads(source, flux or {}, wells)

        blocks = stiffness_blocks(mesh, degree)
        terms = [Blocks(unknowns.cell_numbers, blocks)]
        spec = solver_spec("darcy", unknowns, method=solver)
        self._operator = AffineOperator(mesh.comm, unknowns.local_size, terms, spec)
        self._lifting: SparseMap | None = None
        if mesh.comm.allreduce(int(self._fixed.any())):
            forces = np.einsum("cij,cj->ci", blocks, self._fixed[unknowns.cell_dofs])
            self._lifting = SparseMap.from_rows(
                mesh.comm, unknowns.local_size, unknowns.cell_numbers, forces
            ).transposed()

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

    def _at(self, points: Array, name: str) -> tuple[PointMap, Array]:
        """Evaluation at points: the map of the unknowns, and what the Dirichlet values add."""
        unknowns, location = self._unknowns, locate(self.mesh, points, name)
        dofs, weights = basis_at(unknowns.function_space, location)
        offset = np.zeros(len(points))
        offset[location.owned] = (weights * self._fixed[dofs]).sum(axis=1)
        rows = location.owned, unknowns.numbers[dofs], weights
        point_map = PointMap(unknowns.comm, unknowns.local_size, len(points), *rows)
        return point_map, sum_over(unknowns.comm, offset)

    def _loads(self, source: Any, flux: Mapping[str, Data], wells: Any) -> Array:
        degree, dim = self._unknowns.degree, self.sensors.shape[1]
        load = load_vector(self.mesh, degree, source, name="source")
        for name, data in flux.items():
            load += load_vector(self.mesh, degree, data, name, name="flux")
        load = load[self._unknowns.free]
        if wells is not None and len(wells := finite_array("wells", wells)):
            if wells.ndim != 2 or wells.shape[1] != dim + 1:
                raise InputError(f"wells must be rows of {dim} coordinate(s) and a rate.")
            load += self._at(wells[:, :dim], "Well")[0].adjoint(wells[:, dim])
        return load

    @cached_property
    def _gradients(self) -> CellGradients:
        return CellGradients(self._unknowns, self._fixed)

    def _solve(self, permeability: Array) -> tuple[System, Array]:
        if np.shape(permeability) != (self.space.local_size,):
            raise InputError(
                f"Darcy needs one permeability for each of the {self.space.local_size} cells, "
                f"not shape {np.shape(permeability)}."
            )
        require_positive(self.mesh.comm, "permeability", permeability)
        system = self._operator.at(permeability)
        rhs = self._load - self._lifting.apply(permeability) if self._lifting else self._load
        return system, system.solve(rhs)

    def evaluate(self, values: Array, theta: Theta | None = None) -> Array:
        return self._observe.apply(self._solve(values)[1]) + self._observed_fixed

    def linearize(self, values: Array, theta: Theta | None = None) -> Linearization:
        system, pressure = self._solve(values)
        gradients = self._gradients
        slope = gradients.apply(pressure) + gradients.of_fixed

        def jacobian(change: Array) -> Array:
            return -self._observe.apply(system.solve(gradients.adjoint(slope * change)))

        def adjoint(weights: Array) -> Array:
            multiplier = system.solve(self._observe.adjoint(-weights))
            return np.einsum("qc,qc->c", gradients.apply(multiplier), slope)

        return Linearization(
            self._observe.apply(pressure) + self._observed_fixed, jacobian, adjoint
        )

    def coarsened(self) -> CoarseModel:
        def on(mesh: Mesh) -> Darcy:
            return Darcy(mesh, self.sensors, **self._settings)

        return CoarseModel(self.mesh, on)

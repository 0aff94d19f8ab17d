"""An aquifer's boundaries and bottom, at the degrees of freedom."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Parameter, positive_parameter
from pdeinv.core.wording import point_text
from pdeinv.fem.diffusion import Term, cell_term
from pdeinv.fem.integrals import Data, sample_data
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.pieces import HOW_TO_JOIN, unanchored_part
from pdeinv.fem.rivers import river_sides, river_term
from pdeinv.fem.unknowns import Unknowns, boundary_dofs
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import together
from pdeinv.parallel.sparse import SparseMap


class River(NamedTuple):
    conductance: Parameter
    term: Term
    dofs: IntArray  # of the cell beside each of this rank's facets


class Aquifer:
    """The unknown is a potential: the head or, above a bottom, half the thickness squared.

    Attributes:
        bottom: Its elevation at all degrees of freedom, or None if the aquifer is confined.
        top, relief: The bottom's highest elevation, and that less its lowest.
        fixed: The potential at all degrees of freedom with a fixed head, and zero elsewhere.
        terms: Of the cells, and then of each river.
        level: The highest fixed head or stage so far.
    """

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        dirichlet: Mapping[str, Data],
        rivers: Mapping[str, Mapping[str, Any]],
        bottom: Data | None,
    ) -> None:
        self.mesh, self.level = mesh, -np.inf
        self.unknowns = unknowns = Unknowns(mesh, degree, dirichlet)
        if unknowns.size == 0:
            raise InputError("The mesh is too coarse: dirichlet fixes p at every node.")
        self.bottom, self.relief, self.top = None, 0.0, 0.0
        x = self.coordinates()
        if bottom is not None:
            if mesh.dim == 3:
                raise InputError("bottom makes the flow horizontal, so the mesh cannot be in 3D.")
            with together(mesh.comm):
                self.bottom = sample_data("bottom", bottom, x)
            self.top = self._highest(self.bottom)
            self.relief = self.top + self._highest(-self.bottom)
        self.fixed = np.zeros(len(x))
        for name, data in dirichlet.items():
            dofs, heights = self._heights(f"dirichlet on {name}", name, data, x)
            if self.bottom is not None:
                self._require_above_bottom(name, heights, x[dofs])
            self.fixed[dofs] = heights if self.bottom is None else heights**2 / 2
        self.rivers = {name: self._river(name, river) for name, river in rivers.items()}
        self.terms = [cell_term(unknowns, self.fixed), *(r.term for r in self.rivers.values())]
        anchors = [boundary_dofs(mesh, degree, name) for name in (*dirichlet, *rivers)]
        if part := unanchored_part(mesh, unknowns.function_space, np.concatenate(anchors)):
            raise InputError(
                f"{part} has no dirichlet boundary{' or river' * bool(rivers)}, so p is "
                f"undetermined there. Give it one, or connect it to the rest: {HOW_TO_JOIN}."
            )

    def coordinates(self) -> Array:
        """Of all degrees of freedom."""
        x = self.unknowns.function_space.tabulate_dof_coordinates()
        return x[:, : self.mesh.coordinates.shape[1]]

    def _highest(self, values: Array) -> float:
        return self.mesh.comm.allreduce(float(values.max(initial=-np.inf)), op=MPI.MAX)

    def _heights(self, what: str, name: str, data: Data, x: Array) -> tuple[IntArray, Array]:
        """A boundary's degrees of freedom, and the level of the water there above any bottom."""
        dofs = boundary_dofs(self.mesh, self.unknowns.degree, name)
        if not self.mesh.comm.allreduce(len(dofs)):
            raise InputError(f"The boundary '{name}' has no facets.")
        with together(self.mesh.comm):
            heads = sample_data(what, data, x[dofs])
        self.level = max(self.level, self._highest(heads))
        return dofs, heads if self.bottom is None else heads - self.bottom[dofs]

    def _require_above_bottom(self, name: str, heights: Array, x: Array) -> None:
        with together(self.mesh.comm):
            if heights.min(initial=0.0) < -1e-9 * (abs(self.top) + self.relief):
                raise InputError(
                    f"The fixed head on '{name}' is {-heights.min():g} below the aquifer's bottom "
                    f"at {point_text(x[heights.argmin()])}. Give both above the same datum."
                )

    def _river(self, name: str, river: Mapping[str, Any]) -> River:
        conductance = positive_parameter(f"The conductance of '{name}'", river["conductance"])
        dofs = self.unknowns.function_space.dofmap.list[river_sides(self.mesh, name)[:, 0]]
        return River(conductance, river_term(self.unknowns, name, self.fixed), dofs)

    def river_load(self, name: str, stage: Data) -> Array:
        """What a river of unit conductance brings to each unknown if the potential is zero."""
        x, (_, term, beside) = self.coordinates(), self.rivers[name]
        dofs, heights = self._heights(f"The stage of '{name}'", name, stage, x)
        everywhere = np.zeros(len(x))
        everywhere[dofs] = heights
        columns, blocks = term.blocks
        inflows = np.einsum("eij,ej->ei", blocks, everywhere[beside])
        spread = SparseMap.from_rows(self.mesh.comm, self.unknowns.local_size, columns, inflows)
        return spread.adjoint(np.ones(len(columns)))

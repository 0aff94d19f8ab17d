"""A DOLFINx mesh with named boundaries and regions."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray, finite_array
from pdeinv.core.errors import InputError, NoCoarseModelError, notice, unknown_name
from pdeinv.core.wording import point_text
from pdeinv.fem.folds import notice_folded_cells
from pdeinv.fem.geometry import Geometry
from pdeinv.fem.points import Location, basis_at, global_dofs, locate
from pdeinv.fem.selection import Place
from pdeinv.parallel.backend import MPI, dolfinx
from pdeinv.parallel.space import Space

WHOLE_BOUNDARY = "all"
FAR = "far"  # the outer edge of a mesh round sensors that has no outline

type Selection = IntArray | Callable[[Array], Any]


class MeshLevel(NamedTuple):
    """How the nodes of a mesh, in natural order, derive from those of the next coarser one."""

    parents: IntArray  # the two coarse nodes that each node lies between; twice the same if shared
    colours: IntArray  # neighbours mostly differ, so that a smoother need not wait for itself


class Mesh(Geometry):
    """Wraps any DOLFINx mesh to give names to its parts.

    Args:
        boundaries: For each name, this rank's facet indices, or a function that takes
            coordinates of shape (3, n) and marks those on the boundary, as in DOLFINx.
            The name "all" is the whole boundary.
        regions: The same for cells.

    Attributes:
        nodes, cells: The spaces of fields with a value at each vertex, or in each cell.
        window: The corners [[xmin, ymin], [xmax, ymax]] of the evenly fine part of a mesh from
            `around_sensors`, whose other cells are padding. It is None for all other meshes.
    """

    def __init__(
        self,
        dolfinx_mesh: Any,
        boundaries: Mapping[str, Selection] | None = None,
        regions: Mapping[str, Selection] | None = None,
    ) -> None:
        super().__init__(dolfinx_mesh)
        self._boundaries, self._regions = dict(boundaries or {}), dict(regions or {})
        # Set by the functions that know how the mesh was made.
        self.hierarchy: Sequence[MeshLevel] = ()
        self.coarser: Callable[[], Mesh] | None = None
        self.window: Array | None = None
        listed = {name: cells for name, cells in self._regions.items() if not callable(cells)}
        notice_folded_cells(dolfinx_mesh, listed)
        for name in (name for name, marked in self._boundaries.items() if callable(marked)):
            if not self.comm.allreduce(len(self.boundary(name))) and self.comm.rank == 0:
                notice(f"Boundary '{name}' is empty: its function marks no outer facet's corners.")

    @property
    def boundary_names(self) -> list[str]:
        return list(self._boundaries)

    @property
    def region_names(self) -> list[str]:
        return list(self._regions)

    def boundary(self, name: str) -> IntArray:
        """This rank's facets on a named boundary."""
        self.dolfinx.topology.create_connectivity(self.dim - 1, self.dim)
        if name in self._boundaries:
            marked = self._boundaries[name]
            return self._select(marked, dolfinx.mesh.locate_entities_boundary, self.dim - 1)
        if name == WHOLE_BOUNDARY:
            return self._outline()
        raise InputError(
            f"{unknown_name('boundary', name, [*self._boundaries, WHOLE_BOUNDARY])} To name "
            "another, give boundary_files with the mesh, or its coordinates under "
            "[mesh.boundaries] (in Python, with Mesh.add_boundary)."
        )

    def add_boundary(
        self,
        name: str,
        where: Callable[[Array], Any] | None = None,
        *,
        x: float | Sequence[float] | None = None,
        y: float | Sequence[float] | None = None,
        z: float | Sequence[float] | None = None,
        polyline: Any = None,
        tolerance: float | None = None,
        interior: bool = False,
    ) -> None:
        """Name the facets whose corners meet all the conditions given. All ranks call it together.

        Args:
            name: A name that no boundary has yet. Picking no facet is an `InputError`.
            where: A function that takes coordinates of shape (3, n), and marks those that belong.
            x, y, z: A number for a plane, or a pair (from, to) for a range, in the mesh's units.
            polyline: Points (x, y) to follow. In 3D they stand for the vertical wall through them,
                unless they have a z too.
            tolerance: How far a corner may lie from a plane, range or polyline, in the mesh's
                units. By default, a tenth of the facet's shortest edge.
            interior: Whether to pick facets inside the domain too, such as along a river.
        """
        if not isinstance(name, str) or name in (*self._boundaries, WHOLE_BOUNDARY):
            raise InputError(f"A new boundary needs a name in quotes that is not taken: {name!r}.")
        try:
            limits = {"x": x, "y": y, "z": z}
            place = Place(self.coordinates.shape[1], where, limits, polyline, tolerance)
        except InputError as error:
            raise InputError(f"Boundary '{name}': {error}") from None
        if not self._add(name, place, interior):
            lower, upper = map(point_text, self.bounds)
            raise InputError(
                f"Boundary '{name}' picks nothing: no {'outer ' * (not interior)}facet has all "
                f"its corners there. The mesh reaches from {lower} to {upper}. Check the "
                f"coordinates, or give a larger tolerance{', or set interior' * (not interior)}."
            )
        if (gap := place.gap(self, self.boundary(name))) is not None and self.comm.rank == 0:
            notice(
                f"Boundary '{name}' follows only a part of its polyline: no facet was picked near "
                f"{point_text(gap)}. If one should be, give a larger "
                f"tolerance{', or set interior' * (not interior)}."
            )

    def _add(self, name: str, place: Place, interior: bool) -> bool:
        """Name the facets at `place`, here and on the coarser meshes. False if there are none."""
        self.dolfinx.topology.create_connectivity(self.dim - 1, self.dim)
        known = self.dolfinx.topology.index_map(self.dim - 1)
        every = np.arange(known.size_local + known.num_ghosts, dtype=np.int32)
        facets = place.pick(self, every if interior else self._outline())
        if not self.comm.allreduce(len(facets)):
            return False
        self._boundaries[name] = facets
        if (plain := self.coarser) is not None:

            @cache
            def coarser() -> Mesh:
                if not (coarse := plain())._add(name, place, interior):
                    raise NoCoarseModelError(f"Boundary '{name}' is too small for a coarser mesh.")
                return coarse

            self.coarser = coarser
        return True

    def _outline(self) -> IntArray:
        topology = self.dolfinx.topology
        facets = dolfinx.mesh.exterior_facet_indices(topology)
        if self.dim > 1:
            return facets
        # On a line, DOLFINx 0.11 takes the points where two ranks meet for ends.
        cells_at = dolfinx.la.vector(topology.index_map(0), dtype=np.float64)
        np.add.at(cells_at.array, topology.connectivity(1, 0).array[: 2 * self.cell_count], 1)
        cells_at.scatter_reverse(dolfinx.la.InsertMode.add)
        return facets[cells_at.array[facets] == 1]

    def region(self, name: str) -> IntArray:
        """The cells of a named region that this rank owns."""
        if name not in self._regions:
            raise unknown_name("region", name, self._regions)
        cells = self._select(self._regions[name], dolfinx.mesh.locate_entities, self.dim)
        return cells[cells < self.cell_count]

    def _select(self, selection: Selection, locate: Callable[..., IntArray], dim: int) -> IntArray:
        found = locate(self.dolfinx, dim, selection) if callable(selection) else selection
        return np.unique(np.asarray(found, dtype=np.int32))

    def stencils(self, space: Space, points: Any, name: str) -> tuple[Location, IntArray, Array]:
        """Where points lie, and the entries of `space` and weights that give this rank's values."""
        location = locate(self, points, name)
        function_space = self.lagrange(1 if space.location == "nodes" else 0)
        dofs, weights = basis_at(function_space, location)
        return location, global_dofs(function_space, dofs), weights


def has_far_edge(mesh: Mesh) -> bool:
    """Whether the mesh ends where its padding does, and not where the domain does."""
    return mesh.window is not None and FAR in mesh.boundary_names


def as_mesh(mesh: Any) -> Mesh:
    """`mesh` itself, or the one wrapper of a plain DOLFINx mesh."""
    if isinstance(mesh, Mesh):
        return mesh
    if not hasattr(mesh, "pdeinv_mesh"):
        mesh.pdeinv_mesh = Mesh(mesh)
    return mesh.pdeinv_mesh


def as_space(domain: Any, or_points: bool = False) -> Space:
    """A `Space` as it is, the nodes of a mesh, and with `or_points` the rows of an array."""
    if isinstance(domain, Space):
        return domain
    if isinstance(domain, Mesh | dolfinx.mesh.Mesh):
        return as_mesh(domain).nodes
    if not or_points:
        raise InputError(f"Expected a mesh or a prior's `space`, not {type(domain).__name__}.")
    points = finite_array("The points", domain)
    if points.ndim not in (1, 2) or not points.size:
        raise InputError(f"Expected a mesh or rows of coordinates, not shape {points.shape}.")
    return Space.entries(MPI.COMM_WORLD, len(points), points.reshape(len(points), -1))

"""Electrodes on a mesh's boundary: their contact with the body, and their voltages."""

import re
from collections.abc import Sequence

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.fem.integrals import facet_factors, on_facets
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.operator import Blocks
from pdeinv.fem.pieces import HOW_TO_JOIN, Pieces, components
from pdeinv.fem.unknowns import Unknowns
from pdeinv.parallel.backend import dolfinx, ufl
from pdeinv.parallel.failure import together
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.sparse import PointMap


def electrode_names(mesh: Mesh, given: Sequence[str] | None) -> list[str]:
    """The given boundaries, or else those named like "electrode_7", in the numbers' order."""
    if given is None:
        pattern = re.compile(r"(?:electrode|elec|el|e)[ _-]?(\d+)", re.IGNORECASE)
        found = [(int(m[1]), m[0]) for m in map(pattern.fullmatch, mesh.boundary_names) if m]
        if len(found) < 2:
            raise InputError(
                "The mesh has no boundaries named electrode_1, electrode_2, ...: list the "
                f"electrodes from among its boundaries ({', '.join(mesh.boundary_names)})."
            )
        return [name for _, name in sorted(found)]
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) < 2:
        raise InputError(f"electrodes must list at least two boundaries by name, not {given!r}.")
    return [str(name) for name in given]


class Electrodes:
    """The term Σₗ (1/zₗ) ∫ (u − Uₗ)(v − Vₗ) ds, where Uₗ is the l-th extra unknown.

    Attributes:
        factors: √weight·(u − Uₗ) at the quadrature points of each facet that this rank owns.
        blocks: The term's matrix on each of these facets, for z = 1.
        of_facet: The electrode of each of them.
        voltages: To the electrodes' voltages, whole on every rank.
        areas, centres: Of each electrode.
    """

    def __init__(self, unknowns: Unknowns, names: Sequence[str]) -> None:
        mesh, comm, count = unknowns.mesh, unknowns.comm, len(names)
        facets, self.of_facet = _owned_facets(mesh, names)
        sides = dolfinx.fem.compute_integration_domains(
            dolfinx.fem.IntegralType.exterior_facet, mesh.dolfinx.topology, facets
        ).reshape(-1, 2)
        basis = facet_factors(mesh, unknowns.degree, sides)
        x = on_facets(mesh, unknowns.degree, sides, ufl.SpatialCoordinate(mesh.dolfinx))
        roots = basis.sum(axis=2)  # √weight, since the basis functions add up to one
        self.factors = factors = np.concatenate([basis, -roots[:, :, None]], axis=2)
        columns = np.column_stack(
            [unknowns.cell_numbers[sides[:, 0]], unknowns.extra_numbers[self.of_facet]]
        )
        self.blocks = Blocks(columns, factors.transpose(0, 2, 1) @ factors)
        owned = np.arange(count if comm.rank == comm.size - 1 else 0)
        rows = unknowns.extra_numbers[owned, None], np.ones((len(owned), 1))
        self.voltages = PointMap(comm, unknowns.local_size, count, owned, *rows)

        self._comm, self._count = comm, count
        self.areas = self.totals((roots**2).sum(axis=1))
        if not self.areas.all():
            raise InputError(f"The electrode '{names[int(self.areas.argmin())]}' has no facets.")
        _require_one_circuit(mesh, names, sides[:, 0], self.of_facet)
        moments = [self.totals(axis) for axis in np.einsum("fq,fqx->xf", roots**2, x)]
        self.centres = np.column_stack(moments) / self.areas[:, None]

    def totals(self, at_facets: Array) -> Array:
        """The sum over each electrode's facets, on every rank."""
        sums = np.bincount(self.of_facet, at_facets, self._count).astype(float)
        return sum_over(self._comm, sums)


def _owned_facets(mesh: Mesh, names: Sequence[str]) -> tuple[IntArray, IntArray]:
    marked = [mesh.boundary(name) for name in names]
    topology = mesh.dolfinx.topology
    outer = dolfinx.mesh.exterior_facet_indices(topology)
    owner = np.full(topology.index_map(mesh.dim - 1).size_local, -1)
    with together(mesh.comm):
        for number, (name, facets) in enumerate(zip(names, marked, strict=True)):
            facets = facets[facets < len(owner)]
            if not np.isin(facets, outer).all():
                raise InputError(f"The electrode '{name}' is not on the mesh's outline.")
            if (other := owner[facets].max(initial=-1)) >= 0:
                raise InputError(f"The electrodes '{names[other]}' and '{name}' overlap.")
            owner[facets] = number
    facets = np.flatnonzero(owner >= 0).astype(np.int32)
    return facets, owner[facets]


def _require_one_circuit(
    mesh: Mesh, names: Sequence[str], cells: IntArray, of_facet: IntArray
) -> None:
    """Refuse a piece that no current can reach. An electrode on two pieces connects them."""
    pieces = Pieces(mesh)
    contacts = np.column_stack([of_facet, len(names) + pieces.of_cell[cells]])
    contacts = np.concatenate(mesh.comm.allgather(np.unique(contacts, axis=0)))
    count, circuits = components(contacts, len(names) + pieces.count)
    if count == 1:
        return
    of_electrode, of_piece = np.split(circuits, [len(names)])
    main = np.bincount(of_electrode).argmax()
    piece = int((of_piece != main).argmax())
    fault = "touches no electrode"
    if of_piece[piece] in of_electrode:
        fault = f"is cut off from '{names[int((of_electrode == main).argmax())]}'"
    raise InputError(
        f"{pieces.subject(piece)} {fault}, so its potential is undetermined. Remove it, or "
        f"connect it to the rest: {HOW_TO_JOIN}."
    )

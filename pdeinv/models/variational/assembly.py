"""This rank's share of a vector or matrix, from a precomputed table where the form allows one."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.fem.mesh import Mesh
from pdeinv.models.variational.analysis import is_affine, uses
from pdeinv.models.variational.cases import Cases
from pdeinv.models.variational.state_space import StateSpace
from pdeinv.models.variational.symbols import Symbols
from pdeinv.parallel.backend import MPI, PETSc, dolfinx
from pdeinv.parallel.sparse import SparseMap

_MOST_TABLES = 16
_MOST_TABLE_ENTRIES = 40_000_000  # on each rank
# Probing with so large a value leaves the rest of the form below rounding. Dividing by it is exact.
_PROBE = 2.0**400


class Assembler:
    """Assembles a form at the symbols' current values, with no communication.

    A form that is affine in cellwise unknowns is tabulated once for each set of its constants'
    values; after that its entries cost one sparse product for each unknown.

    Attributes:
        rows, columns: The local degrees of freedom of each entry; a vector has only rows.
        on_state: Whether the entries depend on the state or on the previous one.
        variants: How many sets of values its constants take in one evaluation.
    """

    def __init__(self, form: Any, space: StateSpace, symbols: Symbols, cases: Cases) -> None:
        self.space, self._compiled = space, symbols.measures.compile(form)
        self.on_state = uses(form, [symbols.state, symbols.previous])
        present = form.constants()
        names = [name for name, c in symbols.constants.items() if any(c is p for p in present)]
        self._constants = [symbols.constants[name] for name in names]
        used = {name: f for name, f in symbols.unknowns.functions.items() if uses(form, [f])}
        self._names, self._unknowns = list(used), list(used.values())
        self._uniform = {f for name, f in used.items() if not symbols.unknowns.spaces[name].mesh}
        self.variants, known = cases.variants(names)
        self._matrix = None
        self.rows = self.columns = np.arange(space.length)
        if len(form.arguments()) == 2:
            self._lay_out()
        width = space.cell_width ** len(form.arguments())
        scalars = sum(f.function_space.dofmap.bs for f in self._unknowns)
        cells = space.mesh.cells.size / space.comm.size
        self.tabulated = (
            known
            and not self.on_state
            and set(self._unknowns) <= set(symbols.unknowns.cellwise)
            and is_affine(form, self._unknowns)
            and not (scalars and form.integrals_by_type("interior_facet"))
            and (not scalars or self.variants <= _MOST_TABLES)
            and self.variants * cells * width * max(scalars, 1) <= _MOST_TABLE_ENTRIES
        )
        self._tables: dict[bytes, tuple[Array, list[SparseMap]]] = {}

    def _lay_out(self) -> None:
        self._matrix = matrix = dolfinx.fem.create_matrix(self._compiled)
        size = matrix.block_size[0]
        rows = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
        within = np.indices((size, size)).reshape(2, -1)
        rows = (rows[:, None] * size + within[0]).ravel()
        columns = (matrix.indices[:, None] * size + within[1]).ravel()
        # Further columns are only there to receive from other ranks.
        kept = np.flatnonzero(columns < self.space.length)
        self._kept = kept[np.lexsort((columns[kept], rows[kept]))]
        self.rows, self.columns = rows[self._kept], columns[self._kept]

    def key(self) -> bytes:
        """Tells apart the values of the constants that the form uses."""
        return b"".join(constant.value.tobytes() for constant in self._constants)

    def assemble(self) -> Array:
        """The entries, by DOLFINx."""
        if self._matrix is None:
            entries = np.zeros(self.space.length)
            dolfinx.fem.assemble_vector(entries, self._compiled)
            return entries
        self._matrix.data[:] = 0.0
        dolfinx.fem.assemble_matrix(self._matrix, self._compiled)
        return self._matrix.data[self._kept]

    def entries(self) -> Array:
        """The entries by the fastest way. They must not be changed."""
        if not self.tabulated:
            return self.assemble()
        entries, tables = self._current_tables()
        for function, table in zip(self._unknowns, tables, strict=True):
            entries = entries + table.apply(function.x.array)
        return entries

    def add_tangent(self, changes: Mapping[str, Array], x: Array | None, local: Array) -> None:
        """Add the change in a tabulated vector, or in a tabulated matrix's action on x."""
        for name, table in zip(self._names, self._current_tables()[1], strict=True):
            change = table.apply(changes[name])
            if x is not None:
                change = np.bincount(self.rows, change * x.take(self.columns), len(local))
            local += change

    def add_gradients(self, weights: Array, x: Array | None, sums: Mapping[str, Array]) -> None:
        """The adjoint of `add_tangent`."""
        if self._names and x is not None:
            weights = weights.take(self.rows) * x.take(self.columns)
        for name, table in zip(self._names, self._current_tables()[1], strict=True):
            sums[name][:] += table.adjoint(weights)

    def _current_tables(self) -> tuple[Array, list[SparseMap]]:
        if (key := self.key()) not in self._tables:
            self._tables[key] = self._tabulate()
        return self._tables[key]

    def _tabulate(self) -> tuple[Array, list[SparseMap]]:
        saved = [function.x.array.copy() for function in self._unknowns]
        try:
            for function in self._unknowns:
                function.x.array[:] = 0.0
            constant = self.assemble()
            return constant, [self._table(function, constant) for function in self._unknowns]
        finally:
            for function, values in zip(self._unknowns, saved, strict=True):
                function.x.array[:] = values

    def _table(self, function: Any, constant: Array) -> SparseMap:
        """Cells that share no vertex share no entry, so one assembly probes them all at once."""
        values, stride = function.x.array, function.function_space.dofmap.bs
        cell_of = np.zeros(self.space.length, dtype=np.int64)
        found = [(np.empty(0, dtype=PETSc.IntType),) * 2 + (np.empty(0),)]
        uniform = function in self._uniform  # so the first cell's value stands for all
        for cells in [np.arange(len(values) // stride)] if uniform else self._colours:
            cell_of[self.space.cell_dofs(cells)] = 0 if uniform else cells[:, None]
            for component in range(stride):
                values[cells * stride + component] = _PROBE
                slopes = (self.assemble() - constant) / _PROBE
                values[:] = 0.0
                entries = np.flatnonzero(slopes).astype(PETSc.IntType)
                inputs = (cell_of[self.rows[entries]] * stride + component).astype(PETSc.IntType)
                found.append((entries, inputs, slopes[entries]))
        entries, inputs, slopes = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((inputs, entries))
        starts = np.searchsorted(entries[order], np.arange(len(constant) + 1)).astype(PETSc.IntType)
        csr = starts, inputs[order], slopes[order]
        return SparseMap(
            PETSc.Mat().createAIJ((len(constant), len(values)), csr=csr, comm=MPI.COMM_SELF)
        )

    @cached_property
    def _colours(self) -> list[IntArray]:
        return _independent_cells(self.space.mesh)

    @cached_property
    def blocks(self) -> IntArray:
        """For each entry, one number for its row and the component of its column."""
        return self.rows * self.space.components.count + self.space.labels[self.columns]

    @cached_property
    def _starts(self) -> IntArray:
        return np.searchsorted(self.rows, np.arange(self.space.length + 1))

    def products(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """The actions of the current matrix and of its transpose on local arrays."""
        from scipy import sparse

        shape = (self.space.length,) * 2
        matrix = sparse.csr_array((self.entries(), self.columns, self._starts), shape)
        return matrix.dot, matrix.T.dot


def _independent_cells(mesh: Mesh) -> list[IntArray]:
    """This rank's cells in groups, within which none touch (Luby's algorithm)."""
    corners = mesh.lagrange(1).dofmap.list[: mesh.cell_count]
    vertices = int(corners.max(initial=0)) + 1
    left, groups = np.random.default_rng(0).permutation(mesh.cell_count), list[IntArray]()
    while len(left):
        taken, chosen = np.zeros(vertices, dtype=bool), np.zeros(len(left), dtype=bool)
        candidates = np.arange(len(left))
        while len(candidates):
            touched, best = corners[left[candidates]], np.full(vertices, -1)
            np.maximum.at(best, touched.ravel(), np.repeat(candidates, touched.shape[1]))
            wins = (best[touched] == candidates[:, None]).all(axis=1)
            chosen[candidates[wins]], taken[touched[wins]] = True, True
            candidates = candidates[~taken[touched].any(axis=1)]
        groups.append(left[chosen])
        left = left[~chosen]
    return groups

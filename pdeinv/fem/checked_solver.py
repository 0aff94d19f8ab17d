"""A solver whose accuracy does not depend on units, and that can tell a singular matrix."""

from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import SolveError
from pdeinv.fem.scaling import TINY, Components, equilibrate
from pdeinv.fem.solvers import LinearSolver, SolverSpec
from pdeinv.parallel.backend import MPI, PETSc
from pdeinv.parallel.sparse import SparseMap

# At this condition number, rounding the entries may change the solution by a hundredth.
SINGULAR = 1e14
_PLAINLY_REGULAR = 1e10
_DIRECT_TOLERANCE = 1e-12
_MOST_REFINEMENTS = 12
_MOST_EFFORT = 4
_NEGLIGIBLE = 1e-100  # beside the largest component, after equilibration


class Conditioning(NamedTuple):
    """How much rounding a matrix's entries is amplified, and the change in x that it causes."""

    number: float
    mode: Array


class CheckedSolver:
    """Holds one matrix at a time, of a fixed pattern.

    Cholesky is as accurate in any units. LU's pivots are not, so its matrix is equilibrated. LU
    with several components and iterative solvers may neglect the rows that weigh little, so their
    solutions are refined until every row holds.

    Args:
        pattern: The row and the column of each of this rank's entries.
        reference: The entries to set the solver up with.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        local_size: int,
        pattern: list[IntArray],
        reference: Array,
        spec: SolverSpec,
    ) -> None:
        def new_matrix() -> SparseMap:
            matrix = PETSc.Mat().create(comm)
            matrix.setSizes(((local_size, None),) * 2)
            matrix.setType("aij")
            matrix.setPreallocationCOO(*(index.copy() for index in pattern))  # PETSc sorts them
            return SparseMap(matrix)

        self._spec, self._matrix = spec, new_matrix()
        self._components = spec.components or Components(comm, np.zeros(local_size, dtype=int))
        several = self._components.count > 1
        self._magnitudes = new_matrix() if several or not spec.definite else None
        self._diagonal = self._matrix.matrix.createVecLeft()
        self._scales = None if spec.definite else self._matrix.matrix.createVecs()
        # Uneven, so that it has a part along any mode, and positive, since most modes are.
        self._probe = np.random.default_rng(comm.rank).uniform(0.1, 1, local_size)
        self._reference = reference
        self._fill(reference)
        self._set_up(effort=0)
        self.iterative = self.ksp.getType() != "preonly"
        self._tolerance = _DIRECT_TOLERANCE if several and not spec.definite else None
        if self.iterative:
            self._tolerance = max(10 * self.ksp.getTolerances()[0], _DIRECT_TOLERANCE)

    def _set_up(self, effort: int) -> None:
        self._effort, self._solver = effort, LinearSolver(self._matrix.matrix, self._spec, effort)
        self.ksp, self.method = self._solver.ksp, self._solver.method
        pc = self.ksp.pc
        own = pc.getType() if pc.getFactorSolverType() == "petsc" else None
        self._pivots = pc.getFactorMatrix() if own == "cholesky" else None
        self._unpivoted = self._untried = own == "lu" and not effort

    def load(self, entries: Array) -> None:
        if self._effort:  # that solver was set up from another matrix than the reference
            self.ksp.destroy()
            self._fill(self._reference)
            self._set_up(effort=0)
        self._fill(entries)
        self._untried = self._unpivoted

    def _fill(self, entries: Array) -> None:
        self._matrix.matrix.setValuesCOO(entries)
        if self._magnitudes:
            self._magnitudes.matrix.setValuesCOO(np.abs(entries))
            if self._scales:
                rows, columns = self._scales
                rows.array[:], columns.array[:] = equilibrate(self._magnitudes, self._components)
                self._matrix.matrix.diagonalScale(rows, columns)
                self._magnitudes.matrix.diagonalScale(rows, columns)

    def destroy(self) -> None:
        self.ksp.destroy()
        self._matrix.matrix.destroy()

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """For a right-hand side, or for each column of one."""
        if not self._scales:
            return self._refined(rhs, False)
        before, after = (scale.array_r for scale in self._scales[:: -1 if transpose else 1])
        return (after * self._refined((before * rhs.T).T, transpose).T).T

    def _solve(self, rhs: Array, transpose: bool = False) -> Array:
        if self._untried and not self._is_stable():
            self._try_harder()
        self._untried = False
        while True:
            try:
                return self._solver.solve(rhs, transpose)
            except SolveError:
                if self._effort == _MOST_EFFORT or not self._solver.lacked_room():
                    raise
            self._try_harder()

    def _try_harder(self) -> None:
        self.ksp.destroy()
        self._set_up(self._effort + 1)

    @np.errstate(all="ignore")
    def _is_stable(self) -> bool:
        """Whether LU does without pivoting. The matrix alone decides, and no right-hand side."""
        load = self._matrix.apply(self._probe)
        try:
            residual = load - self._matrix.apply(self._solver.solve(load))
        except SolveError:
            return False
        return self._components.worst(residual) < 1e-14  # equilibrated, so entries are near 1

    def _refined(self, rhs: Array, transpose: bool) -> Array:
        solution = self._solve(rhs, transpose)
        if self._tolerance:
            for b, x in zip(np.atleast_2d(rhs.T), np.atleast_2d(solution.T), strict=True):
                self._refine(b, x, transpose, self._tolerance)
        return solution

    def _sizes(self, x: Array, transpose: bool = False) -> Array:
        """About |A|x, for x ≥ 0."""
        if self._magnitudes:
            return self._magnitudes.adjoint(x) if transpose else self._magnitudes.apply(x)
        return np.abs(self._matrix.matrix.getDiagonal(self._diagonal).array_r) * x

    @np.errstate(all="ignore")
    def _refine(self, b: Array, x: Array, transpose: bool, tolerance: float) -> None:
        components, first = self._components, x if self.iterative else x.copy()
        for attempt in range(_MOST_REFINEMENTS):
            residual = b - (self._matrix.adjoint(x) if transpose else self._matrix.apply(x))
            levels = components.largest(x)
            if levels.max() == np.inf:
                raise SolveError(f"The {self._spec.name} solver failed: its result is not finite.")
            if self._scales:
                levels += _NEGLIGIBLE * levels.max()  # a true zero is never reached
            if components.count > 1:
                levels = levels[components.labels]
            elif self._magnitudes:
                levels = np.full(len(x), levels[0])
            errors = residual / (self._sizes(levels, transpose) + TINY)
            if (worst := components.worst(errors)) <= tolerance:
                return
            if attempt == 1 and not self.iterative and self.conditioning().number >= SINGULAR:
                x[:] = first  # nothing will do better, and the caller asks about the matrix
                return
            # What is left in the heavy rows would hide the light ones again.
            x += self._solve(np.where(np.abs(errors) > tolerance / 1000, residual, 0.0), transpose)
        raise SolveError(
            f"The {self._spec.name} solver failed: an equation keeps a relative error of "
            f"{worst:.0e}, so the matrix is nearly singular."
        )

    def has_large_pivots(self) -> bool:
        """After a solve: whether PETSc's own Cholesky factor shows the matrix to be regular."""
        if self._pivots is None:
            return False
        smallest = np.abs(self._pivots.getDiagonal(self._diagonal).array_r).min()
        trace = self._matrix.matrix.getDiagonal(self._diagonal).sum()
        return bool(trace < _PLAINLY_REGULAR * smallest)

    @np.errstate(all="ignore")
    def conditioning(self) -> Conditioning:
        """Estimates the spectral radius of |A⁻¹||A|, which no scaling changes, by its powers.

        That takes one solve, unless the result is in doubt.
        """
        components, sizes = self._components, self._probe
        levels = np.ones(components.count)
        for _ in range(components.count + 2):
            load = self._sizes(sizes)
            mode = self._refined(load, False) if self.iterative else self._solve(load)
            reached = components.largest(mode)
            number = float((reached / (levels + TINY)).max())
            if not _PLAINLY_REGULAR < number < np.inf:
                break
            sizes, levels = self._probe * np.abs(mode) / reached.max(), reached / reached.max()
            levels /= 2  # the mean of the probe
        return Conditioning(number, mode * self._scales[1].array_r if self._scales else mode)

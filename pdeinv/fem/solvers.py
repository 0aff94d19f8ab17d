"""The one place that chooses a linear solver. PETSc options override every choice."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.errors import InputError, SolveError, unknown_name
from pdeinv.fem.scaling import Components
from pdeinv.parallel.backend import PETSc
from pdeinv.parallel.ranks import collect_garbage
from pdeinv.parallel.sparse import through_vecs

METHODS = ("auto", "direct", "multigrid", "gamg")

# The most unknowns, by dimension, at which a factorisation for one solve beats each rival.
_DIRECT_BEATS_MULTIGRID = {2: 7_000, 3: 800}
_DIRECT_BEATS_GAMG = {2: 150_000, 3: 5_000}
# Beyond these the factor is too large, however often it is reused.
_DIRECT_FITS = {2: 300_000, 3: 12_000}
# Beyond these MUMPS's dense kernels outweigh its overhead.
_MUMPS_PAYS = {1: np.inf, 2: 18_000, 3: 1_500}

_CHOLESKY: dict[str, object] = {
    "pc_type": "cholesky",
    "pc_factor_mat_ordering_type": "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd",
}
# PETSc's test for a zero pivot is absolute, and permeabilities in m² are tiny. These prefixes reach
# the factors inside other preconditioners, also those that a user's options choose.
_NO_PIVOT_IS_SMALL = {
    f"{outer}{inner}pc_factor_zeropivot": 1e-150
    for outer in ("", "mg_coarse_")
    for inner in ("", "sub_", "redundant_", "telescope_")
}
_CG = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-8,
    "ksp_atol": 0,
    "ksp_max_it": 1000,
    "ksp_norm_type": "natural",
}
# One Gauss–Seidel sweep down and its mirror image up keep the cycle symmetric, as CG needs.
_SMOOTHER = {
    "pc_mg_distinct_smoothup": True,
    **{
        prefix + key: value
        for prefix, sweep in [("mg_levels_", "forward"), ("mg_levels_up_", "backward")]
        for key, value in {
            "ksp_type": "richardson",
            "ksp_max_it": 1,
            "pc_type": "sor",
            f"pc_sor_local_{sweep}": True,
        }.items()
    },
}
# Ranks sweep independently. If the matrix is not diagonally dominant, as in elasticity, that can
# make the cycle indefinite. Enough damping always cures it, but slows every other solve.
_DAMPINGS = (0.5, 0.25, 0.125)


@dataclass(frozen=True)
class SolverSpec:
    """What the choice of solver needs to know about a family of matrices.

    Attributes:
        name: PETSc options with the prefix `pdeinv_NAME_` apply to this solver.
        dim: The dimension of the mesh.
        definite: Whether the matrices are symmetric positive definite.
        solves: About how many right-hand sides each matrix meets.
        interpolations: Builds the multigrid hierarchy, if the mesh has one.
        method: One of `METHODS`.
        components: Which unknowns share a unit, unless all do.
    """

    name: str
    dim: int
    definite: bool = True
    solves: float = 1
    interpolations: Callable[[], list[PETSc.Mat]] | None = None
    method: str = "auto"
    components: Components | None = None


def _choose(spec: SolverSpec, size: int, ranks: int) -> str:
    if spec.method not in METHODS:
        raise unknown_name("solver", spec.method, METHODS)
    if spec.method == "multigrid" and spec.interpolations is None:
        raise InputError("solver 'multigrid' needs a built-in mesh, or one read with refine.")
    if spec.method != "auto":
        return spec.method
    if spec.dim == 1 or not spec.definite:
        return "direct"
    limits = _DIRECT_BEATS_MULTIGRID if spec.interpolations else _DIRECT_BEATS_GAMG
    # MUMPS's parallel solves are too slow to reward reuse.
    reuse = spec.solves if ranks == 1 or not spec.interpolations else 1
    if size <= min(limits[spec.dim] * max(reuse / 2, 1) ** 2, _DIRECT_FITS[spec.dim]):
        return "direct"
    return "multigrid" if spec.interpolations else "gamg"


def _direct(spec: SolverSpec, size: int, ranks: int, effort: int) -> dict[str, object]:
    # PETSc's own factors are slower to compute and faster to apply, and do not pivot.
    own = ranks == 1 and size <= _MUMPS_PAYS[spec.dim] * spec.solves
    if own and spec.definite:
        return _CHOLESKY
    if own and not effort and (spec.components is None or spec.components.count == 1):
        return _CHOLESKY | {"pc_type": "lu"}
    mumps = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 30 * 4**effort}
    if spec.definite:
        return mumps | {"pc_type": "cholesky"}
    # LU gets equilibrated matrices. MUMPS's own scales would be those of the first one.
    return mumps | {"pc_type": "lu", "mat_mumps_icntl_8": 0}


def _options(
    method: str, spec: SolverSpec, size: int, ranks: int, effort: int
) -> dict[str, object]:
    if method == "direct":
        return {"ksp_type": "preonly", **_direct(spec, size, ranks, effort)}
    if method == "gamg":
        aggregation = {"pc_gamg_reuse_interpolation": True, "pc_gamg_coarse_eq_limit": 500}
        return {**_CG, **_SMOOTHER, "pc_type": "gamg", **aggregation}
    coarse = "mg_coarse_" if ranks == 1 else "mg_coarse_redundant_"
    return {
        **_CG,
        **_SMOOTHER,
        "pc_type": "mg",
        "pc_mg_galerkin": "both",
        **{coarse + key: value for key, value in _CHOLESKY.items()},
    }


class LinearSolver:
    """Solves with a matrix whose values change in place and whose pattern does not.

    Orderings and interpolations come from the values at construction and are then kept, and
    every solve starts from zero. So a result never depends on what was solved before.

    Args:
        effort: Above 0, LU always pivots, and MUMPS keeps ever more memory for unforeseen pivots.
    """

    def __init__(self, matrix: PETSc.Mat, spec: SolverSpec, effort: int = 0) -> None:
        collect_garbage(matrix.comm)
        size, ranks = matrix.getSize()[0], matrix.comm.size
        self.method = _choose(spec, size, ranks)
        self._name, self._symmetric = spec.name, spec.definite
        self._solution, self._rhs = matrix.createVecs()
        if spec.definite:
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(f"pdeinv_{spec.name}_")
        self.ksp.setOperators(matrix)

        options = _NO_PIVOT_IS_SMALL | _options(self.method, spec, size, ranks, effort)
        try:
            with self._defaults(options):
                if self.method == "multigrid" and spec.interpolations:
                    self._set_levels(spec.interpolations())
                self.ksp.setFromOptions()
                self.ksp.setUp()
                self.ksp.setUpOnBlocks()
        except PETSc.Error as error:
            raise InputError(f"PETSc could not set up the {spec.name} solver: {error}") from None
        # MUMPS solves for 15 right-hand sides at once in the time of three.
        self._solves_blocks = (
            self.ksp.getType() == "preonly" and self.ksp.pc.getFactorSolverType() == "mumps"
        )
        self._blocks: dict[int, tuple[PETSc.Mat, PETSc.Mat]] = {}

    @contextmanager
    def _defaults(self, options: Mapping[str, object]) -> Iterator[None]:
        """Put those options in PETSc's database that the user has not set, for a while."""
        database = PETSc.Options(self.ksp.getOptionsPrefix())
        added = [key for key in options if key not in database]
        for key in added:
            database[key] = options[key]
        try:
            yield
        finally:
            for key in added:
                del database[key]

    def _set_levels(self, interpolations: list[PETSc.Mat]) -> None:
        self.ksp.pc.setType("mg")
        self.ksp.pc.setMGLevels(len(interpolations) + 1)
        for level, interpolation in enumerate(reversed(interpolations), start=1):
            self.ksp.pc.setMGInterpolation(level, interpolation)

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve for a right-hand side or for each column of one, refactoring only if needed."""
        transpose = transpose and not self._symmetric
        if rhs.ndim == 2 and rhs.shape[1] > 1 and self._solves_blocks and not transpose:
            return self._solve_block(rhs)
        action = self.ksp.solveTranspose if transpose else self.ksp.solve

        def checked(source: PETSc.Vec, target: PETSc.Vec) -> None:
            action(source, target)
            if self.ksp.getConvergedReason() < 0:
                if self._cycle_was_indefinite():
                    self._retry_damped(lambda: action(source, target))
                self._check()

        return through_vecs(checked, self._rhs, self._solution, rhs)

    def lacked_room(self) -> bool:
        """After a failure: whether MUMPS ran out of the memory that it had planned for."""
        mumps = self.ksp.pc.getFactorSolverType() == "mumps"
        return mumps and self.ksp.pc.getFactorMatrix().getMumpsInfog(1) in (-8, -9, -17, -20)

    def _cycle_was_indefinite(self) -> bool:
        indefinite = PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC
        return self.ksp.getConvergedReason() == indefinite and self.ksp.pc.getType().endswith("mg")

    def _retry_damped(self, attempt: Callable[[], None]) -> None:
        for damping in _DAMPINGS:
            self._damp_smoothers(damping)
            attempt()
            if not self._cycle_was_indefinite():
                break
        self._damp_smoothers(1.0)  # the next result must not depend on this one

    def _damp_smoothers(self, damping: float) -> None:
        cycle = self.ksp.pc
        with self._defaults({f"mg_levels_{up}pc_sor_omega": damping for up in ("", "up_")}):
            for level in range(1, cycle.getMGLevels()):
                cycle.getMGSmootherDown(level).pc.setFromOptions()
                cycle.getMGSmootherUp(level).pc.setFromOptions()

    def _solve_block(self, rhs: Array) -> Array:
        self.ksp.pc.setUp()
        if self.ksp.pc.getFailedReason():  # `matSolve` would go on, and MUMPS would abort
            raise SolveError(f"The {self._name} solver failed: DIVERGED_PCSETUP_FAILED.")
        count = rhs.shape[1]
        if count not in self._blocks:
            sizes = self._rhs.getSizes(), (None, count)
            block = PETSc.Mat().createDense(sizes, comm=self.ksp.comm).setUp()
            block.assemble()
            self._blocks[count] = block, block.duplicate()
        source, target = self._blocks[count]
        source.getDenseArray()[:] = rhs
        self.ksp.matSolve(source, target)
        self._check()
        return target.getDenseArray(readonly=True).copy(order="F")

    def _check(self) -> None:
        if (reason := self.ksp.getConvergedReason()) < 0:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()
                     if isinstance(code, int)}  # fmt: skip
            raise SolveError(f"The {self._name} solver failed: {names.get(reason, reason)}.")

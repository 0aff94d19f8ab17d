"""Negative powers of L = τ² − ∇·H∇ on a mesh's nodes, and their derivatives in τ and the power.

With the lumped mass matrix M, which keeps the stencil small and has a diagonal square root,
L = M⁻¹A. All arrays here hold this rank's free nodes.
"""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, finite_array, finite_number, positive_number
from pdeinv.core.errors import InputError, SolveError, unknown_name
from pdeinv.fem.integrals import (
    against_basis,
    boundary_measure,
    load_vector,
    lumped_stiffness_blocks,
)
from pdeinv.fem.mesh import WHOLE_BOUNDARY, Mesh
from pdeinv.fem.multigrid import solver_spec
from pdeinv.fem.operator import AffineOperator, Blocks, System
from pdeinv.fem.unknowns import Unknowns
from pdeinv.parallel.backend import MPI, dolfinx, ufl
from pdeinv.priors import rational

BOUNDARIES = ("robin", "neumann", "dirichlet")
# ∂u/∂n + τu/1.42 = 0 keeps the variance nearly constant up to the boundary
# (Roininen, Huttunen and Lasanen, 2014).
_ROBIN_LENGTH = 1.42


def stretch_tensor(mesh: Mesh, stretch: Any, angle: float) -> Array | None:
    """H = SᵀS, where the rows of S are the stretched axes. None is the identity."""
    turn = math.radians(finite_number("angle", angle))
    if turn and (stretch is None or mesh.dim == 1):
        raise InputError("angle needs a stretch, on a mesh of two or three dimensions.")
    if stretch is None:
        return None
    if np.ptp(mesh.bounds, axis=0)[mesh.dim :].any():
        raise InputError("stretch cannot apply to a curve or a surface in space.")
    axes = finite_array("stretch", stretch)
    if axes.shape == (mesh.dim,):
        positive_number("stretch", axes.min())
        axes = np.diag(axes)
    if axes.shape != (mesh.dim, mesh.dim) or np.linalg.matrix_rank(axes) < mesh.dim:
        raise InputError(
            f"stretch must be {mesh.dim} factor(s), or as many independent vectors, not {stretch}."
        )
    if turn:
        axes[:, :2] = axes[:, :2] @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    tensor = np.eye(mesh.coordinates.shape[1])
    tensor[: mesh.dim, : mesh.dim] = axes.T @ axes
    return tensor


def _normal_stretch(mesh: Mesh, tensor: Array) -> Array:
    """∫ √(n·Hn) φᵢ over the boundary, for the owned nodes."""
    normal, constant = ufl.FacetNormal(mesh.dolfinx), dolfinx.fem.Constant(mesh.dolfinx, tensor)
    stretch = ufl.sqrt(ufl.dot(normal, constant * normal))
    return against_basis(mesh, 1, stretch, boundary_measure(mesh, WHOLE_BOUNDARY))


class Spde:
    """The matrices A(τ) + sM, with solvers for each shift s that a fractional power needs.

    Args:
        initial: A typical τ, as a number or at all owned nodes, to set the solvers up with.
        slots: How many values of τ to keep ready for solving.
        solves: About how many right-hand sides each matrix meets.
    """

    def __init__(
        self,
        mesh: Mesh,
        boundary: str,
        tensor: Array | None,
        initial: Array | float,
        slots: int,
        solves: float,
        solver: str,
    ) -> None:
        if boundary not in BOUNDARIES:
            raise unknown_name("boundary condition", boundary, BOUNDARIES)
        self.comm, self._mesh, self._tensor, self._slots = mesh.comm, mesh, tensor, slots
        self._unknowns = Unknowns(mesh, 1, [WHOLE_BOUNDARY] if boundary == "dirichlet" else [])
        if not self._unknowns.size:
            raise InputError("boundary 'dirichlet' fixes every node of this mesh: refine it.")
        self.free = self._unknowns.free
        self.mass = load_vector(mesh, 1)[self.free]
        self.robin = np.zeros_like(self.mass)
        if boundary == "robin":
            if tensor is None:
                edge = load_vector(mesh, 1, 1.0, WHOLE_BOUNDARY)
            else:
                edge = _normal_stretch(mesh, tensor)
            self.robin = edge[self.free] / _ROBIN_LENGTH
        self._spec = solver_spec("matern", self._unknowns, solves, solver)
        self._reference = FractionalSolver(self, initial, 1.0).diagonal
        self._operators: list[AffineOperator] = []
        self.operator(0)

    def operator(self, number: int) -> AffineOperator:
        """The solvers of one shift. Their set-up does not depend on when they are first needed."""
        unknowns = self._unknowns
        while len(self._operators) <= number:
            stiffness = lumped_stiffness_blocks(self._mesh, self._tensor)
            self._operators.append(
                AffineOperator(
                    self.comm,
                    unknowns.local_size,
                    [Blocks(unknowns.numbers[self.free, None], np.ones((len(self.free), 1, 1)))],
                    self._spec,
                    [Blocks(unknowns.cell_numbers, stiffness)],
                    self._slots,
                    reference=[self._reference],
                )
            )
        return self._operators[number]

    def with_own_solvers(self) -> Spde:
        other = copy.copy(self)
        other._operators = []
        return other

    @cached_property
    def row_sums(self) -> Array:
        """Σⱼ |Kᵢⱼ| at most, for the stiffness matrix K: Gershgorin's bound on the spectrum."""
        sums = dolfinx.la.vector(self._unknowns.function_space.dofmap.index_map, dtype=np.float64)
        blocks = lumped_stiffness_blocks(self._mesh, self._tensor)
        np.add.at(sums.array, self._unknowns.cell_dofs, np.abs(blocks).sum(axis=2))
        sums.scatter_reverse(dolfinx.la.InsertMode.add)
        return sums.array[self.free]


class _Factor(NamedTuple):
    """direct·M⁻¹ + Σ residueᵢ (A + sᵢM)⁻¹; without residues, A⁻¹."""

    systems: list[System]
    residues: Array | None = None
    direct: Array | float = 0.0

    def combine(self, load: Array, solutions: list[Array]) -> Array:
        if self.residues is None:
            return solutions[0]
        return self.direct * load + self.residues @ np.array(solutions)


class FractionalSolver:
    """L at one τ. With c = `unit`², `apply` is the symmetric map (L/c)^(−power) (cM)⁻¹.

    Args:
        tau: A number, or a value at each owned node.
        unit: About τ, so that high powers stay within the floating-point range.
    """

    def __init__(self, spde: Spde, tau: Array | float, unit: float) -> None:
        self._spde, self.unit = spde, unit
        self.tau = tau[spde.free] if isinstance(tau, np.ndarray) else float(tau)
        self.diagonal = self.tau * (self.tau * spde.mass + spde.robin)
        self._mass = unit**2 * spde.mass

    @cached_property
    def _whole(self) -> _Factor:
        return _Factor([self._spde.operator(0).at(self.diagonal)])

    @cached_property
    def _shifted(self) -> tuple[float, int, list[System]]:
        """The spectrum's lower bound, its width in octaves, and the systems that cover it."""
        spde = self._spde
        highest = np.max((self.diagonal + spde.row_sums) / spde.mass, initial=0.0)
        ends = np.array([-(np.min(self.tau, initial=np.inf) ** 2), highest])
        spde.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        if not ends[1] < -ends[0] * 2.0 ** (rational.MOST_OCTAVES - 3):
            raise SolveError("tau is too small, or varies too much, for a fractional power.")
        # Whole octaves keep the shifts fixed while τ moves a little, so the derivative is exact.
        # The margin keeps rounding from deciding the case of a power of two.
        low, high = math.floor(math.log2(-ends[0]) - 0.01), math.ceil(math.log2(ends[1]) + 0.01)
        systems = [
            spde.operator(number).at(self.diagonal + shift * 2.0**low * spde.mass)
            for number, shift in enumerate(rational.shifts(high - low)[1:], start=1)
        ]
        return 2.0**low, high - low, self._whole.systems + systems

    def _factors(self, power: float) -> list[_Factor]:
        whole, fraction = divmod(power, 1)
        factors = [self._whole] * int(whole)
        if fraction:
            factors.append(
                self._fractional(fraction, *rational.residues(fraction, self._shifted[1]))
            )
        return factors

    def _fractional(self, fraction: float, constant: float, residues: Array) -> _Factor:
        lowest, _, systems = self._shifted
        scale = (lowest / self.unit**2) ** (1 - fraction)
        return _Factor(systems, scale * residues, scale * constant / lowest / self._spde.mass)

    def apply(self, power: float, load: Array) -> tuple[Array, list[list[Array]]]:
        """The result, and the solutions on the way to it, which the derivatives need."""
        history: list[list[Array]] = []
        values = load
        for factor in self._factors(power):
            load = self._mass * values if history else load
            history.append([system.solve(load) for system in factor.systems])
            values = factor.combine(load, history[-1])
        return values, history

    def power_slope(self, power: float, history: list[list[Array]], load: Array) -> Array:
        """The derivative of `apply` with respect to the power; at a whole one, from above."""
        whole, fraction = divmod(power, 1)
        lowest, octaves, systems = self._shifted
        if whole:
            load = self._mass * history[int(whole) - 1][0]
        solutions = history[-1] if fraction else [system.solve(load) for system in systems]
        values, slopes = (
            self._fractional(fraction, *fit(fraction, octaves)).combine(load, solutions)
            for fit in (rational.residues, rational.residue_slopes)
        )
        return slopes - math.log(lowest / self.unit**2) * values

    @cached_property
    def _diagonal_slope(self) -> Array:
        return 2 * self.tau * self._spde.mass + self._spde.robin

    def tangent(
        self, power: float, history: list[list[Array]], load: Array, tau_change: Array | float
    ) -> Array:
        """The change in the result of `apply`, for a change in its load and in τ."""
        change = self._diagonal_slope * tau_change
        for factor, solutions in zip(self._factors(power), history, strict=True):
            pairs = zip(factor.systems, solutions, strict=True)
            values = factor.combine(load, [system.solve(load - change * x) for system, x in pairs])
            load = self._mass * values
        return values

    def cotangent(
        self, power: float, history: list[list[Array]], weights: Array
    ) -> tuple[Array, Array]:
        """The transpose of `tangent`: the weights of the load, and of τ."""
        of_diagonal = np.zeros_like(weights)
        for factor, solutions in zip(self._factors(power)[::-1], history[::-1], strict=True):
            adjoints = [system.solve(weights) for system in factor.systems]
            products = list(map(np.multiply, adjoints, solutions))
            of_diagonal -= factor.combine(np.zeros_like(weights), products)
            of_load = factor.combine(weights, adjoints)
            weights = self._mass * of_load
        return of_load, self._diagonal_slope * of_diagonal

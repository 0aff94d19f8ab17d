"""Whittle–Matérn fields, by solving their stochastic PDE."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from pdeinv.arrays import Array, positive_number
from pdeinv.errors import InputError, unknown_name
from pdeinv.fem.diffusion import solver_spec
from pdeinv.fem.integrals import load_vector, stiffness_blocks
from pdeinv.fem.mesh import WHOLE_BOUNDARY, as_mesh
from pdeinv.fem.operator import AffineOperator, Blocks, System
from pdeinv.fem.unknowns import Unknowns
from pdeinv.hyperparameters import (
    Hyperparameter,
    Parameter,
    collect_hyperparameters,
    positive_parameter,
    value_of,
)
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.sparse import SparseMap
from pdeinv.priors.common import Mean
from pdeinv.protocols import Field, Linearization, Theta

BOUNDARIES = ("robin", "neumann", "dirichlet")
# ∂u/∂n + τu/1.42 = 0 keeps the variance nearly constant up to the boundary
# (Roininen, Huttunen and Lasanen, 2014).
_ROBIN_LENGTH = 1.42


def log_normalization(nu: float, dim: int) -> float:
    """ln q(ν), with q = (4π)^(d/2) Γ(ν + d/2) / Γ(ν)."""
    return dim / 2 * math.log(4 * math.pi) + math.lgamma(nu + dim / 2) - math.lgamma(nu)


class Matern:
    """u = mean + v at the mesh's nodes, where (τ² − Δ)^((ν + d/2)/2) v = σ √q(ν) τ^ν ξ.

    Args:
        tau: The inverse length scale; correlation falls to about 0.14 at a distance √(8ν)/τ.
        sigma: The standard deviation, far from the boundary.
        nu: The smoothness (the paper's β). By default 2 − d/2, which takes one solve.
        mean: A number, a hyperparameter, a function of coordinates or a value for each node.
        boundary: "neumann" doubles the variance on the boundary, "dirichlet" removes it there,
            and "robin" keeps it nearly constant.
        solver: "auto", "direct", "multigrid" or "gamg".
    """

    def __init__(
        self,
        mesh: Any,
        *,
        tau: Parameter,
        sigma: Parameter = 1.0,
        nu: float | None = None,
        mean: Any = 0.0,
        boundary: str = "neumann",
        solver: str = "auto",
    ) -> None:
        mesh = as_mesh(mesh)
        self._tau, self._sigma = positive_parameter("tau", tau), positive_parameter("sigma", sigma)
        self._dim = mesh.dim
        self._nu = 2 - mesh.dim / 2 if nu is None else positive_number("nu", nu)
        self._power, fraction = divmod((self._nu + mesh.dim / 2) / 2, 1)
        if fraction:
            raise InputError(f"nu = {nu} needs a fractional power; (nu + d/2)/2 must be whole.")
        if boundary not in BOUNDARIES:
            raise unknown_name("boundary condition", boundary, BOUNDARIES)
        self.space = mesh.nodes
        self.noise = NoiseLayout(mesh.comm, self.space.size)
        self._mean = Mean(mean, self.space)
        self.hyperparameters = collect_hyperparameters([self._tau, self._sigma, self._mean])

        unknowns = Unknowns(mesh, 1, [WHOLE_BOUNDARY] if boundary == "dirichlet" else [])
        self._free = free = unknowns.free
        # A lumped mass matrix keeps the stencil small, and has a diagonal square root.
        self._mass = load_vector(mesh, 1)[free]
        self._robin = 0.0 * self._mass
        if boundary == "robin":
            self._robin = load_vector(mesh, 1, 1 / _ROBIN_LENGTH, WHOLE_BOUNDARY)[free]
        self._load = SparseMap.from_rows(
            mesh.comm,
            self.noise.local_size,
            self.space.natural[free, None],
            np.sqrt(self._mass)[:, None],
        )
        varies = isinstance(tau, Hyperparameter)
        self._operator = AffineOperator(
            mesh.comm,
            unknowns.local_size,
            [Blocks(unknowns.numbers[free, None], np.ones((len(free), 1, 1)))],
            solver_spec("matern", unknowns, 2 * self._power if varies else math.inf, solver),
            constant=[Blocks(unknowns.cell_numbers, stiffness_blocks(mesh, 1))],
            slots=2 if varies else 1,
            reference=[self._diagonal(value_of(self._tau, None))],
        )
        self._system = lru_cache(maxsize=2)(lambda tau: self._operator.at(self._diagonal(tau)))

    def _diagonal(self, tau: float) -> Array:
        return tau**2 * self._mass + tau * self._robin

    def _smooth(self, system: System, load: Array, tau: float) -> Array:
        """(A⁻¹τ²M)^(power − 1) A⁻¹ load, a symmetric map."""
        values = system.solve(load)
        for _ in range(int(self._power) - 1):
            values = system.solve(tau**2 * self._mass * values)
        return values

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        return self.linearize(noise, theta).value

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        tau = value_of(self._tau, theta)
        system = self._system(tau)
        root_q = math.exp(log_normalization(self._nu, self._dim) / 2)
        amplitude = value_of(self._sigma, theta) * root_q * tau ** (2 - self._dim / 2)

        def jacobian(change: Array) -> Array:
            values = np.zeros(self.space.local_size)
            values[self._free] = amplitude * self._smooth(system, self._load.apply(change), tau)
            return values

        def adjoint(weights: Array) -> Array:
            return amplitude * self._load.adjoint(self._smooth(system, weights[self._free], tau))

        field = Field(self.space, self._mean.at(theta) + jacobian(noise))
        return Linearization(field, jacobian, adjoint)

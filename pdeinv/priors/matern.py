"""Whittle–Matérn fields, by solving their stochastic PDE."""

from __future__ import annotations

import copy
import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pdeinv.core.adapter import Adapter, collect_hyperparameters
from pdeinv.core.arrays import Array, Theta, positive_number
from pdeinv.core.errors import InputError, SolveError
from pdeinv.core.hyperparameters import Hyperparameter, Parameter, positive_parameter, value_of
from pdeinv.core.protocols import Field, Linearization
from pdeinv.fem.mesh import as_mesh
from pdeinv.fem.transfer import transfer
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.ranks import total
from pdeinv.parallel.sparse import SparseMap
from pdeinv.priors.common import (
    Mean,
    bounded_parameter,
    log_normalization,
    log_normalization_slope,
    slope_from,
)
from pdeinv.priors.correlations import Scale, room_in_mesh, tau_or_length
from pdeinv.priors.length_scale import LengthScalePrior
from pdeinv.priors.spde import FractionalSolver, Spde, stretch_tensor

_LARGEST_NU = 100  # a draw takes ν/2 solves


class Matern:
    """u = mean + v at the mesh's nodes, where (τ² − Δ)^((ν + d/2)/2) v = σ √q(ν) τ^ν ξ.

    Args:
        length: The distance √(8ν)/τ, in the mesh's units, at which correlation falls to about 0.14.
            A number, a hyperparameter, a function of coordinates, a value for each node, or the
            prior of a positive field. That prior's noise is the Gibbs block "length". If the
            length varies in space, `nu` must be a number.
        tau: The inverse length scale τ, in place of `length` and in the same forms.
        sigma: The standard deviation, far from the boundary.
        nu: The smoothness (the paper's β). By default 2 − d/2, which takes one solve. Unless
            (ν + d/2)/2 is whole, a rational approximation takes about 4 to 9 more, and gives
            each eigenmode's standard deviation to within 0.1%.
        mean: A number, a hyperparameter, a function of coordinates or a value for each node.
        stretch: A factor on the length scale along each axis; or a matrix with a row for each
            principal direction, as long as its factor.
        angle: Turns the stretched axes from x towards y, in degrees.
        boundary: "neumann" doubles the variance on the boundary, "dirichlet" removes it there,
            and "robin" keeps it nearly constant.
        solver: "auto", "direct", "multigrid" or "gamg".
    """

    def __init__(
        self,
        mesh: Any,
        *,
        length: Any = None,
        tau: Any = None,
        sigma: Parameter = 1.0,
        nu: Parameter | None = None,
        mean: Any = 0.0,
        stretch: Any = None,
        angle: float = 0.0,
        boundary: str = "neumann",
        solver: str = "auto",
    ) -> None:
        mesh = as_mesh(mesh)
        self.space, self._dim = mesh.nodes, mesh.dim
        self._sigma, self._mean = positive_parameter("sigma", sigma), Mean(mean, self.space)
        self._nu = positive_parameter("nu", 2 - mesh.dim / 2 if nu is None else nu)
        bounded_parameter("nu", value_of(self._nu, None), 0, _LARGEST_NU)
        tensor = stretch_tensor(mesh, stretch, angle)
        self._stretch_factor = 1.0 if tensor is None else np.linalg.det(tensor) ** 0.25

        self.noise = self._own_noise = NoiseLayout(mesh.comm, self.space.size)
        word, given = tau_or_length(tau, length)
        deep = Adapter(given).offers("evaluate")
        self._scale = scale = Scale(word, given if deep else self._checked(word, given), self._nu)
        if word == "length" and isinstance(nu, Hyperparameter) and (deep or np.ndim(scale.given)):
            raise InputError("A length that varies in space needs a known nu. Or give tau instead.")
        self._layer = LengthScalePrior(scale, self.space) if deep else None
        if deep:
            self.noise = NoiseLayout.join([("", self.noise), (word, given.noise)])
        self.hyperparameters = collect_hyperparameters([given, sigma, nu, self._mean])
        for name in {h.name for h in self.hyperparameters}.intersection(self.noise.blocks):
            raise InputError(
                f"{name} names a Gibbs block of this prior: rename the hyperparameter."
            )
        initial: Any = self._layer.initial if self._layer else scale.tau(None)
        self._fixed_unit = None
        if np.ndim(initial):
            self._fixed_unit = total(mesh.comm, initial.sum()) / self.space.size

        slots = self._layer.kept if self._layer else 1 + scale.moves
        solves = 2 * max(self._power(value_of(self._nu, None)), 1) if slots > 1 else math.inf
        self._spde = Spde(mesh, boundary, tensor, initial, slots, solves, solver)
        # A sampler may alternate between this prior and its smoothed copies, which share solvers
        # of their own so that neither displaces the other's factors.
        self._smooth_spde = self._spde.with_own_solvers()
        picked, weights = self.space.natural[self._spde.free], np.sqrt(self._spde.mass)
        self._load = SparseMap.picking(mesh.comm, self._own_noise.local_size, picked, weights)
        self._at_number = lru_cache(maxsize=2)(self._fractional)
        self._at_fixed = self._fractional(initial) if self._fixed_unit and not self._layer else None

        density: Any = 1.0
        if self._fixed_unit:
            density = transfer(self.space, mesh.cells).apply(initial) / self._fixed_unit
            # The map between τ and the length is its own inverse.
            scale = scale._replace(given=scale._replace(given=self._fixed_unit).tau(None))
        volume = total(mesh.comm, self._spde.mass.sum()) if boundary == "neumann" else None
        own = scale.checked(**room_in_mesh(mesh, tensor, density, volume), boundary=boundary)
        self.correlations = [own, *(self._layer.correlations if self._layer else [])]

    def _checked(self, word: str, given: Any) -> Any:
        """A parameter, or a value at each owned node."""
        if not (callable(given) or isinstance(given, list | tuple) or np.ndim(given)):
            return positive_parameter(word, given)
        values = np.asarray(Mean(given, self.space, word).at(None))
        positive_number(word, self.space.comm.allreduce(values.min(initial=1.0), op=MPI.MIN))
        return values

    def _fractional(self, tau: Any) -> FractionalSolver:
        return FractionalSolver(self._spde, tau, self._fixed_unit or tau)

    def _power(self, nu: float) -> float:
        if nu > _LARGEST_NU:
            raise SolveError(f"nu is {nu:g}, above the limit of {_LARGEST_NU}.")
        return (nu + self._dim / 2) / 2

    def _amplitude(self, solver: FractionalSolver, nu: float, sigma: float) -> Any:
        root_q = math.exp(log_normalization(nu, self._dim) / 2) * self._stretch_factor
        return (
            sigma * root_q * solver.unit ** (2 - self._dim / 2) * (solver.tau / solver.unit) ** nu
        )

    def _on_nodes(self, free_values: Array) -> Array:
        values = np.zeros(self.space.local_size)
        values[self._spde.free] = free_values
        return values

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        return self._solve(noise, theta or {}, derivatives=False)

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        return self._solve(noise, theta or {}, derivatives=True)

    def _solve(self, noise: Array, theta: Theta, derivatives: bool) -> Any:
        """The `Field` or, with `derivatives`, its `Linearization`."""
        layer, free = self._layer, self._spde.free
        count = self._own_noise.local_size if layer else None
        below: Any = None
        if layer:
            state = layer.at(noise[count:], theta, derivatives, self._fractional)
            solver, below = state.fractional, state.derivative
            parts = {self._scale.word: state.field}
        else:
            solver, parts = self._at_fixed or self._at_number(self._scale.tau(theta)), {}
        nu, sigma = value_of(self._nu, theta), value_of(self._sigma, theta)
        power, amplitude = self._power(nu), self._amplitude(solver, nu, sigma)
        load = amplitude * self._load.apply(noise[:count])
        values, history = solver.apply(power, load)
        field = Field(self.space, self._mean.at(theta) + self._on_nodes(values), parts=parts)
        if not derivatives:
            return field

        def to_tau(change: Array) -> Array:
            assert layer is not None
            return (state.rate * layer.to_nodes.apply(change))[free]

        def jacobian(change: Array) -> Array:
            of_load = amplitude * self._load.apply(change[:count])
            if not layer:
                return self._on_nodes(solver.apply(power, of_load)[0])
            of_tau = to_tau(below.jacobian(change[count:]))
            of_load += nu * load / solver.tau * of_tau
            return self._on_nodes(solver.tangent(power, history, of_load, of_tau))

        def adjoint(weights: Array) -> Array:
            if not layer:
                return self._load.adjoint(amplitude * solver.apply(power, weights[free])[0])
            of_load, of_tau = solver.cotangent(power, history, weights[free])
            of_tau = state.rate * self._on_nodes(of_tau + nu * load / solver.tau * of_load)
            own = self._load.adjoint(amplitude * of_load)
            return np.concatenate([own, below.adjoint(layer.to_nodes.adjoint(of_tau))])

        # The field does not depend on `solver.unit`, so the slopes hold that fixed.
        def by_tau(of_layer: Hyperparameter | None = None) -> Array:
            change = 1.0 if of_layer is None else to_tau(below.slope(of_layer))
            of_load = load * (nu / solver.tau * change)
            return self._on_nodes(solver.tangent(power, history, of_load, change))

        def by_nu() -> Array:
            slope = solver.power_slope(power, history, load)
            slope = (slope + log_normalization_slope(nu, self._dim) * values) / 2
            if self._fixed_unit:
                slope += solver.apply(power, np.log(solver.tau / solver.unit) * load)[0]
            return self._on_nodes(slope)

        if layer:
            through_tau = [(h, partial(by_tau, h)) for h in layer.hyperparameters]
        else:
            through_tau = self._scale.uses(theta, by_tau)
        slope = slope_from(
            field,
            *through_tau,
            (self._nu, by_nu),
            (self._sigma, lambda: self._on_nodes(values / sigma)),
            self._mean.use,
        )
        complete = not layer or (below and below.jacobian)
        return Linearization(field, jacobian if complete else None, adjoint, slope)

    def smoothed(self, width: float) -> Matern:
        if not self._layer:
            return self
        smooth = copy.copy(self)
        smooth._layer, smooth._spde = self._layer.smoothed(width), self._smooth_spde
        return smooth

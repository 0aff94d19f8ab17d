"""Whittle–Matérn fields as a series of cosines or sines on a box."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import unknown_name
from pdeinv.core.hyperparameters import Parameter, positive_parameter, value_of
from pdeinv.fem.mesh import as_space
from pdeinv.priors.bases import Trigonometric
from pdeinv.priors.common import log_normalization, log_normalization_slope
from pdeinv.priors.correlations import Scale, tau_or_length
from pdeinv.priors.grids import Box
from pdeinv.priors.series import Expansion, Uses

BOUNDARIES = ("neumann", "dirichlet")


class KarhunenLoeve(Expansion):
    """u = mean + Σₖ √λₖ ξₖ φₖ, with λ = σ² τ^(2ν) q(ν) (τ² + |ω|²)^(−ν − d/2) at the frequency ω.

    It solves nothing, so τ and ν are cheap to change. Under MPI every rank gathers all
    coefficients, by default about as many as the mesh has nodes, and transforms the whole box.

    Args:
        mesh: Any mesh inside the box; or a `Space`, or rows of coordinates.
        length, tau, sigma, nu, mean: As for `Matern`, but the length is the same everywhere.
        boundary: "neumann" or "dirichlet", on the sides of the box.
        modes: The wavenumbers on each axis stay below this. By default, all that the mesh resolves.
        box: Its lowest and highest corner. By default, the bounding box. On a mesh from
            `around_sensors` it is about twice the window, and the field fades to its mean there.
    """

    def __init__(
        self,
        mesh: Any,
        *,
        length: Parameter | None = None,
        tau: Parameter | None = None,
        sigma: Parameter = 1.0,
        nu: Parameter | None = None,
        mean: Any = 0.0,
        boundary: str = "neumann",
        modes: int | Sequence[int] | None = None,
        box: Any = None,
    ) -> None:
        if boundary not in BOUNDARIES:
            raise unknown_name("boundary condition", boundary, BOUNDARIES)
        space = as_space(mesh, or_points=True)
        frame = Box(space, box)
        word, given = tau_or_length(tau, length)
        self._nu = positive_parameter("nu", max(2 - frame.dim / 2, 0.5) if nu is None else nu)
        self._scale = Scale(word, positive_parameter(word, given), self._nu)
        basis = Trigonometric(frame, modes, sine=boundary == "dirichlet")
        super().__init__(space, basis, sigma, mean, [given, nu])
        squares = (basis.frequencies[:, self._terms.natural] ** 2).sum(axis=0)

        @lru_cache(maxsize=3)
        def roots(tau: float, nu: float) -> Array:
            at_zero = log_normalization(nu, frame.dim) - np.log(tau * frame.lengths).sum()
            return np.exp((at_zero - (nu + frame.dim / 2) * np.log1p(squares / tau**2)) / 2)

        self._roots, self._squares = roots, squares
        finest = float(np.pi / basis.frequencies.max(axis=1).min())
        room = {"sizes": [finest], "shares": [1.0], "coarsest": [], "sides": frame.lengths.tolist()}
        self.correlations = [self._scale.checked(**room, boundary=boundary, window=frame.window)]

    def _weights(self, theta: Theta | None) -> Array:
        return self._roots(self._scale.tau(theta), value_of(self._nu, theta))

    def _weight_slopes(self, theta: Theta) -> Uses:
        tau, nu = self._scale.tau(theta), value_of(self._nu, theta)
        squares, dim = self._squares, self._basis.dim
        return [
            *self._scale.uses(
                theta, lambda: ((nu + dim / 2) * squares / (tau**2 + squares) - dim / 2) / tau
            ),
            (self._nu, lambda: (log_normalization_slope(nu, dim) - np.log1p(squares / tau**2)) / 2),
        ]

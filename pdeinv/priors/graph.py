"""Gaussian fields on the points of a data set, smooth along its similarity graph."""

import math
from typing import Any

import numpy as np

from pdeinv.core.adapter import collect_hyperparameters
from pdeinv.core.arrays import Array, Theta, whole_number
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Hyperparameter, Parameter, positive_parameter, value_of
from pdeinv.core.limits import check_limit
from pdeinv.core.protocols import Field, Linearization
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import on_root, together
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.space import Space
from pdeinv.parallel.threads import one_thread
from pdeinv.priors.common import slope_from
from pdeinv.priors.graph_spectrum import checked_weights, lowest_eigenpairs, self_tuning_weights


class GraphLaplacian:
    """u = σ Σⱼ (1 + λⱼ)^(−α/2) ξⱼ qⱼ, summed over j = 0, …, M. It needs no mesh.

    λⱼ and qⱼ are the smallest eigenvalues of the normalised graph Laplacian and their unit
    eigenvectors, so u's mean square over N points is at most σ²(M + 1)/N. The first rank finds
    them; after that each rank holds only its own points' rows.

    Args:
        features: A row for each point. Each is joined to its nearest `neighbours`.
        weights: A symmetric matrix of edge weights, dense or sparse, instead of `features`.
        alpha: The smoothness α.
        modes: M: a whole number, or a hyperparameter such as `stats.randint(1, 101)`.
        fields: The number of independent fields, one for each class. With it, the values have
            a column for each field.

    Attributes:
        eigenvalues: λ₀ to λ_M, for the largest M.
        eigenvectors: This rank's rows of q₀ to q_M, one a column.
    """

    def __init__(
        self,
        features: Any = None,
        *,
        alpha: Parameter,
        modes: int | Hyperparameter,
        sigma: Parameter = 1.0,
        fields: int | None = None,
        neighbours: int = 20,
        weights: Any = None,
        comm: MPI.Intracomm | None = None,
    ) -> None:
        comm = comm or MPI.COMM_WORLD
        if (features is None) == (weights is None):
            raise InputError("Give the graph as either features or weights.")
        self._alpha = positive_parameter("alpha", alpha)
        self._sigma, self._modes = positive_parameter("sigma", sigma), modes
        self.hyperparameters = collect_hyperparameters([alpha, modes, sigma])
        count, neighbours = _most_modes(modes) + 1, whole_number("neighbours", neighbours)
        self._columns = () if fields is None else (whole_number("fields", fields),)

        vectors = None
        with together(comm):
            if comm.rank == 0:
                values, vectors = _spectrum(features, weights, neighbours, count)
        self.eigenvalues, size = on_root(comm, lambda: (values, len(vectors)))  # type: ignore[arg-type]
        self.space = Space.entries(comm, size)
        self.eigenvectors: Array = self.space.scatter(vectors)
        self.noise = NoiseLayout(comm, count * math.prod(self._columns))

    def amplitudes(self, theta: Theta | None = None) -> Array:
        """The standard deviations σ(1 + λⱼ)^(−α/2) of the coefficients, for j = 0, …, M."""
        kept = self.eigenvalues[: int(value_of(self._modes, theta)) + 1]
        return value_of(self._sigma, theta) * (1 + kept) ** (-value_of(self._alpha, theta) / 2)

    def _expand(self, noise: Array, amplitudes: Array) -> Array:
        whole = noise if self.noise.comm.size == 1 else self.noise.space.whole(noise)
        kept = whole.reshape(-1, *self._columns)[: len(amplitudes)]
        return self.eigenvectors[:, : len(amplitudes)] @ (kept.T * amplitudes).T

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        return Field(self.space, self._expand(noise, self.amplitudes(theta)))

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        amplitudes = self.amplitudes(theta)
        kept = len(amplitudes)

        def adjoint(weights: Array) -> Array:
            whole = np.zeros((len(self.eigenvalues), *self._columns))
            whole[:kept] = (weights.T @ self.eigenvectors[:, :kept] * amplitudes).T
            return sum_over(self.noise.comm, whole).ravel()[self.noise.space.natural]

        def by_alpha() -> Array:
            return self._expand(noise, -np.log1p(self.eigenvalues[:kept]) / 2 * amplitudes)

        noise = noise.copy()  # the slope is computed later
        field, sigma = self.evaluate(noise, theta), value_of(self._sigma, theta)
        slope = slope_from(
            field,
            (self._alpha, by_alpha),
            (self._sigma, lambda: self._expand(noise, amplitudes / sigma)),
        )
        return Linearization(field, lambda change: self._expand(change, amplitudes), adjoint, slope)


def _most_modes(modes: int | Hyperparameter) -> int:
    if not isinstance(modes, Hyperparameter):
        return whole_number("modes", modes, minimum=0)
    if not (modes.discrete and 0 <= modes.lower <= modes.upper < math.inf and modes.upper % 1 == 0):
        raise InputError(
            "modes needs a distribution on a bounded range of whole numbers that are not "
            "negative, such as stats.randint(1, 101)."
        )
    return int(modes.upper)


def _spectrum(features: Any, weights: Any, neighbours: int, count: int) -> tuple[Array, Array]:
    graph = (
        self_tuning_weights(features, neighbours) if weights is None else checked_weights(weights)
    )
    size = graph.shape[0]
    if count > size:
        raise InputError(f"modes must be less than the {size} points, but reaches {count - 1}.")
    check_limit("STORED_VALUES", size * count, "The number of entries in the eigenvectors")
    import scipy.sparse.linalg  # noqa: F401  (only a loaded BLAS can be limited)

    with one_thread():
        return lowest_eigenpairs(graph, count)

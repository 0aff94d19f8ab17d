"""Series u = mean + sigma Σⱼ ρⱼ Λ(ξⱼ) φⱼ, with Gaussian, uniform, Besov or stable coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pdeinv.core.adapter import collect_hyperparameters
from pdeinv.core.arrays import Array, Theta, finite_array
from pdeinv.core.errors import InputError
from pdeinv.core.hyperparameters import Parameter, positive_parameter, value_of
from pdeinv.core.protocols import Field, Linearization
from pdeinv.fem.mesh import as_space
from pdeinv.parallel.noise import FIELD, NoiseLayout
from pdeinv.parallel.ranks import sum_over
from pdeinv.parallel.space import Space
from pdeinv.priors import laws
from pdeinv.priors.bases import Basis, make_basis
from pdeinv.priors.common import Mean, bounded_parameter, slope_from

type Uses = list[tuple[Any, Callable[[], Array]]]


class Expansion(ABC):
    """The sum itself. Every rank gathers all the coefficients, and evaluates at its own points."""

    _normals = 1  # for each coefficient

    def __init__(
        self, space: Space, basis: Basis, sigma: Parameter, mean: Any, parameters: Sequence[Any]
    ) -> None:
        self.space, self._basis = space, basis
        self._terms = Space.entries(space.comm, len(basis.rank))
        self.noise = NoiseLayout(space.comm, [(FIELD, self._terms.size)] * self._normals)
        self._sigma, self._mean = positive_parameter("sigma", sigma), Mean(mean, space)
        self.hyperparameters = collect_hyperparameters([*parameters, self._sigma, self._mean])

    @abstractmethod
    def _weights(self, theta: Theta | None) -> Array:
        """ρ for this rank's terms."""

    @abstractmethod
    def _weight_slopes(self, theta: Theta) -> Uses:
        """Each parameter of ρ, with the derivative of ln ρ in it."""

    def _law(self, noise: Array, theta: Theta | None) -> tuple[Any, ...]:
        """Λ, and its derivative with respect to each row of the noise."""
        return noise[0], 1.0

    def _law_slopes(self, noise: Array, coefficients: Array, theta: Theta) -> Uses:
        """Each parameter of Λ, with the derivative of Λ in it."""
        return []

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        return self.linearize(noise, theta).value

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        shape = self._normals, self._terms.local_size
        # Copies, since the slopes are computed later.
        rows, theta = noise.reshape(shape).copy(), dict(theta or {})
        coefficients, *slopes = self._law(rows, theta)
        sigma = value_of(self._sigma, theta)
        weights = sigma * self._weights(theta)

        def total(terms: Any) -> Array:
            return self._basis.apply(self._terms.whole(weights * terms))

        def jacobian(change: Array) -> Array:
            return total(sum(map(np.multiply, slopes, change.reshape(shape))))

        def adjoint(values: Array) -> Array:
            terms = sum_over(self.space.comm, self._basis.adjoint(values))[self._terms.natural]
            return np.concatenate([slope * weights * terms for slope in slopes])

        deviation = total(coefficients)
        field = Field(self.space, self._mean.at(theta) + deviation)
        in_weights, in_law = self._weight_slopes(theta), self._law_slopes(rows, coefficients, theta)
        slope = slope_from(
            field,
            *((used, partial(lambda f: total(f() * coefficients), f)) for used, f in in_weights),
            *((used, partial(lambda f: total(f()), f)) for used, f in in_law),
            (self._sigma, lambda: deviation / sigma),
            self._mean.use,
        )
        return Linearization(field, jacobian, adjoint, slope)


class GaussianSeries(Expansion):
    """u = mean + sigma Σⱼ ρⱼ ζⱼ φⱼ, with standard normal ζⱼ.

    Under MPI every rank gathers all coefficients, by default about as many as the mesh has nodes.

    Args:
        mesh: A mesh, for values at its nodes; or a `Space`, or rows of coordinates.
        decay: Sets ρⱼ = j^(−decay), where j counts the functions from coarse to fine.
        weights: The ρⱼ instead: a list, or a function. It receives the wavenumbers k, of shape
            (dim, terms), for cosines and sines; the levels 0, 1, … for wavelets; or j = 1, 2, ….
        basis: "cosine", "sine" or a wavelet ("haar", "db4", …), each with a mean square of one;
            or a row of values for each φⱼ, or a function of coordinates (dim, n) that gives them.
        modes: The wavenumbers on each axis stay below this; for wavelets it is a power of two.
            By default, as many as the mesh resolves.
        box: The lowest and highest corner of the basis's box. By default, the bounding box. On a
            mesh from `around_sensors` it is about twice the window, and u fades to its mean there.
    """

    def __init__(
        self,
        mesh: Any,
        *,
        decay: Parameter | None = None,
        weights: Any = None,
        basis: Any = "cosine",
        modes: int | Sequence[int] | None = None,
        box: Any = None,
        sigma: Parameter = 1.0,
        mean: Any = 0.0,
    ) -> None:
        if (decay is None) == (weights is None):
            raise InputError("A series needs either decay or weights.")
        space = as_space(mesh, or_points=True)
        functions = make_basis(space, basis, modes, box)
        super().__init__(space, functions, sigma, mean, [decay])
        self._decay = 0.0 if decay is None else bounded_parameter("decay", decay, 0)
        with np.errstate(divide="ignore", invalid="ignore"):  # a bad weight is named below
            weights = weights(functions.index) if callable(weights) else weights
        given = self._per_term("weights", 1.0 if weights is None else weights)
        self._rank = rank = functions.rank[self._terms.natural]
        self._decayed = lru_cache(maxsize=2)(lambda decay: given * rank**-decay)

    def _per_term(self, name: str, value: Any) -> Array:
        values = finite_array(name, value)
        if values.shape not in ((), (self._terms.size,)):
            raise InputError(f"{name} has shape {values.shape} for {self._terms.size} terms.")
        return np.broadcast_to(values, self._terms.size)[self._terms.natural]

    def _weights(self, theta: Theta | None) -> Array:
        return self._decayed(value_of(self._decay, theta))

    def _weight_slopes(self, theta: Theta) -> Uses:
        return [(self._decay, lambda: -np.log(self._rank))]


class UniformSeries(GaussianSeries):
    """A series with ζⱼ uniform on (−1, 1), so that u is bounded. Arguments: `GaussianSeries`."""

    def _law(self, noise: Array, theta: Theta | None) -> tuple[Any, ...]:
        return laws.uniform(noise[0])


class BesovSeries(GaussianSeries):
    """A series whose ζⱼ have a density proportional to exp(−|ζ|^q / 2).

    Args:
        q: At least 1. With wavelets, q = 1 favours a few sharp features.
        s: The Besov smoothness, in place of `decay` = s/d + 1/2 − 1/q. The paper's κ is sigma^(−q).
        series: The arguments of `GaussianSeries`.
    """

    def __init__(
        self, mesh: Any, *, q: Parameter = 1.0, s: Parameter | None = None, **series: Any
    ) -> None:
        self._q = bounded_parameter("q", q, 1)
        self._s = None if s is None else positive_parameter("s", s)
        if sum(given is not None for given in (s, series.get("decay"), series.get("weights"))) != 1:
            raise InputError("A Besov series needs one of s, decay and weights.")
        super().__init__(mesh, **(series if s is None else series | {"weights": 1.0}))
        self.hyperparameters = collect_hyperparameters([q, s, self])

    def _weights(self, theta: Theta | None) -> Array:
        if self._s is None:
            return super()._weights(theta)
        s, q = value_of(self._s, theta), value_of(self._q, theta)
        return self._decayed(s / self._basis.dim + 1 / 2 - 1 / q)

    def _law(self, noise: Array, theta: Theta | None) -> tuple[Any, ...]:
        return laws.besov(noise[0], value_of(self._q, theta))

    def _weight_slopes(self, theta: Theta) -> Uses:
        if self._s is None:
            return super()._weight_slopes(theta)
        return [
            (self._s, lambda: -np.log(self._rank) / self._basis.dim),
            (self._q, lambda: -np.log(self._rank) / value_of(self._q, theta) ** 2),
        ]

    def _law_slopes(self, noise: Array, coefficients: Array, theta: Theta) -> Uses:
        return [(self._q, lambda: laws.besov_slope(coefficients, value_of(self._q, theta)))]


class StableSeries(GaussianSeries):
    """A series with stable ζⱼ of scale 1 and location 0 (parameterisation S0), from two ξ each.

    Args:
        alpha: In (0, 2]. The tails fall as |ζ|^(−alpha); 1 is Cauchy's law, and 2 is N(0, 2).
        skewness: The paper's β, in [−1, 1]; it may be a list with a number for each term.
        series: The arguments of `GaussianSeries`.
    """

    _normals = 2

    def __init__(
        self, mesh: Any, *, alpha: Parameter = 1.0, skewness: Any = 0.0, **series: Any
    ) -> None:
        self._alpha = bounded_parameter("alpha", positive_parameter("alpha", alpha), 0, 2)
        super().__init__(mesh, **series)
        self._skewness: Any
        if np.ndim(skewness):
            self._skewness = self._per_term("skewness", skewness)
            bounded_parameter("skewness", max(skewness, key=abs), -1, 1)
        else:
            self._skewness = bounded_parameter("skewness", skewness, -1, 1)
        self.hyperparameters = collect_hyperparameters([alpha, skewness, self])

    def _law(self, noise: Array, theta: Theta | None) -> tuple[Any, ...]:
        alpha, skewness = value_of(self._alpha, theta), value_of(self._skewness, theta)
        return laws.stable(noise[0], noise[1], alpha, skewness)

    def _law_slopes(self, noise: Array, coefficients: Array, theta: Theta) -> Uses:
        alpha, skewness = value_of(self._alpha, theta), value_of(self._skewness, theta)
        both = partial(laws.stable_slopes, noise[0], noise[1], alpha, skewness)
        return [(self._alpha, lambda: both()[0]), (self._skewness, lambda: both()[1])]

"""Gaussian fields with any covariance function, by a dense Cholesky factor."""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import linalg

from pdeinv.core.adapter import Adapter, collect_hyperparameters
from pdeinv.core.arrays import Array, Theta, finite_number
from pdeinv.core.errors import InputError, SolveError, unknown_name
from pdeinv.core.hyperparameters import Hyperparameter, Parameter, positive_parameter, value_of
from pdeinv.core.limits import check_limit
from pdeinv.core.protocols import Field, Linearization
from pdeinv.fem.mesh import as_space
from pdeinv.parallel.failure import together
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.priors.common import Mean, slope_from
from pdeinv.priors.correlations import Scale, room_in_mesh, tau_or_length
from pdeinv.priors.kernels import KERNELS, SLOPES

# Added to each variance, as a share of the largest: a smooth kernel is singular to rounding.
_JITTER = 1e-8
_CHUNK_ENTRIES = 1_000_000


class Cholesky:
    """u = mean + sigma·Qξ, where QQᵀ holds `kernel` at all pairs of points.

    There are no boundary effects, but n points take 8n² bytes, and n³/3 operations whenever a
    parameter of the kernel moves. Under MPI the first rank holds Q, and gathers ξ to multiply.

    Args:
        mesh: A mesh, for values at its nodes; or a `Space`, or rows of coordinates.
        kernel: "matern" (with `tau` and `nu`), "exponential" or "squared_exponential" (with
            `tau`), or a function `kernel(x, y, **parameters)`. It gets coordinates of shapes
            (dim, m, 1) and (dim, 1, n), and returns the (m, n) covariances.
        parameters: The kernel's, each a number or a hyperparameter. A named kernel takes `length`
            in place of `tau`: the distance at which its correlation falls to about 0.14.
    """

    def __init__(
        self,
        mesh: Any,
        kernel: str | Callable[..., Any],
        *,
        sigma: Parameter = 1.0,
        mean: Any = 0.0,
        **parameters: Parameter,
    ) -> None:
        self.space = space = as_space(mesh, or_points=True)
        if space.points is None:
            raise InputError("A Cholesky prior needs a mesh, or points with coordinates.")
        check_limit("DENSE_POINTS", space.size, "The number of points of a Cholesky prior")
        self._scale = None if callable(kernel) else _scale_of(kernel, parameters)
        self._kernel, self._parameters = _checked(kernel, parameters), parameters
        self._kernel_slopes = {} if callable(kernel) else SLOPES[kernel]
        self.noise = NoiseLayout(space.comm, space.size)
        self._sigma, self._mean = positive_parameter("sigma", sigma), Mean(mean, space)
        self.hyperparameters = collect_hyperparameters([*parameters.values(), sigma, self._mean])
        self._points = space.gather(space.points)
        moving = len(collect_hyperparameters(parameters.values()))
        self._factor = lru_cache(maxsize=1 + min(moving, 2))(self._factorize)
        try:
            self._factor_at(None)
        except SolveError as error:
            raise InputError(str(error)) from None
        if space.mesh is not None and self._scale:
            self.correlations = [self._scale.checked(**room_in_mesh(space.mesh), boundary=None)]

    def _arguments(self, theta: Theta | None) -> dict[str, float]:
        values = {name: value_of(p, theta) for name, p in self._parameters.items()}
        if self._scale:
            del values[self._scale.word]
            values["tau"] = self._scale.tau(theta)
        return values

    def _factor_at(self, theta: Theta | None) -> Array | None:
        return self._factor(*self._arguments(theta).items())

    def _factorize(self, *arguments: tuple[str, float]) -> Array | None:
        kernel = partial(self._kernel, **dict(arguments))
        with together(self.space.comm):
            return None if self._points is None else _upper_factor(kernel, self._points.T)

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        return self.linearize(noise, theta).value

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        noise, theta = noise.copy(), dict(theta or {})  # the slopes are computed later
        factor, sigma = self._factor_at(theta), value_of(self._sigma, theta)

        def multiply(source: Any, target: Any, transpose: bool, values: Array) -> Array:
            whole = source.gather(sigma * values)
            if factor is not None:
                whole = linalg.blas.dtrmv(factor, whole, trans=transpose)
            return target.scatter(whole)

        jacobian = partial(multiply, self.noise.space, self.space, True)
        deviation = jacobian(noise)
        field = Field(self.space, self._mean.at(theta) + deviation)

        def by_kernel(name: str) -> Array:
            derivative = partial(self._kernel_slopes[name], **self._arguments(theta))
            whole = self.noise.space.gather(sigma * noise)
            with together(self.space.comm):
                if factor is not None:
                    change = _lower_triangle(derivative, self._points.T)
                    whole = _factor_change(factor, change, whole)
            return self.space.scatter(whole)

        uses = self._scale.uses(theta, partial(by_kernel, "tau")) if self._scale else []
        if "nu" in self._kernel_slopes:
            uses.append((self._parameters["nu"], partial(by_kernel, "nu")))
        exact = slope_from(field, *uses, (self._sigma, lambda: deviation / sigma), self._mean.use)

        def slope(parameter: Hyperparameter) -> Array:
            if not self._kernel_slopes and parameter in self._parameters.values():
                return Adapter(self).differenced(noise, theta, field.values)(parameter)
            return exact(parameter)

        adjoint = partial(multiply, self.space, self.noise.space, False)
        return Linearization(field, jacobian, adjoint, slope)


def _scale_of(kernel: Any, parameters: Mapping[str, Parameter]) -> Scale:
    if not (isinstance(kernel, str) and kernel in KERNELS):
        raise unknown_name("kernel", kernel, KERNELS)
    given = tau_or_length(parameters.get("tau"), parameters.get("length"))
    # The other two kernels fall to 0.14 where a Matérn kernel with ν = ½ does.
    return Scale(*given, parameters.get("nu", 0.5))


def _checked(kernel: Any, parameters: Mapping[str, Parameter]) -> Callable[..., Any]:
    function = kernel if callable(kernel) else KERNELS[kernel]
    names = ["tau" if name == "length" and not callable(kernel) else name for name in parameters]
    try:
        inspect.signature(function).bind(None, None, **dict.fromkeys(names))
    except TypeError as error:
        raise InputError(f"The kernel's parameters are wrong: {error}.") from None
    for name, value in parameters.items():
        if not callable(kernel):
            positive_parameter(name, value)
        elif not isinstance(value, Hyperparameter):
            finite_number(name, value)
    return function


def _lower_triangle(kernel: Callable[[Array, Array], Any], x: Array) -> Array:
    """The kernel at all pairs of points. Entries above the diagonal are not set."""
    size = x.shape[1]
    covariance = np.empty((size, size))
    step = max(1, _CHUNK_ENTRIES // size)
    for start in range(0, size, step):
        stop = min(start + step, size)
        rows = np.asarray(kernel(x[:, start:stop, None], x[:, None, :stop]), dtype=float)
        if rows.shape != (stop - start, stop):
            raise InputError(f"The kernel must give shape {stop - start, stop}, not {rows.shape}.")
        if not np.isfinite(rows).all():
            raise SolveError("The kernel must be finite at every pair of points.")
        square = rows[:, start:]
        if np.abs(square - square.T).max() > 1e-9 * np.abs(square).max():
            raise InputError("The kernel must be symmetric in its two points.")
        covariance[start:stop, :stop] = rows
    return covariance


def _factor_change(factor: Array, change: Array, noise: Array) -> Array:
    """dQ ξ = Q Φ(Q⁻¹ dC Q⁻ᵀ) ξ, where Φ takes the lower triangle and half of the diagonal."""
    inner = linalg.lapack.dsygst(change.T, factor, overwrite_a=True)[0]
    halved = linalg.blas.dtrmv(inner, noise, trans=True) - inner.diagonal() * noise / 2
    return linalg.blas.dtrmv(factor, halved, trans=True)


def _upper_factor(kernel: Callable[[Array, Array], Any], x: Array) -> Array:
    """Qᵀ, computed in the memory of the covariance matrix."""
    covariance = _lower_triangle(kernel, x)
    covariance.flat[:: len(covariance) + 1] += _JITTER * covariance.diagonal().max()
    try:
        return linalg.cholesky(covariance.T, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:
        raise SolveError("The kernel is not positive definite at these points.") from None

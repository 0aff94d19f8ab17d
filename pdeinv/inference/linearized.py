"""The posterior of a model that is made linear in the latent fields, at one point.

The prior and the likelihood stay as they are. So the noise has a Gaussian posterior at any values
of their hyperparameters, and finding it, or how probable those values are, takes no solve.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.tangents import tangent
from pdeinv.inference.posterior import Evaluation
from pdeinv.inference.sketch import flat, misfit_slopes, shaped, sketch
from pdeinv.parallel.noise import NoiseLayout
from pdeinv.parallel.ranks import sum_over


class Conditional(NamedTuple):
    """ξ = m + Sz for white noise z, where S = I + RᵀDR is the root of the covariance."""

    layout: NoiseLayout
    centre: Array
    rows: Array
    shrinking: Array
    log_determinant: float  # of S

    def _root(self, vector: Array) -> Array:
        informed = sum_over(self.layout.comm, self.rows @ vector)
        return vector + (self.shrinking @ informed) @ self.rows

    def covariance(self, vector: Array) -> Array:
        return self._root(self._root(vector))

    def draw(self, white: Array) -> tuple[Array, float]:
        """The ξ of a z, and ln of its density but for the factors of 2π."""
        log_density = -self.layout.dot(white, white) / 2 - self.log_determinant
        return self.centre + self._root(white), log_density


class Linearized:
    """With a `Sketch`, the data are d₀ + Yᵀw, where w = a + R(ξ + c) and θ sets a and R.

    c is the part of Ψ's gradient that the sketch leaves out, which keeps the mode in its place.
    """

    def __init__(self, point: Evaluation) -> None:
        self.point, self._posterior, self.sketch = point, point.posterior, sketch(point)
        self._layout, prior = point.posterior.noise, point.posterior.prior_adapter
        self._prior = tangent(prior, point.noise, point.theta)
        touches = flat(self._prior.part.evaluate(point.noise, point.theta).values)
        if not all(self._layout.comm.allgather(np.allclose(touches, flat(point.field.values)))):
            self._prior = prior  # a user's subclass has changed the transform
        self._rows = self._remembered(self._pulled_back, prior, 1)
        self._gram = self._remembered(self._products, prior, 16)
        self._data = self._remembered(self._quadratic, point.posterior.likelihood_adapter, 16)
        self._rest = point.gradient - self._data({})[0] @ self._rows({})[0]
        tilt = self._layout.dot(self._rest, point.noise + self._rest / 2)
        self._constant = point.misfit - point.data_misfit - tilt

    @property
    def rank(self) -> int:
        return len(self.sketch.patterns)

    def _remembered[T](
        self, work: Callable[[Theta], T], part: Adapter, count: int
    ) -> Callable[[Theta], T]:
        """`work` at the point's θ with some changes, of which only the part's own matter."""
        own, names = self.point.theta, [h.name for h in part.hyperparameters]
        kept = lru_cache(count)(lambda *key: work({**own, **dict(zip(names, key, strict=True))}))
        return lambda theta: kept(*(theta.get(name, own[name]) for name in names))

    def _pulled_back(self, theta: Theta) -> tuple[Array, Array]:
        """R, and w at the point's noise."""
        local, values = self._prior.linearize(self.point.noise, theta), self.point.field.values
        rows = self.sketch.of_entries @ self._posterior.model_entries
        for row, weights in zip(rows, self.sketch.of_values, strict=True):
            row += local[2](shaped(weights, values))
        shift = self.sketch.of_values @ (flat(local[0].values) - flat(values))
        return rows, sum_over(self._layout.comm, shift)

    def _products(self, theta: Theta) -> tuple[Array, Array]:
        """RRᵀ and a."""
        (rows, shift), comm = self._rows(theta), self._layout.comm
        offset = shift - sum_over(comm, rows @ (self.point.noise + self._rest))
        return sum_over(comm, rows @ rows.T), offset

    def _quadratic(self, theta: Theta) -> tuple[Array, Array]:
        """Φ's gradient in w, and G for its curvature GGᵀ."""
        gradient, curvature = misfit_slopes(self._posterior, self.point.predicted, theta)
        patterns = self.sketch.patterns
        matrix = patterns @ np.reshape([curvature(row) for row in patterns], patterns.shape).T
        try:
            return patterns @ gradient, np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(matrix)
            return patterns @ gradient, vectors * np.sqrt(values.clip(min=0))

    def _mode(self, theta: Theta) -> tuple[Array, float]:
        """The t for which the mode is −c − Rᵀt, and ln of the determinant of its Hessian."""
        (gram, offset), (slope, root) = self._gram(theta), self._data(theta)
        matrix = np.eye(self.rank) + root @ (root.T @ gram)
        pull = np.linalg.solve(matrix, slope + root @ (offset @ root))
        return pull, float(np.linalg.slogdet(matrix)[1])

    def energy(self, theta: Theta) -> float:
        """Minus ln of the likelihood of θ, with the noise integrated out."""
        (gram, offset), (pull, volume) = self._gram(theta), self._mode(theta)
        predicted = flat(self.point.predicted) + (offset - gram @ pull) @ self.sketch.patterns
        misfit = self._posterior.likelihood.evaluate(
            shaped(predicted, self.point.predicted), {**self.point.theta, **theta}
        )
        return misfit + self._constant + float(pull @ gram @ pull + volume) / 2

    def promised(self) -> float:
        """By how much a Newton step from the point promises to lower Ψ(ξ) + ½‖ξ‖²."""
        gradient = self.point.gradient + self.point.noise
        return self._layout.dot(gradient, self.conditional({}).covariance(gradient)) / 2

    def conditional(self, theta: Theta) -> Conditional:
        root = self._data(theta)[1]
        values, vectors = np.linalg.eigh(root.T @ self._gram(theta)[0] @ root)
        narrowing, axes = np.sqrt(1 + values.clip(min=0)), root @ vectors
        # (1/√(1 + λ) − 1)/λ, in a form that holds down to λ = 0
        shrinking = -(axes / (narrowing * (1 + narrowing))) @ axes.T
        rows = self._rows(theta)[0]
        centre = -self._rest - self._mode(theta)[0] @ rows
        return Conditional(self._layout, centre, rows, shrinking, -float(np.log(narrowing).sum()))

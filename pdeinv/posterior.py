"""Ψ(ξ, θ) = Φ(T(ξ, θ)) and its derivatives: all that a sampler sees of a problem."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.arrays import Array
from pdeinv.errors import (
    InputError,
    NoCoarseModelError,
    NoDerivativeError,
    SolveError,
    unknown_name,
)
from pdeinv.fem.transfer import LinearMap, transfer
from pdeinv.hyperparameters import collect_hyperparameters
from pdeinv.models.function import as_model
from pdeinv.parallel.backend import PETSc
from pdeinv.parallel.noise import FIELD
from pdeinv.parallel.streams import RandomStream
from pdeinv.protocols import Field, Likelihood, Misfit, Model, Prior, Theta, linearize, smoothed

_ROOT_ITERATIONS = 30


class Posterior:
    """The distribution proportional to exp(−Ψ(ξ, θ)) times the priors of ξ and θ.

    Args:
        coarse_model: A cheaper model of the same data, for delayed acceptance. By default the
            likelihood's model on a coarser mesh, if it has one.

    Attributes:
        solves: How often the model's "forward", "adjoint" and "jacobian" actions have run.
    """

    def __init__(self, prior: Prior, likelihood: Likelihood, *, coarse_model: Any = None) -> None:
        for kind, part, members in [
            ("prior", prior, ("space", "noise", "evaluate")),
            ("likelihood", likelihood, ("model", "evaluate")),
        ]:
            if missing := [member for member in members if not hasattr(part, member)]:
                raise InputError(
                    f"{type(part).__name__} is not a {kind}: it has no `{missing[0]}`."
                )
        self.prior, self.likelihood, self.model = prior, likelihood, likelihood.model
        self.noise, self.comm = prior.noise, prior.noise.comm
        self.hyperparameters = collect_hyperparameters([prior, self.model, likelihood])
        if clash := {h.name for h in self.hyperparameters} & {FIELD, *self.noise.blocks}:
            raise InputError(
                f"'{min(clash)}' names a block of the noise: rename the hyperparameter."
            )
        self._of_prior = [h.name for h in collect_hyperparameters([prior])]
        self._of_model = [h.name for h in collect_hyperparameters([prior, self.model])]
        self._to_model = transfer(prior.space, getattr(self.model, "space", None))
        self.coarse_model = coarse_model
        self.solves: Counter[str] = Counter()

    def white_noise(self, seed: int) -> PETSc.Vec:
        """A draw of ξ from its prior, the same on any number of ranks."""
        return self.noise.vec(RandomStream(seed).white_noise(self.noise))

    def misfit(self, white_noise: Any, theta: Theta | None = None) -> float:
        """Ψ at a Vec, or at an array that holds all of ξ."""
        return self.evaluate(self.noise.local(white_noise), self.complete(theta)).misfit

    def gradient(self, white_noise: Any, theta: Theta | None = None) -> PETSc.Vec:
        """DΨ with respect to ξ."""
        point = self.evaluate(self.noise.local(white_noise), self.complete(theta), derivatives=True)
        return self.noise.vec(point.gradient)

    def complete(self, theta: Theta | None) -> dict[str, float]:
        """`theta`, with the initial value of each hyperparameter that it leaves out."""
        values = {h.name: h.initial for h in self.hyperparameters}
        for name in theta or {}:
            if name not in values:
                raise unknown_name("hyperparameter", name, values)
        return values | dict(theta or {})

    def evaluate(
        self,
        noise: Array,
        theta: Theta,
        *,
        derivatives: bool = False,
        previous: Evaluation | None = None,
    ) -> Evaluation:
        """Prepare Ψ at this rank's part of ξ; each stage is computed when it is first used.

        With the same noise, the stages of `previous` that θ's change does not touch are kept.
        """
        point = Evaluation(self, noise, theta, derivatives)
        if previous is not None and previous.noise is noise:
            for stage, names in (("_prior", self._of_prior), ("_model", self._of_model)):
                if stage in vars(previous) and all(theta[n] == previous.theta[n] for n in names):
                    vars(point)[stage] = vars(previous)[stage]
        return point

    @cached_property
    def missing_derivative(self) -> NoDerivativeError | None:
        """Why Ψ has no gradient, if it has none."""
        zero = np.zeros(self.noise.local_size)
        try:
            _ = self.evaluate(zero, self.complete(None), derivatives=True).misfit
        except NoDerivativeError as error:
            return error
        except SolveError:
            pass  # the chain's own start will tell whether the model can be solved
        return None

    def smoothed(self, width: float) -> Posterior:
        """This posterior with its level sets smoothed over `width` latent standard deviations."""
        smooth = copy.copy(self)
        smooth.prior = smoothed(self.prior, width)
        vars(smooth).pop("missing_derivative", None)
        return smooth

    @cached_property
    def coarse(self) -> tuple[Model, LinearMap]:
        """The cheaper model, and the map from the prior's values to its input."""
        if self.coarse_model is not None:
            model = as_model(self.coarse_model)
        elif hasattr(self.model, "coarsened"):
            model = self.model.coarsened()
        else:
            raise NoCoarseModelError(
                f"{type(self.model).__name__} has no coarser version: "
                "give the Posterior a coarse_model."
            )
        return model, transfer(self.prior.space, getattr(model, "space", None))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Ψ at one point, with what it was computed from. Any attribute may raise `SolveError`."""

    posterior: Posterior
    noise: Array
    theta: Theta
    derivatives: bool

    def _stage(self, part: Any, point: Any) -> Any:
        return (
            linearize(part, point, self.theta)
            if self.derivatives
            else (part.evaluate(point, self.theta),)
        )

    @cached_property
    def _prior(self) -> Any:
        return self._stage(self.posterior.prior, self.noise)

    @cached_property
    def _model(self) -> Any:
        values = self.posterior._to_model.apply(self.field.values)
        self.posterior.solves["forward"] += 1
        return self._stage(self.posterior.model, values)

    @cached_property
    def _likelihood(self) -> Misfit:
        return self._stage(self.posterior.likelihood, self.predicted)

    @property
    def field(self) -> Field:
        return self._prior[0]

    @cached_property
    def fields(self) -> dict[str, Field]:
        return self.field.named()

    @property
    def predicted(self) -> Array:
        return self._model[0]

    @cached_property
    def coarse_predicted(self) -> Array:
        model, to_model = self.posterior.coarse
        return model.evaluate(to_model.apply(self.field.values), self.theta)

    @property
    def misfit(self) -> float:
        value = self._likelihood[0]
        if not math.isfinite(value):
            raise SolveError(f"The misfit is {value}.")
        return value

    def _pull_back(self, weights: Array) -> Array:
        self.posterior.solves["adjoint"] += 1
        return self._prior.adjoint(self.posterior._to_model.adjoint(self._model.adjoint(weights)))

    @cached_property
    def gradient(self) -> Array:
        return self._pull_back(self._likelihood.gradient)

    @property
    def has_jacobian(self) -> bool:
        return bool(self._prior.jacobian and self._model.jacobian)

    def jacobian(self, direction: Array) -> Array:
        """The change in the predicted data along a direction in ξ."""
        self.posterior.solves["jacobian"] += 1
        return self._model.jacobian(self.posterior._to_model.apply(self._prior.jacobian(direction)))

    def curvature_probe(self, generator: np.random.Generator) -> Array:
        """A random vector whose covariance is the Gauss–Newton Hessian, for one adjoint solve.

        Where the likelihood has no curvature it is the gradient, which has that covariance over
        the posterior in the directions that the data inform.
        """
        if (curvature := self._likelihood.curvature) is None:
            return self.gradient
        return self._pull_back(
            _root_times(curvature, generator.standard_normal(len(self.predicted)))
        )

    def hessian(self, direction: Array) -> Array:
        """The Gauss–Newton Hessian's action, or a difference of gradients where it is unknown."""
        if self.has_jacobian and self._likelihood.curvature:
            return self._pull_back(self._likelihood.curvature(self.jacobian(direction)))
        step = 1e-6 / math.sqrt(self.posterior.noise.dot(direction, direction))
        moved = self.posterior.evaluate(self.noise + step * direction, self.theta, derivatives=True)
        return (moved.gradient - self.gradient) / step


def _root_times(matrix: Callable[[Array], Array], vector: Array) -> Array:
    """The square root of a semi-definite matrix times a vector, from a Krylov subspace."""
    length = float(np.linalg.norm(vector))
    basis, images = [vector / length], [matrix(vector / length)]
    while len(basis) < min(len(vector), _ROOT_ITERATIONS):
        rest = images[-1]
        for _ in range(2):  # once is not enough in floating point
            rest = rest - (np.array(basis) @ rest) @ basis
        if not (size := np.linalg.norm(rest)) > 1e-8 * np.linalg.norm(images[-1]):
            break
        basis.append(rest / size)
        images.append(matrix(basis[-1]))
    values, vectors = np.linalg.eigh(np.array(basis) @ np.array(images).T)
    return length * (vectors @ (np.sqrt(values.clip(min=0)) * vectors[0])) @ basis

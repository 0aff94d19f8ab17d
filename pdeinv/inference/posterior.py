"""Ψ(ξ, θ) = Φ(T(ξ, θ)) and its derivatives: all that a sampler sees of a problem."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdeinv.core.adapter import AdaptedAttribute, Adapter, as_model, collect_hyperparameters
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import InputError, NoDerivativeError, SolveError, retried, unknown_name
from pdeinv.core.hyperparameters import Hyperparameter
from pdeinv.core.protocols import ByField, Field, Likelihood, Linearization, Misfit, Model, Prior
from pdeinv.fem.transfer import LinearMap, transfer
from pdeinv.inference.model_scores import ModelScores
from pdeinv.inference.scores_in_noise import ScoresInNoise
from pdeinv.likelihoods.joint import as_likelihood
from pdeinv.parallel.backend import PETSc
from pdeinv.parallel.noise import FIELD, NoiseLayout
from pdeinv.parallel.streams import PRIOR_DRAWS, RandomStream

_ROOT_ITERATIONS = 30


class Posterior:
    """The distribution proportional to exp(−Ψ(ξ, θ)) times the priors of ξ and θ.

    Args:
        likelihood: One, or a list or a dict of them for several kinds of data.
        coarse_model: A cheaper model of the same data, for delayed acceptance. By default the
            likelihood's model on a coarser mesh, if it has one.

    Attributes:
        solves: How often the model's "forward", "adjoint" and "jacobian" actions have run.
    """

    prior, model, likelihood = AdaptedAttribute(), AdaptedAttribute(), AdaptedAttribute()
    prior_adapter: Adapter
    model_adapter: Adapter
    likelihood_adapter: Adapter
    absorbed: Sequence[Hyperparameter] = ()
    _absorbed_by_model: Sequence[int] = ()

    def __init__(
        self,
        prior: Prior,
        likelihood: Likelihood | Sequence[Likelihood] | Mapping[str, Likelihood],
        *,
        coarse_model: Any = None,
    ) -> None:
        self.prior, self.likelihood = prior, as_likelihood(likelihood)
        self.prior_adapter.require("prior", "space", "noise", "evaluate")
        self.likelihood_adapter.require("likelihood", "model", "evaluate")
        self.model = self.likelihood.model
        self.noise: NoiseLayout = prior.noise
        self.comm = self.noise.comm
        self.hyperparameters = collect_hyperparameters([prior, self.model, self.likelihood])
        if clash := {h.name for h in self.hyperparameters} & {FIELD, *self.noise.blocks}:
            raise InputError(
                f"'{min(clash)}' names a block of the noise: rename the hyperparameter."
            )
        self._to_model = transfer(prior.space, self.model_adapter.space)
        self.coarse_model = coarse_model
        self.solves: Counter[str] = Counter()

    def white_noise(self, seed: int) -> PETSc.Vec:
        """The ξ of `draw_prior` with this seed: no chain's start, and the same on any ranks."""
        return self.noise.vec(RandomStream(seed, PRIOR_DRAWS).white_noise(self.noise))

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
        if self.absorbed:
            theta = {**theta, **self.prior.theta(noise)}
        point = Evaluation(self, noise, theta, derivatives)
        if previous is not None and previous.noise is noise:
            point.take_over(previous)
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

    @cached_property
    def has_level_set(self) -> bool:
        """Whether the prior or any layer of it has classes, sharp or smoothed."""
        point = self.evaluate(np.zeros(self.noise.local_size), self.complete(None))
        return any(field.classes is not None for field in point.fields.values())

    def smoothed(self, width: float) -> Posterior:
        """This posterior with its level sets smoothed over `width` latent standard deviations."""
        smooth = copy.copy(self)
        smooth.prior_adapter = self.prior_adapter.smoothed(width)
        with suppress(AttributeError):  # if it was never asked for
            del smooth.missing_derivative
        return smooth

    def continuous_only_in(self, part: Adapter) -> list[Hyperparameter]:
        """The continuous hyperparameters of one of the three adapters that the others lack."""
        parts = self.prior_adapter, self.model_adapter, self.likelihood_adapter
        elsewhere = [h for other in parts if other is not part for h in other.hyperparameters]
        return [h for h in self.hyperparameters if not h.discrete and h not in elsewhere]

    @cached_property
    def sloped(self) -> list[Hyperparameter]:
        """The model's own continuous hyperparameters, if it gives their slopes."""
        if own := self.continuous_only_in(self.model_adapter):
            point = self.evaluate(np.zeros(self.noise.local_size), self.complete(None))
            with suppress(NoDerivativeError, SolveError):
                local = self.model_adapter.linearize(point.values, point.theta)
                return own if self.model_adapter.owns_slope(local) else []
        return []

    @property
    def absorbable(self) -> list[Hyperparameter]:
        """The hyperparameters that can move with ξ, by their gradient."""
        return self.continuous_only_in(self.prior_adapter) + self.sloped

    def with_scores_in_noise(self, chosen: Sequence[Hyperparameter] | None = None) -> Posterior:
        """The same distribution, with the `chosen` or all `absorbable` ones `absorbed` in ξ."""
        if not (absorbed := self.absorbable if chosen is None else chosen):
            return self
        extended = copy.copy(self)
        extended.prior, extended.absorbed = ScoresInNoise(self.prior_adapter, absorbed), absorbed
        extended.noise, own = extended.prior.noise, self.model_adapter.hyperparameters
        extended._absorbed_by_model = [k for k, h in enumerate(absorbed) if h in own]
        extended.hyperparameters = tuple(h for h in self.hyperparameters if h not in absorbed)
        return extended

    @property
    def score_directions(self) -> Array:
        """The unit vector in ξ of each absorbed hyperparameter's score, as rows."""
        return self.prior.directions if self.absorbed else np.zeros((0, self.noise.local_size))

    @property
    def model_entries(self) -> Array:
        """Those of `score_directions` that belong to the model's hyperparameters."""
        return self.score_directions[list(self._absorbed_by_model)]

    @cached_property
    def coarse(self) -> tuple[Model, LinearMap]:
        """The cheaper model, and the map from the prior's values to its input."""
        given = self.coarse_model
        model = self.model_adapter.coarsened() if given is None else as_model(given)
        return model, transfer(self.prior.space, Adapter(model).space)


@dataclass(eq=False)
class Evaluation:
    """Ψ at one point, with what it was computed from. Any attribute may raise `SolveError`."""

    posterior: Posterior
    noise: Array
    _given: Theta
    derivatives: bool
    _of_prior: Any = None
    _of_model: Any = None
    _of_scores: ModelScores | None = None

    def take_over(self, previous: Evaluation) -> None:
        """Keep what was computed at the same noise, as far as the change in θ leaves it valid."""

        def unchanged(part: Adapter) -> bool:
            return all(self._given[h.name] == previous._given[h.name] for h in part.hyperparameters)

        if unchanged(self.posterior.prior_adapter):
            self._of_prior = previous._of_prior
            self._of_model = previous._of_model if unchanged(self.posterior.model_adapter) else None
            self._of_scores = previous._of_scores

    def _stage(self, adapter: Adapter, point: Any, theta: Theta) -> Any:
        if self.derivatives:
            return adapter.linearize(point, theta)
        return (adapter.part.evaluate(point, theta),)

    @property
    def _scores(self) -> ModelScores | None:
        posterior = self.posterior
        if self._of_scores is None and (own := posterior._absorbed_by_model):
            ties = posterior.model_adapter.ties
            tie = ties and ties(self.values)
            entries = posterior.prior.split(self.noise)[1][own]
            self._of_scores = ModelScores([posterior.absorbed[k] for k in own], entries, tie)
        return self._of_scores

    @property
    def theta(self) -> Theta:
        return self._given if self._scores is None else {**self._given, **self._scores.theta}

    @property
    def _prior(self) -> Any:
        if self._of_prior is None:
            self._of_prior = self._stage(self.posterior.prior_adapter, self.noise, self._given)
        return self._of_prior

    @property
    def _model(self) -> Any:
        if self._of_model is None:
            values = self.values
            self.posterior.solves["forward"] += 1
            self._of_model = self._stage(self.posterior.model_adapter, values, self.theta)
        return self._of_model

    @cached_property
    def _likelihood(self) -> Misfit:
        return self._stage(self.posterior.likelihood_adapter, self.predicted, self.theta)

    @property
    def field(self) -> Field:
        return self._prior[0]

    @property
    def values(self) -> Any:
        """The field as the model takes it."""
        return self.posterior._to_model.apply(self.field.values)

    @cached_property
    def fields(self) -> ByField[Field]:
        return self.field.named()

    @property
    def predicted(self) -> Array:
        return self._model[0]

    @cached_property
    def coarse_predicted(self) -> Array:
        model, to_model = self.posterior.coarse
        return model.evaluate(to_model.apply(self.field.values), self.theta)

    @property
    def data_misfit(self) -> float:
        """Φ."""
        return self._likelihood[0]

    @property
    def misfit(self) -> float:
        """Φ, and the penalty of any hyperparameter that is tied to the field."""
        value = self.data_misfit + (self._scores.penalty if self._scores else 0.0)
        if not math.isfinite(value):
            raise SolveError(f"The misfit is {value}.")
        return value

    @cached_property
    def _score_slopes(self) -> Array:
        posterior = self.posterior
        if self._scores is None:
            return np.zeros(0)
        if posterior.model_adapter.owns_slope(self._model):
            return self._scores.slopes(self._model.slope)

        def predict(changed: Theta) -> Array:
            posterior.solves["forward"] += 1
            return posterior.model.evaluate(self.values, {**self.theta, **changed})

        return self._scores.differences(predict)

    def model_adjoint(self, weights: Array, with_penalty: bool = False) -> tuple[Any, Array]:
        """From weights on the data to those on the field's values, and on `model_entries`."""
        posterior, model, to_model = self.posterior, self._model, self.posterior._to_model
        posterior.solves["adjoint"] += 1
        if self._scores is None:
            return to_model.adjoint(model.adjoint(weights)), np.zeros(0)
        whole = isinstance(model, Linearization) and model.whole_adjoint is not None
        if whole and posterior.model_adapter.owns_slope(model):
            of_values, weighted_slope = model.whole_adjoint(weights)
            of_scores = self._scores.slopes(weighted_slope)
        else:
            of_values, of_scores = model.adjoint(weights), self._score_slopes @ weights
        of_entries, of_values = self._scores.pull_back(of_scores, of_values, with_penalty)
        return to_model.adjoint(of_values), of_entries

    def prior_adjoint(self, of_values: Any, of_entries: Array) -> Array:
        """From what `model_adjoint` gives to ξ."""
        of_noise = self._prior.adjoint(of_values)
        return of_noise + of_entries @ self.posterior.model_entries if len(of_entries) else of_noise

    def _pull_back(self, weights: Array, with_penalty: bool = False) -> Array:
        return self.prior_adjoint(*self.model_adjoint(weights, with_penalty))

    @cached_property
    def gradient(self) -> Array:
        return self._pull_back(self._likelihood.gradient, with_penalty=True)

    @property
    def has_jacobian(self) -> bool:
        return bool(self._prior.jacobian and self._model.jacobian)

    def jacobian(self, direction: Array) -> Array:
        """The change in the predicted data along a direction in ξ."""
        self.posterior.solves["jacobian"] += 1
        values = self.posterior._to_model.apply(self._prior.jacobian(direction))
        if self._scores is None:
            return self._model.jacobian(values)
        of_entries = self.posterior.prior.split(direction)[1][self.posterior._absorbed_by_model]
        of_scores = self._scores.change(of_entries, values)
        return self._model.jacobian(values) + of_scores @ self._score_slopes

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
        return retried(lambda: self._hessian(direction))

    def _hessian(self, direction: Array) -> Array:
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

"""The layer below a deep prior: another prior, whose field is τ or the length."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import InputError, SolveError
from pdeinv.core.hyperparameters import value_of
from pdeinv.core.limits import check_limit
from pdeinv.core.protocols import Field, Linearization
from pdeinv.fem.transfer import transfer
from pdeinv.parallel.ranks import require_positive, total
from pdeinv.parallel.space import Space
from pdeinv.priors.composite import Composite
from pdeinv.priors.correlations import Scale
from pdeinv.priors.spde import FractionalSolver

_MOST_KEPT = 4


@dataclass(eq=False)
class LengthScale:
    """The layer at one point, and the operator that its τ gives. `rate` is dτ/d(field)."""

    noise: Array
    parameters: list[float]
    field: Field
    fractional: FractionalSolver
    rate: Array | float
    derivative: Linearization | None


class LengthScalePrior(Composite):
    """Evaluates the prior that `scale` gives at the `nodes`, and remembers its last few states.

    While only the field above moves, neither this layer nor the factorisation is computed again.

    Attributes:
        kept: The current state, and one for each Gibbs block that may propose another.
        initial: τ without noise, at the initial hyperparameters.
    """

    def __init__(self, scale: Scale, nodes: Space) -> None:
        self._scale, prior, word = scale, scale.given, scale.word
        if not isinstance(prior.space, Space):
            raise InputError(f"{word} needs the prior of one field, not of several.")
        check_limit("PRIOR_DEPTH", len(prior.noise.blocks) + 1, "The number of layers of the prior")
        super().__init__(prior)
        self._comm = nodes.comm
        self.kept = min(1 + len(prior.noise.blocks) + len(self.hyperparameters), _MOST_KEPT)
        self.to_nodes = transfer(prior.space, nodes)
        self._states: list[LengthScale] = []

        field = prior.evaluate(np.zeros(prior.noise.local_size), {})
        if field.values.ndim != 1:
            raise InputError(f"{word} needs the prior of one field, not of several.")
        if field.classes and field.classes.values.min() <= 0:
            raise InputError(f"{word} must be positive, unlike {field.classes.values.tolist()}.")
        try:
            self.initial = self._tau(field)[0]
        except SolveError as error:
            raise InputError(str(error)) from None

    def _tau(self, field: Field) -> tuple[Array, Array | float]:
        """τ at the nodes, and its derivative in the field there."""
        values, is_tau = self.to_nodes.apply(field.values), self._scale.word == "tau"
        require_positive(self._comm, "inverse length scale tau" if is_tau else "length", values)
        tau = self._scale._replace(given=values).tau(None)
        return tau, 1.0 if is_tau else -tau / values

    def at(
        self,
        noise: Array,
        theta: Theta,
        derivatives: bool,
        fractional: Callable[[Array], FractionalSolver],
    ) -> LengthScale:
        parameters, inner = [value_of(h, theta) for h in self.hyperparameters], self._inner[0]
        state = next((s for s in self._states[::-1] if self._same(s, noise, parameters)), None)
        if state is None:
            noise = noise.copy()
            derivative: Any = inner.linearize_with_slope(noise, theta) if derivatives else None
            field = derivative.value if derivatives else inner.part.evaluate(noise, theta)
            tau, rate = self._tau(field)
            state = LengthScale(noise, parameters, field, fractional(tau), rate, derivative)
        elif derivatives and state.derivative is None:
            state.derivative = inner.linearize_with_slope(state.noise, theta)
        self._states = [*(s for s in self._states if s is not state), state][-self.kept :]
        return state

    def smoothed(self, width: float) -> Self:
        smooth = super().smoothed(width)
        smooth._states = []
        return smooth

    def _same(self, state: LengthScale, noise: Array, parameters: list[float]) -> bool:
        """All ranks agree, even one that owns none of the noise."""
        if state.parameters != parameters:
            return False
        return not total(self._comm, not np.array_equal(state.noise, noise))

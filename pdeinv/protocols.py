"""What priors, models and likelihoods are. A class with these members needs no registration.

Arrays on a `Space` hold this rank's rows. Predicted data are whole on every rank.
`theta` maps each hyperparameter's name to its value. Members called optional may be absent.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

from pdeinv.arrays import Array, IntArray
from pdeinv.errors import NoDerivativeError

if TYPE_CHECKING:
    from pdeinv.hyperparameters import Hyperparameter
    from pdeinv.parallel.noise import NoiseLayout

type Theta = Mapping[str, float]
type Slope = Callable[[Hyperparameter], Any]


class Classes(NamedTuple):
    """The classes of a level set: their values κ and, where they are ordered, their levels c."""

    values: Array
    levels: Array | None = None


@dataclass(frozen=True, eq=False)
class Field:
    """A draw u = T(ξ, θ), with the fields that it was made from.

    Attributes:
        space: A `Space`; for several unknowns, a dict of them by name.
        values: An array with a row for each owned entry; for several unknowns, a dict of them.
        latent: The field before a transform.
        labels: For a level set, each entry's index into `classes`.
        parts: Named fields inside this one: the layers of a deep prior, or several unknowns.
    """

    space: Any
    values: Any
    latent: Field | None = None
    labels: IntArray | None = None
    classes: Classes | None = None
    parts: Mapping[str, Field] = field(default_factory=dict)

    @property
    def innermost(self) -> Field:
        """The field before all transforms."""
        return self if self.latent is None else self.latent.innermost

    def whole(self) -> Array:
        """All ranks' values in natural order, on every rank."""
        return self.space.whole(self.values)

    def at(self, points: Any) -> Array:
        """The values at coordinates or, without a mesh, at entries' numbers, on every rank."""
        from pdeinv.fem.transfer import at_points

        return at_points(self.space, points).apply(self.values)

    def named(self, prefix: str = "") -> dict[str, Field]:
        """The fields that a run summarises: "latent", "coefficient" if there is a transform, and
        the same for each part behind its name, as in "tau_latent".
        """
        fields, layer = dict[str, Field](), self
        if not isinstance(self.values, Mapping):
            fields[f"{prefix}latent"] = self.innermost
            if self.latent is not None:
                fields[f"{prefix}coefficient"] = self
        while True:
            for name, part in layer.parts.items():
                fields |= part.named(f"{prefix}{name}_")
            if layer.latent is None:
                return fields
            layer = layer.latent


class _Actions(NamedTuple):
    value: Any
    jacobian: Callable[[Any], Any] | None
    adjoint: Callable[[Any], Any]


class Linearization(_Actions):
    """A map's value at a point, and the actions of its derivative J and of Jᵀ there.

    The actions stay valid whatever is evaluated later. `jacobian` may be None; Gauss–Newton
    methods then take differences of the gradient. It unpacks as (value, jacobian, adjoint).

    Attributes:
        slope: Optional, for a prior. Given a continuous `Hyperparameter`, it returns the
            derivative of the field's values with respect to that one's value: zeros, if the prior
            does not use it. All ranks call it together. Without it, samplers take differences.
    """

    slope: Slope | None = None

    def __new__(
        cls,
        value: Any,
        jacobian: Callable[[Any], Any] | None,
        adjoint: Callable[[Any], Any],
        slope: Slope | None = None,
    ) -> Self:
        self = tuple.__new__(cls, (value, jacobian, adjoint))
        self.slope = slope
        return self


class Misfit(NamedTuple):
    """Φ at some predicted data, with its gradient and Hessian action with respect to them."""

    value: float
    gradient: Array
    curvature: Callable[[Array], Array] | None = None


class Prior(Protocol):
    """T: white noise and hyperparameters to a field.

    Optional: `hyperparameters`; `linearize(noise, theta) -> Linearization` with a `Field` as its
    value; and `smoothed(width)`, a prior with the same noise whose steps are smoothed over
    `width` standard deviations of the latent field.
    """

    @property
    def space(self) -> Any: ...

    @property
    def noise(self) -> NoiseLayout: ...

    def evaluate(self, noise: Array, theta: Theta) -> Field: ...


class Model(Protocol):
    """G: a field's values to predicted data. It raises `SolveError` where it fails.

    Optional: `space`, where it wants the values (a dict of spaces for several unknowns; absent
    or None for the whole array in natural order on every rank); `size`, the number of data;
    `hyperparameters`; `linearize(values, theta) -> Linearization`; `coarsened()`, a cheaper
    model of the same data; and `sensors`, coordinates to draw on the mesh.
    """

    def evaluate(self, values: Any, theta: Theta) -> Array: ...


class Likelihood(Protocol):
    """Φ: the negative log-likelihood of the data, given its model's prediction.

    Optional: `hyperparameters`; `linearize(predicted, theta) -> Misfit`; and, for reports,
    `data` and `noise_sd(theta)`.
    """

    @property
    def model(self) -> Model: ...

    def evaluate(self, predicted: Array, theta: Theta) -> float: ...


def linearize(part: Any, point: Any, theta: Theta) -> Any:
    """`part.linearize`, or an error that names the part if it has no derivative."""
    if getattr(part, "linearize", None) is None:
        raise NoDerivativeError(f"{type(part).__name__} has no derivative.")
    return part.linearize(point, theta)


def each(function: Callable[..., Any], *values: Any) -> Any:
    """Apply a function to fields' values, name by name if there are several unknowns."""
    if isinstance(values[0], Mapping):
        return {name: each(function, *(part[name] for part in values)) for name in values[0]}
    return function(*values)


def smoothed(prior: Prior, width: float) -> Prior:
    """`prior.smoothed`, or the prior itself if it has no steps to smooth."""
    return prior.smoothed(width) if hasattr(prior, "smoothed") else prior

"""What priors, models and likelihoods are. A class with these members needs no registration.

Arrays on a `Space` hold this rank's rows. Predicted data are whole on every rank.
`theta` maps each hyperparameter's name to its value. Members called optional may be absent:
only `Adapter` looks for them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

from pdeinv.core.arrays import Array, IntArray, Theta
from pdeinv.core.hyperparameters import Hyperparameter

type Slope = Callable[[Hyperparameter], Any]
type ByField[T] = dict[FieldKey | Any, T]  # users look an entry up by its plain name


class FieldKey(str):
    """Which field of a prior this is. As text it is the field's name, such as "tau_latent".

    Attributes:
        prefix: The parts of a joint or deep prior that lead to it, as in "tau_"; or empty.
        transformed: Whether it is the field after a transform, or the latent one before any.
    """

    prefix: str
    transformed: bool

    def __new__(cls, prefix: str, transformed: bool) -> Self:
        key = str.__new__(cls, prefix + ("coefficient" if transformed else "latent"))
        key.prefix, key.transformed = prefix, transformed
        return key

    def __reduce__(self) -> tuple[type, tuple[str, bool]]:
        return type(self), (self.prefix, self.transformed)

    @classmethod
    def from_name(cls, name: str) -> Self:
        """The key of a name that a run folder holds, or that a user has chosen."""
        parts, separator, stage = name.rpartition("_")
        return cls(parts + separator, stage == "coefficient")

    @property
    def part(self) -> str:
        """The unknown's own name, such as "tau"."""
        return self.prefix[:-1]

    @property
    def latent(self) -> FieldKey:
        """The key of the same unknown before any transform."""
        return FieldKey(self.prefix, False)

    @property
    def coefficient(self) -> FieldKey:
        """The key of the same unknown after its transform."""
        return FieldKey(self.prefix, True)

    @property
    def probe(self) -> str:
        """The name of the unknown's trace, unless it is the main one."""
        return f"{self.prefix}probe"

    def statistic(self, name: str) -> str:
        """What a statistic of this field is called in files, such as "coefficient_mean"."""
        return f"{self}_{name}" if self.transformed else self.prefix + name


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
        return self.space.point_map(points).apply(self.values)

    def named(self, prefix: str = "") -> ByField[Field]:
        """The fields that a run summarises: "latent", "coefficient" if there is a transform, and
        the same for each part behind its name, as in "tau_latent".
        """
        fields, layer = dict[FieldKey, Field](), self
        if not isinstance(self.values, Mapping):
            fields[FieldKey(prefix, False)] = self.innermost
            if self.latent is not None:
                fields[FieldKey(prefix, True)] = self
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
        slope: Optional. Given a continuous `Hyperparameter`, it returns the derivative of a
            prior's field values or a model's data with respect to that one's value: zeros, if it
            is not used. All ranks call it together. Without it, samplers take differences of a
            prior, and move a model's hyperparameters one at a time.
        whole_adjoint: A built-in model may set it, to spare a gradient its slopes. It gives what
            `adjoint` does, and a function like `slope` whose result is multiplied by the weights.
    """

    slope: Slope | None = None
    whole_adjoint: Callable[[Array], tuple[Any, Slope]] | None = None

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


class Tie(NamedTuple):
    """What a built-in model's `ties(values)` tells samplers; see inference/model_scores.py.

    Attributes:
        pivots, log_factors: For each of the `parameters`, a normal score, and ln ρ.
        jacobian, adjoint: Of `log_factors`, with respect to the model's field.
    """

    parameters: list[Hyperparameter]
    pivots: Array
    log_factors: Array
    jacobian: Callable[[Any], Array]
    adjoint: Callable[[Array], Any]


class Misfit(NamedTuple):
    """Φ at some predicted data, with its gradient and Hessian action with respect to them."""

    value: float
    gradient: Array
    curvature: Callable[[Array], Array] | None = None


class Residuals(NamedTuple):
    """Data minus a prediction, in forms that are standard normal if the model is right.

    The first two have an entry for each datum, which is zero where that is missing.

    Attributes:
        whitened: Made independent of one another, by the likelihood's own covariance.
        alone: Each datum's own error, given those of all the others.
        effects: The size of each nuisance effect, in its standard deviations.
    """

    whitened: Array
    alone: Array
    effects: Array


class Prior(Protocol):
    """T: white noise and hyperparameters to a field. `space` is a `Space`, `noise` a `NoiseLayout`.

    Optional: `hyperparameters`; `linearize(noise, theta) -> Linearization` with a `Field` as its
    value; and `smoothed(width)`, a prior with the same noise whose steps are smoothed over
    `width` standard deviations of the latent field. `correlations` lists a `Correlation` for
    each length scale that the verdict is to compare with the mesh.
    """

    @property
    def space(self) -> Any: ...

    @property
    def noise(self) -> Any: ...

    def evaluate(self, noise: Array, theta: Theta) -> Field: ...


class Model(Protocol):
    """G: a field's values to predicted data. It raises `SolveError` where it fails.

    Optional: `space`, where it wants the values (a dict of spaces for several unknowns; absent
    or None for the whole array in natural order on every rank); `size`, the number of data;
    `hyperparameters`; `linearize(values, theta) -> Linearization`; `coarsened()`, a cheaper
    model of the same data; `sensors`, coordinates to draw on the mesh; and `data_names`, columns
    that name the data, as in `DataNotes`.

    Also optional, for the results, with arguments named `values` and `theta`: `summaries`, a dict
    of numbers to trace; `doubts`, a list of sentences for the verdict; and, given a `state_name`,
    `state`, a `Field` on the mesh's nodes. `ModelNotes` lists what names the results.
    """

    def evaluate(self, values: Any, theta: Theta) -> Array: ...


class Likelihood(Protocol):
    """Φ: the negative log-likelihood of the data, given its model's prediction.

    Optional: `hyperparameters`; `linearize(predicted, theta) -> Misfit`; and, to judge the fit,
    `data` and `noise_sd(theta)`. Errors that are not independent and normal also need
    `standard_residuals(predicted, theta) -> Residuals`. `data_notes` are its `DataNotes`.
    `draw_errors(generator, theta)` gives random errors of all the data.
    """

    @property
    def model(self) -> Model: ...

    def evaluate(self, predicted: Array, theta: Theta) -> float: ...


def each(function: Callable[..., Any], *values: Any) -> Any:
    """Apply a function to fields' values, name by name if there are several unknowns."""
    if isinstance(values[0], Mapping):
        return {name: each(function, *(part[name] for part in values)) for name in values[0]}
    return function(*values)

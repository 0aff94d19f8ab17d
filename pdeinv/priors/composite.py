"""Priors that are made of others: several unknowns, columns, or a field on another mesh."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from pdeinv.core.adapter import Adapter, collect_hyperparameters
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import InputError
from pdeinv.core.protocols import Field, Linearization, Prior
from pdeinv.core.tangents import tangent
from pdeinv.fem.mesh import as_mesh
from pdeinv.fem.transfer import LinearMap, transfer
from pdeinv.parallel.noise import FIELD, NoiseLayout
from pdeinv.parallel.space import Space


class Composite:
    """Has the hyperparameters of the priors inside it, and passes a smoothing on to them."""

    def __init__(self, *priors: Prior) -> None:
        self._inner = [Adapter(prior) for prior in priors]
        self.hyperparameters = collect_hyperparameters(priors)
        self.correlations = [each for inner in self._inner for each in inner.correlations]

    def smoothed(self, width: float) -> Self:
        smooth = copy.copy(self)
        smooth._inner = [inner.smoothed(width) for inner in self._inner]
        return smooth


class Independent(Composite, ABC):
    """Priors side by side, each with noise of its own."""

    @abstractmethod
    def _joined(self, values: list[Any]) -> Any:
        """The whole prior's values, from those of each."""

    @abstractmethod
    def _parted(self, values: Any) -> Iterable[Any]:
        """The reverse of `_joined`."""

    @abstractmethod
    def _field(self, fields: list[Field]) -> Field: ...

    def _with_noise(self, items: Sequence[Any], noise: Array) -> Iterable[tuple[Any, Array]]:
        pieces = NoiseLayout.split(noise, [inner.part.noise for inner in self._inner])
        return zip(items, pieces, strict=True)

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        pairs = self._with_noise(self._inner, noise)
        return self._field([inner.part.evaluate(own, theta or {}) for inner, own in pairs])

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        pairs = self._with_noise(self._inner, noise)
        local = [inner.linearize_with_slope(own, theta or {}) for inner, own in pairs]

        def jacobian(change: Array) -> Any:
            return self._joined([one.jacobian(own) for one, own in self._with_noise(local, change)])

        def adjoint(weights: Any) -> Array:
            pairs = zip(local, self._parted(weights), strict=True)
            return np.concatenate([one.adjoint(own) for one, own in pairs])

        return Linearization(
            self._field([one.value for one in local]),
            jacobian if all(one.jacobian for one in local) else None,
            adjoint,
            lambda parameter: self._joined([one.slope(parameter) for one in local]),
        )

    def _tangent(self, noise: Array, theta: Theta) -> Self:
        straight, pairs = copy.copy(self), self._with_noise(self._inner, noise)
        straight._inner = [tangent(inner, own, theta) for inner, own in pairs]
        return straight


class Joint(Independent):
    """Independent priors for named unknowns, as in `Joint(conductivity=..., storage=...)`.

    The model receives a dict of their values. They move together, as one Gibbs block.
    """

    def __init__(self, **parts: Prior) -> None:
        if not parts:
            raise InputError("Joint needs at least one named prior.")
        super().__init__(*parts.values())
        self.space = {name: part.space for name, part in parts.items()}
        sizes = [
            (block if block == FIELD else f"{name}_{block}", size)
            for name, part in parts.items()
            for block, size in part.noise.sizes
        ]
        self.noise = NoiseLayout(self._inner[0].part.noise.comm, sizes)

    @property
    def parts(self) -> dict[str, Prior]:
        """The priors by name."""
        return self._joined([inner.part for inner in self._inner])

    def _joined(self, values: list[Any]) -> dict[str, Any]:
        return dict(zip(self.space, values, strict=True))

    def _parted(self, values: Mapping[str, Any]) -> list[Any]:
        return [values[name] for name in self.space]

    def _field(self, fields: list[Field]) -> Field:
        values = self._joined([field.values for field in fields])
        return Field(self.space, values, parts=self._joined(fields))


class Columns(Independent):
    """Independent priors on one space, as one field with a column for each."""

    def __init__(self, *priors: Prior) -> None:
        super().__init__(*priors)
        self.space = priors[0].space
        self.noise = NoiseLayout.join([("", prior.noise) for prior in priors])

    def _joined(self, values: list[Array]) -> Array:
        return np.column_stack(values)

    def _parted(self, values: Array) -> Array:
        return np.ascontiguousarray(values.T)

    def _field(self, fields: list[Field]) -> Field:
        parts = {
            f"{name}_{number}": part
            for number, field in enumerate(fields, start=1)
            for name, part in field.innermost.parts.items()
        }
        return Field(self.space, self._joined([field.values for field in fields]), parts=parts)


class Restricted(Composite):
    """`prior`, with its latent fields and layers, interpolated to a `mesh` inside its own.

    A larger mesh keeps boundary effects away, and a rectangle has a faster solver. Apply a level
    set to the restricted prior, so that its interfaces follow the cells of `mesh`.
    """

    def __init__(self, prior: Prior, mesh: Any) -> None:
        if Adapter(prior).mesh is None:
            raise InputError(f"Restricted needs the prior of one field on a mesh, not {prior!r}.")
        super().__init__(prior)
        self.noise, self._mesh = prior.noise, as_mesh(mesh)
        self._maps: dict[Space, tuple[Space, LinearMap]] = {}
        self.space, self._map = self._to_mesh(prior.space)

    @property
    def prior(self) -> Prior:
        """The prior on the larger mesh."""
        return self._inner[0].part

    def _to_mesh(self, source: Space) -> tuple[Space, LinearMap]:
        if source not in self._maps:
            target = self._mesh.space_at(source.location)
            self._maps[source] = target, transfer(source, target)
        return self._maps[source]

    def _carry(self, field: Field) -> Field:
        if field.space.mesh is None:
            return field
        space, to_mesh = self._to_mesh(field.space)
        latent = field.latent and self._carry(field.latent)
        parts = {name: self._carry(part) for name, part in field.parts.items()}
        labels = classes = None
        # Between nodes, values are blends that belong to no class.
        if field.labels is not None and space.location == "cells":
            labels, classes = np.rint(to_mesh.apply(field.labels)).astype(np.int8), field.classes
        return Field(space, to_mesh.apply(field.values), latent, labels, classes, parts)

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        return self._carry(self.prior.evaluate(noise, theta or {}))

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        inner = self._inner[0].linearize_with_slope(noise, theta or {})
        return Linearization(
            self._carry(inner.value),
            inner.jacobian and (lambda change: self._map.apply(inner.jacobian(change))),
            lambda weights: inner.adjoint(self._map.adjoint(weights)),
            lambda parameter: self._map.apply(inner.slope(parameter)),
        )

    def _tangent(self, noise: Array, theta: Theta) -> Self:
        straight = copy.copy(self)
        straight._inner = [tangent(self._inner[0], noise, theta)]
        return straight

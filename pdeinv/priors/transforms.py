"""Priors that apply a function to another prior's values, point by point."""

from abc import ABC, abstractmethod

import numpy as np

from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, Theta
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.protocols import Field, Linearization, Prior
from pdeinv.core.tangents import tangent
from pdeinv.fem.transfer import transfer
from pdeinv.parallel.space import Space
from pdeinv.priors.composite import Composite


class Transform(Composite, ABC):
    """u = f(v) for a latent field v. On a mesh, v is taken at the cells' centres or the nodes."""

    def __init__(self, latent: Prior, *, at: str = "cells") -> None:
        if at not in ("cells", "nodes"):
            raise unknown_name("place for a transform", at, ["cells", "nodes"])
        if not isinstance(Adapter(latent).space, Space):
            raise InputError(f"{type(self).__name__} needs the prior of one field, not {latent!r}.")
        super().__init__(latent)
        self.noise = latent.noise
        self.space = latent.space.mesh.space_at(at) if latent.space.mesh else latent.space
        self._transfer = transfer(latent.space, self.space)

    @property
    def latent(self) -> Prior:
        """The prior of v."""
        return self._inner[0].part

    @abstractmethod
    def _field(self, values: Array, latent: Field) -> Field: ...

    @abstractmethod
    def _slope(self, values: Array, field: Field) -> Array: ...

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        latent = self.latent.evaluate(noise, theta or {})
        return self._field(self._transfer.apply(latent.values), latent)

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        inner = self._inner[0].linearize_with_slope(noise, theta or {})
        values = self._transfer.apply(inner.value.values)
        field = self._field(values, inner.value)
        slope = self._slope(values, field)
        merges = slope.ndim > field.values.ndim  # several latent columns give one value

        def carry(latent_change: Array) -> Array:
            terms = slope * self._transfer.apply(latent_change)
            return terms.sum(axis=1) if merges else terms

        def adjoint(weights: Array) -> Array:
            spread = weights[:, None] if merges else weights
            return inner.adjoint(self._transfer.adjoint(slope * spread))

        return Linearization(
            field,
            inner.jacobian and (lambda change: carry(inner.jacobian(change))),
            adjoint,
            lambda parameter: carry(inner.slope(parameter)),
        )

    def _tangent(self, noise: Array, theta: Theta) -> Prior:
        return _Tangent(self, noise, theta)


class _Tangent(Transform):
    """f(v₀) + f′(v₀)(v − v₀), for the latent field v₀ of one point."""

    def __init__(self, of: Transform, noise: Array, theta: Theta) -> None:
        Composite.__init__(self, tangent(of._inner[0], noise, theta).part)
        self.noise, self.space, self._transfer = of.noise, of.space, of._transfer
        latent = of.latent.evaluate(noise, theta)
        self._touch = self._transfer.apply(latent.values)
        field = of._field(self._touch, latent)
        self._height, self._rate = field.values, of._slope(self._touch, field)

    def _field(self, values: Array, latent: Field) -> Field:
        rise = self._rate * (values - self._touch)
        merges = rise.ndim > self._height.ndim
        return Field(self.space, self._height + (rise.sum(axis=1) if merges else rise), latent)

    def _slope(self, values: Array, field: Field) -> Array:
        return self._rate


class Exp(Transform):
    """u = exp(v), a positive field such as a log-normal permeability."""

    def _field(self, values: Array, latent: Field) -> Field:
        return Field(self.space, np.exp(values), latent)

    def _slope(self, values: Array, field: Field) -> Array:
        return field.values

"""A prior drawn on one mesh and used on another inside it."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from pdeinv.arrays import Array
from pdeinv.errors import InputError
from pdeinv.fem.mesh import as_mesh
from pdeinv.fem.transfer import LinearMap, transfer
from pdeinv.hyperparameters import collect_hyperparameters, linearize_prior
from pdeinv.parallel.space import Space
from pdeinv.protocols import Field, Linearization, Prior, Theta, smoothed


class Restricted:
    """`prior`, with its latent fields and layers, interpolated to a `mesh` inside its own.

    A larger mesh keeps boundary effects away, and a rectangle has a faster solver. Apply a level
    set to the restricted prior, so that its interfaces follow the cells of `mesh`.
    """

    def __init__(self, prior: Prior, mesh: Any) -> None:
        if getattr(getattr(prior, "space", None), "mesh", None) is None:
            raise InputError(f"Restricted needs the prior of one field on a mesh, not {prior!r}.")
        self.prior, self.noise, self._mesh = prior, prior.noise, as_mesh(mesh)
        self.hyperparameters = collect_hyperparameters([prior])
        self._maps: dict[Space, tuple[Space, LinearMap]] = {}
        self.space, self._map = self._to_mesh(prior.space)

    def _to_mesh(self, source: Space) -> tuple[Space, LinearMap]:
        if source not in self._maps:
            target = getattr(self._mesh, source.location)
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
        inner = linearize_prior(self.prior, noise, theta or {})
        return Linearization(
            self._carry(inner.value),
            inner.jacobian and (lambda change: self._map.apply(inner.jacobian(change))),
            lambda weights: inner.adjoint(self._map.adjoint(weights)),
            lambda parameter: self._map.apply(inner.slope(parameter)),
        )

    def smoothed(self, width: float) -> Restricted:
        smooth = copy.copy(self)
        smooth.prior = smoothed(self.prior, width)
        return smooth

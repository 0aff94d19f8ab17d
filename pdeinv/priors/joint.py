"""Several unknowns at once."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdeinv.arrays import Array
from pdeinv.errors import InputError
from pdeinv.hyperparameters import Hyperparameter, collect_hyperparameters, linearize_prior
from pdeinv.parallel.noise import FIELD, NoiseLayout
from pdeinv.protocols import Field, Linearization, Prior, Theta, smoothed


class Joint:
    """Independent priors for named unknowns, as in `Joint(conductivity=..., storage=...)`.

    The model receives a dict of their values. They move together, as one Gibbs block.
    """

    def __init__(self, **parts: Prior) -> None:
        if not parts:
            raise InputError("Joint needs at least one named prior.")
        self.parts = parts
        self.space = {name: part.space for name, part in parts.items()}
        self._layouts = [part.noise for part in parts.values()]
        sizes = [
            (block if block == FIELD else f"{name}_{block}", size)
            for name, part in parts.items()
            for block, size in part.noise.sizes
        ]
        self.noise = NoiseLayout(self._layouts[0].comm, sizes)
        self.hyperparameters = collect_hyperparameters(parts.values())

    def _split(self, noise: Array) -> list[tuple[str, Array]]:
        return list(zip(self.parts, NoiseLayout.split(noise, self._layouts), strict=True))

    def _field(self, fields: Mapping[str, Field]) -> Field:
        return Field(self.space, {name: part.values for name, part in fields.items()}, parts=fields)

    def evaluate(self, noise: Array, theta: Theta | None = None) -> Field:
        pieces = self._split(noise)
        return self._field(
            {name: self.parts[name].evaluate(own, theta or {}) for name, own in pieces}
        )

    def linearize(self, noise: Array, theta: Theta | None = None) -> Linearization:
        pieces = self._split(noise)
        local = {name: linearize_prior(self.parts[name], own, theta or {}) for name, own in pieces}

        def jacobian(change: Array) -> dict[str, Any]:
            return {name: local[name].jacobian(own) for name, own in self._split(change)}

        def adjoint(weights: Mapping[str, Any]) -> Array:
            return np.concatenate([part.adjoint(weights[name]) for name, part in local.items()])

        def slope(parameter: Hyperparameter) -> dict[str, Any]:
            return {name: part.slope(parameter) for name, part in local.items()}

        field = self._field({name: part.value for name, part in local.items()})
        complete = all(part.jacobian for part in local.values())
        return Linearization(field, jacobian if complete else None, adjoint, slope)

    def smoothed(self, width: float) -> Joint:
        smooth = copy.copy(self)
        smooth.parts = {name: smoothed(part, width) for name, part in self.parts.items()}
        return smooth

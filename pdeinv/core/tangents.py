"""A prior whose transforms are replaced by their tangents, so that it is linear in its latents."""

from pdeinv.core.adapter import Adapter
from pdeinv.core.arrays import Array, Theta


def tangent(prior: Adapter, noise: Array, theta: Theta) -> Adapter:
    """That of the prior's `_tangent` at this point, or the prior's own if it has no transform."""
    return Adapter(prior.part._tangent(noise, theta)) if prior.offers("_tangent") else prior

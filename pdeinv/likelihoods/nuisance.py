"""Effects on the data that a model leaves out, integrated out of a Gaussian likelihood."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, finite_array
from pdeinv.core.errors import InputError

_WIDEST = 1e6


class Nuisance:
    """Adds NNᵀ to a covariance Γ. Its arrays cover the observed data alone.

    Args:
        given: N, or its groups of columns by name.
        weighted: Multiplies columns by Γ⁻¹.

    Attributes:
        names: Of each effect that changes any datum.
        effects: Their columns of N, the missing data included.
        variances: What the effects add to each datum's variance, the missing ones included.
        discount: W, such that (Γ + NNᵀ)⁻¹ = Γ⁻¹ − WᵀW (Woodbury's identity).
    """

    def __init__(self, given: Any, observed: Any, weighted: Callable[[Array], Array]) -> None:
        groups = given if isinstance(given, Mapping) else {"nuisance": given}
        blocks, names = [np.zeros((len(observed), 0))], []
        for name, block in groups.items():
            if np.ndim(block) not in (1, 2) or len(block) != len(observed):
                raise InputError(
                    f"nuisance must have a row for each of the {len(observed)} data and a column "
                    f"for each effect, not the shape {np.shape(block)}."
                )
            blocks.append(np.column_stack([block]))
            count = blocks[-1].shape[1]
            names += [f"{name}, column {i + 1}" if count > 1 else str(name) for i in range(count)]
        effects = finite_array("nuisance", np.where(observed[:, None], np.hstack(blocks), 0.0))
        self.names = [name for name, used in zip(names, effects.any(axis=0), strict=True) if used]
        self.effects = effects = effects[:, effects.any(axis=0)]
        self.variances, products = (effects**2).sum(axis=1), weighted(effects)
        strengths, self._directions = np.linalg.eigh(effects.T @ products)
        if strengths.max(initial=0.0) > _WIDEST**2:
            raise InputError(
                f"nuisance is over {_WIDEST:g} times the noise, too much for rounding."
            )
        self._roots, self._effects = np.sqrt(1 + strengths.clip(min=0)), effects[observed]
        self.discount = (self._directions / self._roots).T @ products[observed].T

    def explain(self, residual: Array) -> tuple[Array, Array]:
        """The likeliest size of each effect, and what to remove so that the rest has covariance Γ.

        That is less than the effects' whole share, whose removal would leave too little.
        """
        parts = self.discount @ residual
        sizes = self._directions @ (parts / self._roots)
        return sizes, self._effects @ (self._directions @ (parts / (1 + self._roots)))

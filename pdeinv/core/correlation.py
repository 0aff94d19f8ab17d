"""Whether a prior's correlation length suits its mesh and its domain."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Theta
from pdeinv.core.wording import near_text, rounded

_MOST_UNRESOLVED = 0.1  # of the domain
# A boundary always changes the variance near it: these are the factors on sigma that go too far.
_LEAST_SD, _MOST_SD = 0.4, 1.9
_MOST_DIAMETERS = 2.0
_UNITS = "Check that tau is an inverse length in the mesh's units"


class Correlation(NamedTuple):
    """A Matérn correlation and the room that it has, as plain data. Any stretch is undone.

    Attributes:
        tau, nu: Numbers, or the names of hyperparameters.
        sizes, shares: The sizes of the cells, and the share of the domain that has each.
        coarsest: Where the largest cell is; empty if a series and not the mesh sets the size.
        sides: Of a box like the domain.
        boundary: The prior's condition there, if it has one.
    """

    tau: float | str
    nu: float | str
    sizes: list[float]
    shares: list[float]
    coarsest: list[float]
    sides: list[float]
    boundary: str | None

    def doubts(self, theta: Theta) -> Iterator[str]:
        """What is wrong with the length at these values of the hyperparameters."""
        tau, nu = (theta[x] if isinstance(x, str) else x for x in (self.tau, self.nu))
        length = math.sqrt(8 * nu) / tau
        subject = f"The prior's correlation length, {length:.3g} for tau = {tau:.3g},"
        share = float(np.dot(np.array(self.sizes) > length, self.shares))
        if share > _MOST_UNRESOLVED:
            yield f"{subject} {self._unresolved(share, min(self.sizes) > length)}"
            return
        factor, box = self.sd_factor(tau, nu), " by ".join(f"{side:.3g}" for side in self.sides)
        if not _LEAST_SD < factor < _MOST_SD:
            yield (
                f"{subject} is too long for the domain, which is about {box}: its boundary makes "
                f"the standard deviation {rounded(factor)} times sigma. {_UNITS}. If so, raise it, "
                "or give the prior a larger domain or a Robin boundary."
            )
        elif length > _MOST_DIAMETERS * math.hypot(*self.sides):
            yield (
                f"{subject} is too long for the domain, which is about {box}: the field can hardly "
                f"vary from place to place. {_UNITS}. If so, raise it, or infer one number instead."
            )

    def _unresolved(self, share: float, everywhere: bool) -> str:
        largest = rounded(max(self.sizes))
        if not self.coarsest:
            return (
                f"is shorter than the finest detail of its series, {largest}. So it varies less "
                f"than sigma says. {_UNITS}. If so, lower it, or use more modes."
            )
        found = (
            f"is shorter than the cells in {share:.0%} of the domain; they reach {largest} near "
            f"{near_text(self.coarsest)}. The mesh cannot resolve the field there, and its "
            "standard deviation can be far below sigma, before any data."
        )
        if everywhere:
            return f"{found} {_UNITS}. If so, lower it or refine the mesh."
        return (
            f"{found} Refine those cells, or read the uncertainty from the map of the posterior's "
            "standard deviation relative to the prior's (relative_sd)."
        )

    def sd_factor(self, tau: float, nu: float) -> float:
        """The root mean square of the prior's standard deviation over the box, in sigmas.

        The variance is the heat kernel's diagonal, averaged over a time that is Gamma(ν, τ²).
        On a box that diagonal is a product over the axes, of sums over mirror images.
        """
        if self.boundary not in ("neumann", "dirichlet"):
            return 1.0
        logs = np.linspace(-12 - 12 / nu, math.log(nu + 40 * math.sqrt(nu) + 40), 2000)
        weights = np.exp(nu * logs - np.exp(logs) - math.lgamma(nu))
        factors, sign = np.ones_like(logs), 1 if self.boundary == "neumann" else -1
        for side in self.sides:
            reach = np.sqrt(np.pi * np.exp(logs.clip(min=-100))) / (tau * side)
            # Each sum converges at once where it is used: images at short times, modes at long.
            images = 1 + 2 * np.exp(-np.pi / reach**2)
            modes = reach * (1 + 2 * np.exp(-np.pi * reach**2))
            factors *= np.where(reach < 1, images, modes) + sign * reach
        return math.sqrt(max(float(weights @ factors / weights.sum()), 0.0))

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


class Correlation(NamedTuple):
    """A Matérn correlation and the room that it has, as plain data. Any stretch is undone.

    Attributes:
        scale, nu: Numbers, or the names of hyperparameters.
        sizes, shares: The sizes of the cells, and the share of the domain that has each.
        coarsest: Where the largest cell is; empty if a series and not the mesh sets the size.
        sides: Of a box like the domain.
        boundary: The prior's condition there, if it has one.
        word: Whether the `scale` is "tau" or the "length".
        window: On a padded mesh, the sides of its fine part. `sizes` are then of that alone.
    """

    scale: float | str
    nu: float | str
    sizes: list[float]
    shares: list[float]
    coarsest: list[float]
    sides: list[float]
    boundary: str | None
    word: str = "tau"
    window: list[float] | None = None

    def doubts(self, theta: Theta) -> Iterator[str]:
        """What is wrong with the length at these values of the hyperparameters."""
        scale, nu = (theta[x] if isinstance(x, str) else x for x in (self.scale, self.nu))
        other = math.sqrt(8 * nu) / scale
        tau, length = (scale, other) if self.word == "tau" else (other, scale)
        given = f" for tau = {tau:.3g}" if self.word == "tau" else ""
        subject = f"The prior's correlation length, {length:.3g}{given},"
        share = float(np.dot(np.array(self.sizes) > length, self.shares))
        if share > _MOST_UNRESOLVED:
            yield f"{subject} {self._unresolved(share, min(self.sizes) > length)}"
            return
        factor, remedy = self.sd_factor(tau, nu), self._remedy(longer=False)
        if not _LEAST_SD < factor < _MOST_SD:
            yield (
                f"{subject} is too long for the domain, which is about {_box(self.sides)}: its "
                f"boundary makes the standard deviation {rounded(factor)} times sigma. {remedy}, "
                "or give the prior a larger domain or a Robin boundary."
            )
        elif length > _MOST_DIAMETERS * math.hypot(*(sides := self.window or self.sides)):
            yield (
                f"{subject} is too long for {self._place}, which is about {_box(sides)}: the field "
                f"can hardly vary from place to place. {remedy}, or infer one number instead."
            )

    @property
    def _place(self) -> str:
        return "the area of the sensors" if self.window else "the domain"

    def _remedy(self, longer: bool) -> str:
        what = "tau is an inverse length" if self.word == "tau" else "length is"
        verb = "lower" if longer == (self.word == "tau") else "raise"
        return f"Check that {what} in the mesh's units. If so, {verb} it"

    def _unresolved(self, share: float, everywhere: bool) -> str:
        largest, remedy = rounded(max(self.sizes)), self._remedy(longer=True)
        if not self.coarsest:
            return (
                f"is shorter than the finest detail of its series, {largest}. So it varies less "
                f"than sigma says. {remedy}, or use more modes."
            )
        found = (
            f"is shorter than the cells in {share:.0%} of {self._place}; they reach {largest} "
            f"near {near_text(self.coarsest)}. The mesh cannot resolve the field there, and its "
            "standard deviation can be far below sigma, before any data."
        )
        if everywhere:
            return f"{found} {remedy} or refine the mesh."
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


def _box(sides: list[float]) -> str:
    return " by ".join(f"{side:.3g}" for side in sides)

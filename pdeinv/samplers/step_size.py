"""Adapting one Gibbs block's step size to its own acceptance rate."""

import math
from dataclasses import dataclass

_SMALLEST = 1e-8


@dataclass
class StepSize:
    """Robbins–Monro updates of the logarithm, ending in its average over the last stretch."""

    value: float
    target: float
    largest: float
    adapts: bool = True
    updates: int = 0
    log_sum: float = 0.0
    averaged: int = 0

    def update(self, probability: float, average: bool) -> None:
        self.updates += self.adapts
        # Rounded, so that rounding errors, which differ with the ranks, do not feed back.
        excess = round(16 * probability) / 16 - self.target
        self.scale(math.exp(2 * excess / (self.updates + 1) ** 0.6), average)

    def scale(self, factor: float, average: bool) -> None:
        if not self.adapts:
            return
        self.value = min(max(self.value * factor, _SMALLEST), self.largest)
        if average:
            self.log_sum += math.log(self.value)
            self.averaged += 1

    def restart(self) -> None:
        """Adapt quickly again, as the target has changed."""
        self.updates = min(self.updates, 25)

    def settle(self) -> None:
        if self.averaged:
            self.value = min(math.exp(self.log_sum / self.averaged), self.largest)

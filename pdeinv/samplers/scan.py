"""A search along each hyperparameter's prior for the region that holds the most probability.

A level set can fit its data with a few large bodies or with many specks, and a chain never
crosses from one length scale to the other. Annealing does not help, as it favours the specks. So
a spring drags the chain through the hyperparameter's range, and its mean force, integrated, is
the free energy: minus the logarithm of the hyperparameter's posterior density.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array
from pdeinv.parallel.noise import NoiseLayout

SLACK = 0.15  # the spring's standard deviation, in normal scores
_SPACING, _EACH_WAY = 0.5, 7
# The scores at which the spring is anchored: twice at the median, to arrive, then up, then down.
STATIONS = tuple(
    _SPACING * k for k in [0, 0, *range(1, _EACH_WAY + 1), *range(-1, -_EACH_WAY - 1, -1)]
)


@dataclass
class Scan:
    """The scan of one hyperparameter so far.

    Attributes:
        profile: The mean score, the mean force and the free energy at each station.
        middle, best: The chain's noise at the median, and at the lowest free energy.
    """

    middle: Array
    best: Array
    profile: list[list[float]] = field(default_factory=list)

    def record(self, station: int, score: float, noise: Array) -> Array:
        """Take in the mean score at a station. Returns the noise from which to go on."""
        force = (STATIONS[station] - score) / SLACK**2
        if station <= 1:
            self.middle, self.best, self.profile = noise, noise, [[score, force, 0.0]]
            return noise
        score_before, force_before, energy = self.profile[0 if station == _EACH_WAY + 2 else -1]
        energy += (force + force_before) / 2 * (score - score_before)
        if energy < min(entry[2] for entry in self.profile):
            self.best = noise
        self.profile.append([score, force, energy])
        if station == len(STATIONS) - 1:
            return self.best
        return self.middle if station == _EACH_WAY + 1 else noise

    def save(self, stored: ArrayStore, layout: NoiseLayout) -> None:
        stored.put("sampler.scan_middle", self.middle, layout.space)
        stored.put("sampler.scan_best", self.best, layout.space)
        stored.notes["scan"] = self.profile

    @classmethod
    def restore(cls, stored: ArrayStore, layout: NoiseLayout) -> Scan:
        middle, best = (
            stored.scattered(f"sampler.scan_{k}", layout.space) for k in ("middle", "best")
        )
        return cls(middle, best, stored.notes["scan"])

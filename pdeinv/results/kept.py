"""The whole draws that a run has kept, as plain data."""

from __future__ import annotations

import os
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import DamagedFileError


class NoiseOnDisk(NamedTuple):
    """Where a draw's white noise lies. The checksum also tells if another run has replaced it."""

    path: Path
    offset: int
    size: int
    checksum: int

    def read(self) -> bytes | None:
        """None if it is gone or damaged."""
        try:
            file = os.open(self.path, os.O_RDONLY)  # a file object would cost more than the reading
            try:
                content = os.pread(file, self.size, self.offset)
            finally:
                os.close(file)
        except OSError:
            return None
        return content if (len(content), zlib.crc32(content)) == self[2:] else None


class KeptDraw(NamedTuple):
    theta: Mapping[str, float]
    predicted: Array
    noise: bytes | NoiseOnDisk


@dataclass(eq=False, repr=False)
class KeptDraws:
    """Evenly thinned draws, ordered by chain and then by draw, and equally many for each chain.

    Attributes:
        chain, draw: Each one's place in the traces: `run.traces[name][kept.chain, kept.draw]`.
        theta: The values of each hyperparameter, by name.
        predicted: The predicted data, with a row for each draw.
    """

    chain: IntArray = field(default_factory=lambda: np.zeros(0, int))
    draw: IntArray = field(default_factory=lambda: np.zeros(0, int))
    theta: dict[str, Array] = field(default_factory=dict)
    predicted: Array = field(default_factory=lambda: np.zeros((0, 0)))
    _noise: Sequence[bytes | NoiseOnDisk] = ()
    _over_budget: bool = False

    @classmethod
    def common(cls, chains: Sequence[Mapping[int, KeptDraw]]) -> KeptDraws:
        """Those that all chains have, from each chain's by their place in its trace."""
        places = [(chain, draw) for chain, own in enumerate(chains) for draw in sorted(own)]
        if not (draws := [chains[chain][draw] for chain, draw in places]):
            return cls()
        chain, draw = np.array(places).T
        theta = {name: np.array([each.theta[name] for each in draws]) for name in draws[0].theta}
        predicted, noise = np.array([d.predicted for d in draws]), [d.noise for d in draws]
        return cls(chain, draw, theta, predicted, noise)._balanced(np.arange(len(draws)))

    def _balanced(self, rows: IntArray) -> KeptDraws:
        """A chain that has lost nearly all is left out, or the others would lose theirs too."""
        counts = Counter(self.chain[rows].tolist())
        chains = [chain for chain, count in counts.items() if 5 * count >= max(counts.values())]
        rows = rows[np.isin(self.chain[rows], chains)]
        rows = rows[np.bincount(self.draw[rows])[self.draw[rows]] == len(chains)]
        if len(rows) == len(self):
            return self
        theta = {name: values[rows] for name, values in self.theta.items()}
        noise = [self._noise[row] for row in rows]
        return KeptDraws(self.chain[rows], self.draw[rows], theta, self.predicted[rows], noise)

    def _readable(self) -> KeptDraws:
        """Without those whose white noise is lost, which only reading it shows."""
        whole = [isinstance(noise, bytes) or noise.read() is not None for noise in self._noise]
        return self._balanced(np.flatnonzero(whole))

    def __len__(self) -> int:
        return len(self.draw)

    def __repr__(self) -> str:
        return f"<{len(self):,} kept draws from {self.chains} chain{'s' * (self.chains != 1)}>"

    @property
    def chains(self) -> int:
        """How many chains they come from."""
        return len(np.unique(self.chain))

    def theta_at(self, index: int) -> dict[str, float]:
        """The hyperparameters' values in the draw at this place, by name."""
        return {name: float(values[index]) for name, values in self.theta.items()}

    def white_noise(self, index: int) -> Array:
        """All of ξ for the draw at this place, in natural order. It is read from the folder."""
        noise = self._noise[index]
        if isinstance(noise, NoiseOnDisk):
            if (content := noise.read()) is None:
                raise DamagedFileError(
                    f"Kept draw {index} cannot be read from {noise.path}. If the run has been "
                    "extended, replaced or moved since, load it again. If not, the file is damaged."
                )
            noise = content
        return np.frombuffer(noise, "<f8").astype(float)

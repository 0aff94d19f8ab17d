"""Counter-based random numbers: the same values on any number of ranks, with no state to save."""

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.parallel.noise import NoiseLayout

# Changing this, or the meaning of the counter, changes the draws of every seed.
_CHUNK = 4096
# Streams that stand in for a chain's number. No chain has these, so none starts at a synthetic
# truth that was drawn with its seed. A chain adds its own number to `FIT_RECORDS`.
PRIOR_CHECKS, FIT_RECORDS, DISTANT_STARTS, PRIOR_DRAWS = 2**60, 2**61, 2**62, 2**63


class RandomStream:
    """Philox numbers keyed by seed and chain, counted by step, request and fixed-size chunk.

    All ranks of a chain make the same requests in the same order.
    """

    def __init__(self, seed: int, chain: int = 0) -> None:
        self._bits = np.random.Philox(key=np.array([seed, chain], dtype=np.uint64))
        self._generator = np.random.Generator(self._bits)
        self._state = self._bits.state
        self.seek(0)

    def seek(self, step: int, aside: bool = False) -> None:
        """Go to a step's numbers or, `aside`, to others for what happens after that step."""
        self._step, self._request = step, 2**62 * aside

    def _chunk(self, number: int) -> np.random.Generator:
        self._state["state"]["counter"][:] = 0, number, self._request, self._step
        self._bits.state = self._state
        return self._generator

    def shared(self) -> np.random.Generator:
        """A generator that gives all ranks the same numbers; valid until the next request."""
        self._request += 1
        return self._chunk(0)

    def white_noise(self, layout: NoiseLayout, block: str | None = None) -> Array:
        """This rank's part of a draw from N(0, I), for one Gibbs block or for all."""
        segments = [s for s in layout.segments if block in (None, s.block)]
        noise = np.empty(sum(len(segment.owned) for segment in segments))
        filled = 0
        for segment in segments:
            self._request += 1
            position, stop = segment.owned.start, segment.owned.stop
            while position < stop:
                chunk, skipped = divmod(position, _CHUNK)
                count = min(_CHUNK - skipped, stop - position)
                generator = self._chunk(chunk)
                if skipped:
                    generator.standard_normal(skipped)
                generator.standard_normal(out=noise[filled : filled + count])
                position, filled = position + count, filled + count
        return noise

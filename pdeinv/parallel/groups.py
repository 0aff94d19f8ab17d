"""Groups of ranks that each run their own chains, and keep in touch without waiting."""

import time
from typing import Any, Self

import numpy as np

from pdeinv.parallel.backend import MPI


class Groups:
    """The first rank of each group takes part in rounds of a sum that never blocks.

    Attributes:
        count, index: The number of groups, and which one this rank is in.
    """

    def __init__(self, world: MPI.Intracomm, group: MPI.Intracomm) -> None:
        self.world, self.group = world, group
        self.is_leader = group.rank == 0
        self._leaders: Any = world.Split(0 if self.is_leader else MPI.UNDEFINED, world.rank)
        place = (self._leaders.size, self._leaders.rank) if self.is_leader else None
        self.count, self.index = group.bcast(place)
        self._request: MPI.Request | None = None
        self._sent, self._sums = np.zeros(2), np.zeros(2)  # who wants to stop; who is at work
        self._stop = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self.is_leader and self._request is None:
            self._leaders.Free()

    def _round(self, stop: bool, working: bool) -> bool:
        """Take the next round's result if it is in. Returns whether any group is still at work."""
        if self._request is not None:
            if not self._request.Test():
                return True
            self._request = None
            self._stop |= bool(self._sums[0])
            if not self._sums[1]:
                return False
        self._sent[:] = stop, working
        self._request = self._leaders.Iallreduce(self._sent, self._sums)
        return True

    def anyone_stops(self, stop: bool) -> bool:
        """On a group's first rank: whether this group wants to stop, or has heard that one does."""
        if self.is_leader and self.count > 1:
            self._round(stop, True)
        return stop or self._stop

    def wait_for_all(self, stop: Any) -> None:
        """Idle until no group is at work, passing on `stop()` meanwhile."""
        while self.is_leader and self.count > 1 and self._round(stop(), False):
            time.sleep(0.002)

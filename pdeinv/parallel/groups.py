"""Groups of ranks that each run their own chains, and keep in touch without waiting."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from pdeinv.parallel.backend import MPI
from pdeinv.parallel.failure import all_or_abort, together

_IDLE_SECONDS = 0.005


class Groups:
    """The first rank of each group takes part in rounds of a sum that never blocks.

    Attributes:
        count, index: The number of groups, and which one this rank is in.
    """

    def __init__(self, world: MPI.Intracomm, group: MPI.Intracomm) -> None:
        self.world, self.group = world, group
        self._is_leader = group.rank == 0
        self._leaders: Any = world.Split(0 if self._is_leader else MPI.UNDEFINED, world.rank)
        self._spare = group.Dup()  # the group's own may be stuck in a collective when a rank fails
        place = (self._leaders.size, self._leaders.rank) if self._is_leader else None
        self.count, self.index = group.bcast(place)
        self._request: MPI.Request | None = None
        self._sent, self._sums = np.zeros(2), np.zeros(2)  # who wants to stop; who is at work
        self._stop = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._spare.Free()
        if self._is_leader and self._request is None:
            self._leaders.Free()

    @contextmanager
    def failing_together(self, stop: Callable[[], bool] = bool) -> Iterator[None]:
        """If the block fails in one group, the others are told to stop and raise the same error.

        The block may communicate within the group. A group that has left it idles until all have,
        and passes on `stop()` meanwhile.
        """
        failure: Exception | None = None
        try:
            with all_or_abort(self._spare):
                yield
        except Exception as error:
            failure = error
        while self.count > 1:
            stops = any(self.group.allgather(failure is not None or stop()))
            if not self.group.bcast(self._is_leader and self._round(stops, working=False)):
                break
            time.sleep(_IDLE_SECONDS)
        with together(self.world):
            if failure is not None:
                raise failure

    def anyone_stops(self, stop: bool) -> bool:
        """Whether this rank wants to stop or, as a group's first, has heard that a group does."""
        if self._is_leader and self.count > 1:
            self._round(stop, working=True)
        return stop or self._stop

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

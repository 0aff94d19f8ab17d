"""Where the values of a distributed field live."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pdeinv.arrays import Array, IntArray
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.ranks import owned_range, sum_over

if TYPE_CHECKING:
    from pdeinv.fem.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Space:
    """The nodes of a mesh, its cells, or a plain list of entries, split over the ranks.

    A field is an array with a row for each entry that this rank owns.

    Attributes:
        size: The number of entries on all ranks.
        natural: The number of each owned entry in an order that no partition affects.
        points: The coordinates of the owned entries, where they have any.
    """

    comm: MPI.Intracomm
    size: int
    natural: IntArray
    location: Literal["nodes", "cells", "entries"] = "entries"
    points: Array | None = None
    mesh: Mesh | None = None

    @classmethod
    def entries(cls, comm: MPI.Intracomm, size: int, points: Array | None = None) -> Space:
        """`size` entries without a mesh, in contiguous blocks. `points` lists all of them."""
        owned = np.array(owned_range(comm, size), dtype=np.int64)
        return cls(comm, size, owned, points=None if points is None else points[owned])

    @property
    def local_size(self) -> int:
        return len(self.natural)

    def whole(self, values: Array) -> Array:
        """All ranks' values in natural order, on every rank."""
        result = np.zeros((self.size, *values.shape[1:]))
        result[self.natural] = values
        return sum_over(self.comm, result)

    def gather(self, values: Any) -> Any:
        """All ranks' values in natural order on the first rank, and None on the others."""
        pieces = self.comm.gather((self.natural, values)) if self.comm.size > 1 else None
        if self.comm.rank > 0:
            return None
        result = np.empty((self.size, *values.shape[1:]), dtype=values.dtype)
        for natural, piece in pieces or [(self.natural, values)]:
            result[natural] = piece
        return result

    def scatter(self, whole: Any) -> Any:
        """This rank's rows of an array that the first rank holds in natural order."""
        if self.comm.size == 1:
            return whole[self.natural]
        wanted = self.comm.gather(self.natural)
        return self.comm.scatter(wanted and [whole[natural] for natural in wanted])

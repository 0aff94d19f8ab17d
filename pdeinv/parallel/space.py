"""Where the values of a distributed field live."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pdeinv.core.arrays import Array, IntArray, finite_array
from pdeinv.core.errors import InputError
from pdeinv.parallel.backend import MPI
from pdeinv.parallel.messages import unlimited
from pdeinv.parallel.ranks import first_number, owned_range, sum_over
from pdeinv.parallel.sparse import PointMap

_FEW_NUMBERS = 2**16  # plain messages are quicker for fewer, and a prior may send them at each step


@dataclass(frozen=True, eq=False)
class Space:
    """The nodes of a mesh, its cells, or a plain list of entries, split over the ranks.

    A field is an array with a row for each entry that this rank owns.

    Attributes:
        size: The number of entries on all ranks.
        natural: The number of each owned entry in an order that no partition affects.
        points: The coordinates of the owned entries, where they have any.
        mesh: The `Mesh` whose nodes or cells they are, if any.
    """

    comm: MPI.Intracomm
    size: int
    natural: IntArray
    location: Literal["nodes", "cells", "entries"] = "entries"
    points: Array | None = None
    mesh: Any = None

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

    def _comm_for(self, row_shape: tuple[int, ...]) -> Any:
        few = self.size * max(math.prod(row_shape), 1) < _FEW_NUMBERS
        return self.comm if few else unlimited(self.comm)

    def gather(self, values: Any) -> Any:
        """All ranks' values in natural order on the first rank, and None on the others."""
        own = self.natural, values
        pieces = self._comm_for(values.shape[1:]).gather(own) if self.comm.size > 1 else [own]
        if self.comm.rank > 0:
            return None
        result = np.empty((self.size, *values.shape[1:]), dtype=values.dtype)
        for natural, piece in pieces:
            result[natural] = piece
        return result

    def scatter(self, whole: Any) -> Any:
        """This rank's rows of an array that the first rank holds in natural order."""
        if self.comm.size == 1:
            return whole[self.natural]
        wanted = self._comm_for(()).gather(self.natural)
        pieces = wanted and [whole[natural] for natural in wanted]
        # Only the first rank knows the size, so None tells the others that large pieces follow.
        large = wanted and whole.size >= _FEW_NUMBERS
        own = self.comm.scatter([None] * self.comm.size if large else pieces)
        return unlimited(self.comm).scatter(pieces) if own is None else own

    def columns(self) -> IntArray:
        """For each entry in natural order, its column in a `SparseMap` that acts on this space."""
        first = first_number(self.comm, self.local_size)
        return self.whole(first + np.arange(self.local_size, dtype=float)).astype(np.int64)

    def point_map(self, points: Any, name: str = "Point") -> PointMap:
        """The map from a field to its values at `points`.

        Args:
            points: Rows of coordinates or, without a mesh, entries' numbers.
            name: What an error calls one of them.
        """
        if self.mesh is not None:
            location, columns, weights = self.mesh.stencils(self, points, name)
            count, owned = location.total, location.owned
        else:
            entries = finite_array(f"{name} numbers", points, ndim=1)
            if ((entries < 0) | (entries >= self.size) | (entries % 1 != 0)).any():
                raise InputError(f"{name} numbers must be whole, from 0 to {self.size - 1}.")
            count, owned = len(entries), Space.entries(self.comm, len(entries)).natural
            columns = self.columns()[entries.astype(int)[owned]][:, None]
            weights = np.ones(columns.shape)
        return PointMap(self.comm, self.local_size, count, owned, columns, weights)

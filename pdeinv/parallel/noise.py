"""The white noise ξ: a PETSc Vec in natural order, in contiguous blocks across the ranks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError
from pdeinv.parallel.backend import MPI, PETSc
from pdeinv.parallel.ranks import owned_range, total
from pdeinv.parallel.space import Space

FIELD = "field"


class Segment(NamedTuple):
    """The noise of one simple prior."""

    block: str
    start: int  # in the natural order of the whole noise
    owned: range  # within the segment
    local: slice  # within this rank's array


class NoiseLayout:
    """How ξ is split over the ranks, and into Gibbs blocks.

    Priors and kernels compute on this rank's part of the Vec, as a NumPy array.

    Args:
        sizes: The number of entries, or a (block, size) pair for each segment. Segments with
            the same block name move together.
    """

    def __init__(self, comm: MPI.Intracomm, sizes: int | Iterable[tuple[str, int]]) -> None:
        self.comm = comm
        self.sizes = list(sizes) if isinstance(sizes, Iterable) else [(FIELD, int(sizes))]
        self.segments: list[Segment] = []
        self.size = self.local_size = 0
        for block, size in self.sizes:
            owned = owned_range(comm, size)
            local = slice(self.local_size, self.local_size + len(owned))
            self.segments.append(Segment(block, self.size, owned, local))
            self.size += size
            self.local_size = local.stop
        self.blocks = tuple(dict.fromkeys(block for block, _ in self.sizes))

    @classmethod
    def join(cls, parts: Sequence[tuple[str, NoiseLayout]]) -> NoiseLayout:
        """The noise of a composite prior. A part's name, unless empty, renames its blocks."""
        sizes = [
            ((name if block == FIELD else f"{name}_{block}") if name else block, size)
            for name, layout in parts
            for block, size in layout.sizes
        ]
        return cls(parts[0][1].comm, sizes)

    @staticmethod
    def split(noise: Array, parts: Sequence[NoiseLayout]) -> list[Array]:
        """Views of joined noise, one for each part."""
        return np.split(noise, list(accumulate(part.local_size for part in parts[:-1])))

    def index(self, block: str | None) -> slice | IntArray:
        """Where a Gibbs block lies in this rank's array; None stands for all of them."""
        if block is None or len(self.blocks) == 1:
            return slice(None)
        return np.r_[tuple(segment.local for segment in self.segments if segment.block == block)]

    @cached_property
    def space(self) -> Space:
        natural = [s.start + np.array(s.owned, dtype=np.int64) for s in self.segments]
        return Space(self.comm, self.size, np.concatenate(natural))

    def dot(self, left: Array, right: Array) -> float:
        return total(self.comm, float(left @ right))

    def vec(self, noise: Array) -> PETSc.Vec:
        """The distributed Vec that shares its memory with `noise`."""
        return PETSc.Vec().createWithArray(noise, (self.local_size, self.size), comm=self.comm)

    def local(self, noise: Any) -> Array:
        """This rank's part of a Vec, or of an array that holds the whole noise."""
        is_vec = isinstance(noise, PETSc.Vec)
        shape = (noise.getSize(),) if is_vec else np.shape(noise)
        if shape != (self.size,):
            raise InputError(f"The white noise has {self.size} entries, not shape {shape}.")
        return noise.array_r.copy() if is_vec else np.asarray(noise, float)[self.space.natural]

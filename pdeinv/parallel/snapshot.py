"""Distributed state in a form that no partition affects."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pdeinv.parallel.backend import MPI
    from pdeinv.parallel.space import Space


@dataclass
class Snapshot:
    """Whole arrays in natural order on the first rank, and notes for JSON on every rank."""

    comm: MPI.Intracomm
    arrays: dict[str, Any] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)

    def put(self, name: str, values: Any, space: Space | None = None) -> None:
        """Keep this rank's rows on `space` or, without one, an array that all ranks hold."""
        whole = np.array(values) if space is None else space.gather(np.asarray(values))
        if self.comm.rank == 0:
            self.arrays[name] = whole

    def get(self, name: str, space: Space | None = None) -> Any:
        whole = self.arrays[name] if self.comm.rank == 0 else None
        return self.comm.bcast(whole) if space is None else space.scatter(whole)

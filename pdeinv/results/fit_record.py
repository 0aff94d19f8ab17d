"""What a run keeps in order to judge its model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array
from pdeinv.core.correlation import Correlation
from pdeinv.core.data_notes import DataNotes
from pdeinv.results.moments import Running, Spread

ENERGY, PRIOR, LOG_NOISE = "energy", "prior_", "log_noise_sd"
_KEY = "fit_sums"  # in a checkpoint's notes


@dataclass
class FitRecord:
    """A run of an earlier release has none of it, and is judged by its predictions alone.

    Attributes:
        spreads: Over the draws: each member of the likelihood's `Residuals`, the `ENERGY` ‖ξ‖²,
            `LOG_NOISE`, and `PRIOR` with a latent field's name, for prior draws at the same θ.
        noise_size: The number of entries of ξ.
        noise_levels: The hyperparameters that the size of the noise depends on.
        noise_growth: If there are any, the run's `noise_sd` over that at their priors' medians.
        model_doubts: What the model itself doubted at most of the draws.
    """

    spreads: dict[str, Spread] = field(default_factory=dict)
    notes: DataNotes = field(default_factory=DataNotes)
    correlations: list[Correlation] = field(default_factory=list)
    noise_size: int = 0
    noise_levels: list[str] = field(default_factory=list)
    noise_growth: Array | None = None
    model_doubts: list[str] = field(default_factory=list)


def save_sums(stored: ArrayStore, sums: Mapping[str, Running], spaces: Mapping[str, Any]) -> None:
    """Those named in `spaces` have a row for each of this rank's entries; the others are whole."""
    stored.notes[_KEY] = {name: running.count for name, running in sums.items()}
    for name, running in sums.items():
        stored.put(f"fit.{name}.mean", running.mean, spaces.get(name))
        stored.put(f"fit.{name}.squares", running.squares, spaces.get(name))


def restore_sums(stored: ArrayStore, get: Callable[[str, str], Any]) -> dict[str, Running]:
    """`get` takes the name of a sum and that of one of its stored arrays."""
    sums = {}
    for name, count in stored.notes.get(_KEY, {}).items():
        sums[name] = running = Running(())
        running.mean, running.squares = (
            get(name, f"fit.{name}.{key}").copy() for key in ("mean", "squares")
        )
        running.count = count
    return sums

"""What a run of the Laplace approximation keeps in order to say how far off it is."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array

NOTES, LOG_RATIOS = "laplace", "laplace.log_ratios"  # in a checkpoint


class LaplaceRecord(NamedTuple):
    """The importance ratios, and how the fit went.

    Attributes:
        log_ratios: For each (chain, draw), ln of the posterior's density over the approximation's,
            up to a constant. It is −∞ where the solve failed.
        rank, rank_cut: How many directions the data narrow, and whether there were more.
        peak_found: Whether the search for the field and the hyperparameters converged.
        values_cut: Whether probable values of discrete hyperparameters were left untried.
        smoothed: Whether it was fitted to a smoother copy of a level set.
        peak_residual: The root mean square whitened residual of the best fit, if known.
        fit_solves: The solves of all kinds that the fit took.
    """

    log_ratios: Array
    rank: int
    rank_cut: bool
    peak_found: bool
    values_cut: bool
    smoothed: bool
    peak_residual: float | None
    fit_solves: int

    @classmethod
    def pooled(cls, checkpoints: Sequence[ArrayStore], draws: int) -> Self | None:
        """Of the first `draws` of each chain; None for a run of any other sampler."""
        if NOTES not in checkpoints[0].notes:
            return None
        ratios = np.array([stored.arrays[LOG_RATIOS][:draws] for stored in checkpoints])
        return cls(ratios, **checkpoints[0].notes[NOTES])

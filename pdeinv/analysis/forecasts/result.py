"""The result of `predict`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.analysis.answers import Answer, Sources
from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.errors import InputError, writing
from pdeinv.core.wording import aligned
from pdeinv.files.suffixes import output_suffix
from pdeinv.report.geotiff import GEOTIFF, check_map, write_bands
from pdeinv.report.predictions import Layout, Maps, draw_prediction
from pdeinv.results.xdmf import write_xdmf

STATISTICS = "mean", "sd", "q05", "q50", "q95", "sd_measured", "p_exceed"
MAPS = (*GEOTIFF, ".xdmf")
_SHOWN_ROWS, _JUDGED_ROWS, _FEWEST_IN_A_CHAIN = 12, 50, 8
_TAIL = 2.1  # a normal distribution's 5% quantile has this many times the mean's standard error


@dataclass(eq=False, repr=False, kw_only=True)
class Prediction(Answer):
    """A scenario's rows over the posterior. It prints as a table.

    `plot` draws the rows with their 90% intervals, and any maps.

    Attributes:
        columns: What says where and when each row is, by the data's own headers.
        draws: The predictions without noise, as (draw, row). A draw that failed holds NaN.
        kept: Each draw's place in `run.kept`.
        mean, sd, q05, q50, q95: Of each row's true value, in `unit`.
        sd_measured: The standard deviation of a reading, with its noise; NaN if that is unknown.
        threshold, p_exceed: For each row, the level and the chance that its true value is above
            it. None unless a threshold was given.
        table: The `columns` and those statistics, as `write` stores them and pandas takes them.
        failed: The number of draws whose solve failed. The statistics are of the others.
        quantity, unit: What the rows hold, such as "drawdown" and "m"; empty if not known.
        warnings: What was assumed, and every reason to doubt the results.
    """

    columns: dict[str, Any]
    draws: Array
    kept: IntArray
    threshold: Array | None
    quantity: str
    unit: str
    warnings: list[str]
    _noise: Array
    _chain: IntArray
    _maps: Maps | None
    _layout: Layout
    _sources: Sources

    def __post_init__(self) -> None:
        solved = self.draws[~np.isnan(self.draws[:, 0])]
        self.failed: int = len(self.draws) - len(solved)
        self.mean: Array = solved.mean(axis=0)
        self.sd: Array = solved.std(axis=0, ddof=1) if len(solved) > 1 else self.mean * np.nan
        self.q05, self.q50, self.q95 = np.quantile(solved, [0.05, 0.5, 0.95], axis=0)
        self.sd_measured: Array = np.sqrt(self.sd**2 + self._noise)
        self.p_exceed: Array | None = None
        if (level := self.threshold) is not None:
            self.p_exceed = np.where(np.isnan(level), np.nan, (solved > level).mean(axis=0))
        found = {name: getattr(self, name) for name in STATISTICS}
        self.table = self.columns | {name: each for name, each in found.items() if each is not None}

    @property
    def maps(self) -> dict[str, Array]:
        """Arrays on the nodes of the model's mesh, such as "head_mean"; empty unless asked for."""
        return {k: band.values for k, band in self._maps.bands().items()} if self._maps else {}

    @cached_property
    def mcse(self) -> Array:
        """The Monte Carlo standard error of each row's `mean`, in `unit`."""
        return self.sd / np.sqrt(self._effective(np.arange(len(self.mean))))

    def _effective(self, rows: IntArray) -> Array:
        """How many independent draws each of these rows is worth; NaN if too few can tell."""
        from arviz_stats.base import array_stats

        chains = [np.flatnonzero(self._chain == chain) for chain in np.unique(self._chain)]
        if (length := min(map(len, chains))) < _FEWEST_IN_A_CHAIN:
            return np.full(len(rows), np.nan)
        scores = (self.draws[:, rows] - self.mean[rows]) / np.where(self.sd > 0, self.sd, 1)[rows]
        scores = np.nan_to_num(scores)[np.array([chain[:length] for chain in chains])]
        with np.errstate(all="ignore"):
            sizes = array_stats.ess(scores, chain_axis=0, draw_axis=1, method="mean")
        return np.minimum(sizes, len(self.draws)) * (1 - self.failed / len(self.draws))

    def export(
        self,
        path: str | PathLike[str],
        *,
        window: Sequence[float] | None = None,
        cell_size: float | None = None,
        crs: str | int | None = None,
    ) -> dict[str, str]:
        """Write the `maps` as a GeoTIFF (.tif) or for ParaView (.xdmf, with an .h5 beside it).

        Args:
            window, cell_size, crs: For a GeoTIFF, as in `Run.export`.

        Returns:
            What each map holds, by its name, in the file's order.
        """
        if self._maps is None:
            raise InputError("This prediction has no maps: call predict with maps=True.")
        bands, mesh = self._maps.bands(), self._maps.mesh
        if output_suffix(path := Path(path), MAPS) in GEOTIFF:
            check_map(mesh, window, cell_size, crs)
            if self._sources.admit(path):
                write_bands(bands, mesh, path, window, cell_size, crs)
        elif self._sources.admit(path):
            with writing(path):
                write_xdmf(self._maps.as_meshio(), path)
        return {name: band.meaning for name, band in bands.items()}

    def _draw(self, figure: Any) -> None:
        label = (self.quantity or "prediction") + f" ({self.unit})" * bool(self.unit)
        draw_prediction(figure, self.table, self._layout, label, self.threshold, self._maps)

    def __repr__(self) -> str:
        count, what = len(self.mean), self.quantity + f" in {self.unit}" * bool(self.unit)
        cells = [
            [name, *(_text(x, 4 if name in STATISTICS else 9) for x in column[:_SHOWN_ROWS])]
            for name, column in self.table.items()
        ]
        lines = [
            f"{count:,} prediction{'s' * (count > 1)}{f' of the {what}' * bool(self.quantity)}, "
            f"from {len(self.draws) - self.failed:,} draws"
            + f"; {self.failed:,} more failed" * bool(self.failed)
            + ":",
            *aligned(list(zip(*cells, strict=True)), ">" * len(cells)),
            *[f"... and {count - _SHOWN_ROWS:,} more rows."] * (count > _SHOWN_ROWS),
            self._precision(),
        ]
        if np.isnan(self._noise).any():
            lines.append("sd_measured is nan where the noise of a reading is not known.")
        return "\n".join(lines)

    def _precision(self) -> str:
        if not len(rows := np.flatnonzero(self.sd != 0)):
            return "No row varies from draw to draw."
        # Not the least, which among many noisy estimates is far too small.
        size = np.quantile(self._effective(rows[:: -(-len(rows) // _JUDGED_ROWS)]), 0.25)
        if np.isnan(size):
            return "The draws are too few to tell the Monte Carlo error, which is large."
        chance = f", and a chance by {0.5 / size**0.5:.2g}" * (self.threshold is not None)
        return (
            f"Monte Carlo error: the draws are worth about {size:,.0f} independent ones, so a mean "
            f"may be off by {size**-0.5:.2g} sd, q05 and q95 by {_TAIL / size**0.5:.2g} sd{chance}."
        )


def _text(cell: Any, digits: int) -> str:
    return f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell)

"""Readings in and beside wells, which are far smaller than the cells."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pdeinv.core.arrays import Array, BoolArray, IntArray
from pdeinv.core.errors import notice
from pdeinv.core.wording import point_text
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.points import locate
from pdeinv.fem.transfer import LinearMap
from pdeinv.fem.unknowns import Unknowns
from pdeinv.fem.wells import WellCorrection
from pdeinv.models.steady.experiments import Experiment
from pdeinv.parallel.ranks import sum_over

_IN_THE_WELL = 0.05  # of the cell's diameter


def screened(experiments: Sequence[Experiment]) -> tuple[Array, Array]:
    """The distinct wells with a radius, as rows (x, y, radius), and their rates by experiment."""
    rows = np.vstack([np.column_stack([e.wells, e.radii]) for e in experiments])
    rates = np.concatenate([e.rates for e in experiments])
    columns = np.arange(len(experiments)).repeat([len(e.rates) for e in experiments])
    kept = (rows[:, -1] > 0) & (rates != 0)
    wells, which = np.unique(rows[kept], axis=0, return_inverse=True)
    table = np.zeros((len(wells), len(experiments)))
    np.add.at(table, (which, columns[kept]), rates[kept])
    return wells, table


def within(wells: Array, points: Array) -> BoolArray:
    """Which points lie inside any of the `screened` wells."""
    inside = np.zeros(len(points), dtype=bool)
    for *centre, radius in wells:
        inside |= np.linalg.norm(points - centre, axis=1) < radius
    return inside


class Cones:
    """What the mesh misses of the potential at sensors near the `screened` wells."""

    def __init__(
        self, unknowns: Unknowns, wells: Array, rates: Array, sensors: Array, columns: IntArray
    ) -> None:
        near = WellCorrection(unknowns.mesh, unknowns.degree, wells[:, :-1], wells[:, -1], sensors)
        self._strengths = rates[near.well, columns[near.sensor]] * near.steady
        self._sensor, self._around, self._count = near.sensor, near.around, len(sensors)

    def at(self, values: Array) -> tuple[Array, LinearMap]:
        """The additions for a field, and their derivative in it."""
        means = self._around.apply(values)
        slopes = -self._strengths / means**2
        total: Any = partial(np.bincount, self._sensor, minlength=self._count)
        return total(self._strengths / means), LinearMap(
            lambda change: total(slopes * self._around.apply(change)),
            lambda weights: self._around.adjoint(slopes * weights[self._sensor]),
        )


def notice_bare_wells(
    mesh: Mesh, experiments: Sequence[Experiment], sensors: Array, columns: IntArray
) -> None:
    """Tell of a sensor in a running well without a radius, where the exact head is infinite."""
    for column, experiment in enumerate(experiments):
        wells = experiment.wells[(experiment.radii == 0) & (experiment.rates != 0)]
        if mesh.dim == 1 or not len(wells) or not len(own := sensors[columns == column]):
            continue
        location, reach = locate(mesh, wells), np.zeros(len(wells))
        reach[location.owned] = _IN_THE_WELL * mesh.dolfinx.h(mesh.dim, location.cells)
        gaps = np.array([np.linalg.norm(own - well, axis=1).min() for well in wells])
        if (read := gaps < sum_over(mesh.comm, reach)).any():
            remedy = "Give its well_radius, or a column radius in the table of wells"
            if mesh.coordinates.shape[1] == 3:
                remedy = "Mesh the well's wall as a boundary, and give it a flux instead"
            if mesh.comm.rank == 0:
                notice(
                    f"A sensor lies in or right beside the well at {point_text(wells[read][0])}, "
                    "which has no radius, so its prediction depends on the size of the cells. "
                    f"{remedy}; or leave that reading out."
                )
            return

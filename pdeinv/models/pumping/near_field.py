"""The part of the drawdown that arises between a well's screen and the cells about it."""

from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.fem.mesh import Mesh
from pdeinv.fem.wells import WellCorrection
from pdeinv.models.pumping.survey import Survey


class NearResponse(NamedTuple):
    """For each shift and pair, the value and its derivatives in what surrounds the pair."""

    value: Array
    transmissivity: Array
    storativity: Array
    leakance: Array
    skin: Array


class NearField:
    """Adds a `WellCorrection` and the skins to the responses that `Survey.to_readings` takes.

    Attributes:
        around: The mean of a field about each pair.
        well: Each pair's pumped well.
        to_readings: The survey's matrix, for the pairs alone.
    """

    def __init__(self, mesh: Mesh, degree: int, survey: Survey) -> None:
        pumped, points = survey.pumped, survey.points
        near = WellCorrection(mesh, degree, points[:pumped], survey.radii[:pumped], points, True)
        self.correction, self._shifts = near, survey.shifts[:, None]
        self.around, self.well = near.around, near.well
        firsts = len(points) * pumped * np.arange(len(survey.shifts))[:, None]
        self.to_readings = survey.to_readings[
            :, (firsts + near.sensor * pumped + near.well).ravel()
        ]

    def response(
        self, transmissivity: Array, storativity: Array, leakance: float, skins: Array
    ) -> NearResponse:
        """The first two are given in each cell, and the skins for each pumped well."""
        near, local = self.correction, self.around.apply(transmissivity)
        storage = self._shifts * self.around.apply(storativity) + leakance
        inverses = 1 / (storage[:, :, None] + local[:, None] * near.rates)
        terms, by_skin = near.modes * inverses, near.inside / (2 * np.pi * local)
        slopes, loss = -terms * inverses, by_skin * skins[self.well]
        by_storage = slopes.sum(axis=2)
        return NearResponse(
            terms.sum(axis=2) + loss,
            slopes @ near.rates - loss / local,
            self._shifts * by_storage,
            by_storage,
            np.broadcast_to(by_skin, by_storage.shape),
        )

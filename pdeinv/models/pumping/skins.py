"""How the data tie an unknown skin to the transmissivity at its well."""

import math
from collections.abc import Mapping

import numpy as np

from pdeinv.core.arrays import Array
from pdeinv.core.hyperparameters import Hyperparameter, Parameter
from pdeinv.core.protocols import Tie
from pdeinv.fem.wells import WellCorrection
from pdeinv.models.pumping.well_field import WellField
from pdeinv.parallel.ranks import total

_VAGUE = 1.0  # the prior's sd of a skin, above which the data say more


class SkinTies:
    """The head that is lost in a well's own cells is (skin + ln(cell/radius)) · rate/(2πT).

    The data fix that loss. So the sum in brackets goes with T at the well, over T in the field.

    Args:
        skins: Of each pumped well, in the order of `near`.
    """

    def __init__(
        self, skins: Mapping[str, Parameter], near: WellCorrection, field: WellField
    ) -> None:
        every, self._near, self._field = list(skins.values()), near, field
        self.parameters: list[Hyperparameter] = []
        self._pairs, pivots = [], []
        for pair in np.flatnonzero(near.inside & (near.sensor == near.well)):
            skin = every[near.well[pair]]
            if not isinstance(skin, Hyperparameter) or every.count(skin) > 1:
                continue
            if skin.slope(0.0) >= _VAGUE:  # never so for a discrete one
                cell = math.log(max(near.cell_over_radius[pair], 1.0))
                self.parameters.append(skin)
                self._pairs.append(pair)
                pivots.append(-(cell + skin.value(0.0)) / skin.slope(0.0))
        self._pivots = np.array(pivots)

    def at(self, transmissivity: Array) -> Tie:
        around, shares, pairs = self._near.around, self._field.shares, self._pairs
        local, comm = around.apply(transmissivity), self._field.comm

        def jacobian(change: Array) -> Array:
            mean = total(comm, float(shares @ (change / transmissivity)))
            return (around.apply(change) / local)[pairs] - mean

        def adjoint(weights: Array) -> Array:
            own = np.bincount(pairs, weights, len(local)) / local
            return around.adjoint(own) - weights.sum() * shares / transmissivity

        logs = np.log(local[pairs] / self._field.mean(transmissivity))
        return Tie(self.parameters, self._pivots, logs, jacobian, adjoint)

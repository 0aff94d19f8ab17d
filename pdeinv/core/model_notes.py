"""What a model tells of itself in its users' terms, as plain data that a run stores."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from pdeinv.core.hyperparameters import Hyperparameter

MEMBERS = (
    *("field_name", "state_name", "experiments", "units", "wells"),
    *("pumped", "tests", "storativity", "resistance", "skins", "data_names"),
)
_UNITS = {
    "transmissivity": "{length}²/{time}",
    "conductivity": "{length}/{time}",
    "resistance": "{time}",
    "time": "{time}",
    "tau": "1/{length}",
    **dict.fromkeys(("length", "head", "drawdown"), "{length}"),
}


@dataclass
class ModelNotes:
    """How results are to be named. Whatever the model does not tell is empty.

    Attributes:
        field_name, state_name: Such as "transmissivity" and "head".
        experiments: What each column of the state is called.
        units: Those of "length" and "time" that are known.
        wells: The coordinates of each, by name.
        pumped: For each pumping test, its pumped wells.
        stops: For each test that ends in recovery, when its last pump stops.
        readings: For pumping tests, the "test" and the well's "name" of each datum.
        meanings: What some hyperparameters are, by their names.
        errors: Those hyperparameters that are standard deviations of drawdowns.
    """

    field_name: str = ""
    state_name: str = ""
    experiments: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    wells: dict[str, list[float]] = field(default_factory=dict)
    pumped: dict[str, list[str]] = field(default_factory=dict)
    stops: dict[str, float] = field(default_factory=dict)
    readings: dict[str, list[str]] = field(default_factory=dict)
    meanings: dict[str, str] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)

    @classmethod
    def from_members(cls, members: Mapping[str, Any]) -> Self:
        """From a model's `MEMBERS`. One of another form is a user's own, and is passed over."""

        def entries(name: str) -> dict[str, Any]:
            found = members[name] if isinstance(members[name], Mapping) else {}
            return {str(key): value for key, value in found.items()}

        names = "field_name", "state_name"
        notes = cls(**{key: members[key] for key in names if isinstance(members[key], str)})
        if notes.state_name and isinstance(members["experiments"], list):
            notes.experiments = list(map(str, members["experiments"]))
        units = entries("units")
        notes.units = {k: units[k] for k in ("length", "time") if isinstance(units.get(k), str)}
        with suppress(TypeError, ValueError, LookupError):
            notes.wells = {k: [float(at[0]), float(at[1])] for k, at in entries("wells").items()}
        if not (notes.wells and notes.field_name):
            return notes
        with suppress(TypeError, ValueError, LookupError, AttributeError):
            notes.readings = {k: list(map(str, members["data_names"][k])) for k in ("test", "name")}
            notes.pumped = {test: list(map(str, own)) for test, own in entries("pumped").items()}
            for test, pumps in entries("tests").items():
                if all(np.ndim(steps) == 2 and steps[-1][1] == 0 for steps in pumps.values()):
                    notes.stops[test] = max(float(steps[-1][0]) for steps in pumps.values())
        skins = [(skin, f"skin of {well}") for well, skin in entries("skins").items()]
        for parameter, meaning in [
            *skins,
            *((members[k], k) for k in ("storativity", "resistance")),
        ]:
            if isinstance(parameter, Hyperparameter):
                shared = parameter.name in notes.meanings
                notes.meanings[parameter.name] = "skin" if shared else meaning
        return notes

    def unit(self, quantity: str, words: bool = False) -> str:
        """Such as "m²/d"; empty for a pure number, or where it is not known.

        Args:
            words: Whether "length" and "time" stand in for units that are not known.
        """
        stand_ins = {"length": "length", "time": "time"} if words else {}
        try:
            return _UNITS[quantity].format(**stand_ins | self.units)
        except KeyError:
            return ""

    def label(self, name: str, quantity: str | None = None) -> str:
        """For an axis, such as "time (d)"."""
        return f"{name} ({unit})" if (unit := self.unit(quantity or name)) else name

"""What a likelihood tells of its data besides their values, as plain data that a run stores."""

from dataclasses import dataclass, field
from typing import Any

from pdeinv.core.arrays import Array
from pdeinv.core.wording import near_text


@dataclass
class DataNotes:
    """How the verdict is to name and judge the data.

    Attributes:
        names: Columns of text with an entry for each datum, such as "name" and "row".
        effects: What each nuisance effect is called.
        robust: Whether the likelihood expects outliers, and gives them little weight.
        reference: Of a calibration: its figures, its "text", and its "doubt" or None.
    """

    names: dict[str, list[str]] = field(default_factory=dict)
    effects: list[str] = field(default_factory=list)
    robust: bool = False
    reference: dict[str, Any] | None = None

    def label(self, index: int, sensors: Array | None = None) -> str:
        """A datum in words, such as "B7 (row 9)"."""
        parts = {key: column[index] for key, column in self.names.items()}
        name = parts.pop("name", "")
        place = ", ".join(f"{key} {value}" for key, value in parts.items())
        place = place or f"datum {index + 1}"
        at = "" if sensors is None else f" at {near_text(sensors[index])}"
        return f"{name} ({place}){at}" if name else place + at


def own_sensors(sensors: Array | None, count: int) -> Array | None:
    """The sensors, if each of `count` data has one."""
    return sensors if sensors is not None and sensors.ndim == 2 and len(sensors) == count else None

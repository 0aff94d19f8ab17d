"""What a likelihood tells of its data besides their values, as plain data that a run stores."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pdeinv.core.arrays import Array, IntArray
from pdeinv.core.wording import near_text


@dataclass
class DataNotes:
    """How the verdict is to name and judge the data.

    Attributes:
        names: Columns of text with an entry for each datum, such as "name" and "row".
        effects: What each nuisance effect is called.
        robust: Whether the likelihood expects outliers, and gives them little weight.
        reference: Of a calibration: its figures, its "text", and its "doubt" or None.
        kinds: Where several kinds of data are joined, the start and the stop of each.
        robust_kinds: Those of them that are `robust`.
    """

    names: dict[str, list[str]] = field(default_factory=dict)
    effects: list[str] = field(default_factory=list)
    robust: bool = False
    reference: dict[str, Any] | None = None
    kinds: dict[str, list[int]] = field(default_factory=dict)
    robust_kinds: list[str] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Mapping[str, tuple[Self, int]]) -> Self:
        """From each kind's notes and its number of data. A name that a kind lacks is empty."""
        whole, start = cls(), 0
        keys = dict.fromkeys(key for notes, _ in parts.values() for key in notes.names)
        for kind, (notes, count) in parts.items():
            for key in keys:
                whole.names.setdefault(key, []).extend(notes.names.get(key, [""] * count))
            whole.effects += [f"{effect} of '{kind}'" for effect in notes.effects]
            if notes.reference and not (whole.reference or {}).get("doubt"):
                whole.reference = notes.reference
            whole.kinds[kind] = [start, start := start + count]
        whole.robust_kinds = [kind for kind, (notes, _) in parts.items() if notes.robust]
        return whole

    def by_kind(self, numbers: IntArray) -> Iterator[tuple[str, Any, Self]]:
        """Each kind among the data with these numbers: its name, a mask of them, and its notes."""
        if not self.kinds:
            yield "", np.ones(len(numbers), dtype=bool), self
        for kind, (start, stop) in self.kinds.items():
            if (own := (start <= numbers) & (numbers < stop)).any():
                yield kind, own, replace(self, robust=kind in self.robust_kinds)

    def label(self, index: int, sensors: Array | None = None) -> str:
        """A datum in words, such as "B7 (row 9)"."""
        parts = {key: column[index] for key, column in self.names.items() if column[index]}
        name = parts.pop("name", "")
        place = ", ".join(f"{key} {value}" for key, value in parts.items())
        kind = next((kind for kind, (_, stop) in self.kinds.items() if index < stop), "")
        place = place or f"datum {index + 1 - self.kinds.get(kind, [0])[0]}"
        place += f" of '{kind}'" * bool(kind)
        at = (
            ""
            if sensors is None or np.isnan(sensors[index]).any()
            else f" at {near_text(sensors[index])}"
        )
        return f"{name} ({place}){at}" if name else place + at


def own_sensors(sensors: Array | None, count: int) -> Array | None:
    """The sensors, if each of `count` data has one."""
    return sensors if sensors is not None and sensors.ndim == 2 and len(sensors) == count else None

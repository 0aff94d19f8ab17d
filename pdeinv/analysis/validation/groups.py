"""Which data are left out together, and which are scored together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdeinv.core.arrays import BoolArray, IntArray
from pdeinv.core.data_notes import own_sensors
from pdeinv.core.errors import InputError, unknown_name
from pdeinv.core.wording import point_text
from pdeinv.results.data import RunData

OBSERVED, PUMPED = "observation wells", "pumped wells"


class Groups(NamedTuple):
    """The data in groups.

    Attributes:
        by: What a group is, such as "sensor".
        numbers: For each datum the place of its group in `names`, or −1 if it is in none.
    """

    by: str
    names: list[str]
    numbers: IntArray

    @property
    def plural(self) -> str:
        return "data" if self.by == "datum" else f"{self.by}s"

    def places(self, number: int) -> IntArray:
        return np.flatnonzero(self.numbers == number)


def kinds_of(run: RunData, size: int) -> list[str]:
    """That of each datum; empty unless several kinds are joined."""
    kinds = run.fit_record.notes.kinds
    return [kind for kind, (start, stop) in kinds.items() for _ in range(start, stop)] or [
        ""
    ] * size


def _columns(run: RunData, size: int) -> dict[str, list[str]]:
    """All that the data can be grouped by. An empty label is in no group."""
    notes, kinds, blank = run.fit_record.notes, kinds_of(run, size), [""] * size
    data = [str(place + 1 - notes.kinds.get(kind, [0])[0]) for place, kind in enumerate(kinds)]
    columns = {
        key: [f"{key} {label}" if label.isdigit() and key != "name" else label for label in own]
        for key, own in {**notes.names, "datum": data}.items()
    }
    points, places = own_sensors(run.sensors, size), blank
    if points is not None:
        places = ["" if np.isnan(point).any() else point_text(point) for point in points]
    options = columns.get("name", blank), places, columns.get("measurement", blank)
    sensors = [next(filter(None, own)) for own in zip(*options, columns["datum"], strict=True)]
    columns = {"sensor": sensors, **columns}
    if not notes.kinds:
        return columns
    for own in columns.values():
        own[:] = [label and f"{label} of {kind}" for label, kind in zip(own, kinds, strict=True)]
    return columns | {"kind": kinds}


def _grouped(by: str, labels: Sequence[str], usable: BoolArray) -> Groups:
    labels = [label if used else "" for label, used in zip(labels, usable, strict=True)]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(filter(None, labels)))}
    return Groups(by, list(numbers), np.array([numbers.get(label, -1) for label in labels]))


def group_data(run: RunData, by: str | Sequence[object] | None, usable: BoolArray) -> Groups:
    """The `usable` data, by a column's name or by a label for each. See `validate`."""
    columns = _columns(run, len(usable))
    if by is None:
        by = "injection" if len(set(columns.get("injection", ())) - {""}) > 1 else "sensor"
    if not isinstance(by, str):
        if np.shape(np.asarray(by, dtype=object)) != usable.shape:
            raise InputError(f"by must be a name, or a label for each of the {len(usable)} data.")
        return _grouped("group", ["" if label is None else str(label) for label in by], usable)
    if by not in columns:
        raise unknown_name("way to group the data", by, columns)
    return _grouped(by, columns[by], usable)


def parts_of(run: RunData, usable: BoolArray) -> Groups:
    """Data whose errors can be pooled: each kind has its unit, and a pumped well its own size."""
    names, pumped = run.fit_record.notes.names, run.model_notes.pumped
    labels = kinds_of(run, len(usable))
    for place, (test, well) in enumerate(
        zip(names.get("test", ()), names.get("name", ()), strict=False)
    ):
        if test in pumped and run.times is not None and np.isfinite(run.times[place]):
            where = PUMPED if well in pumped[test] else OBSERVED
            labels[place] = f"{where} of {labels[place]}" if labels[place] else where
    return _grouped("part", [label or "all data" for label in labels], usable)

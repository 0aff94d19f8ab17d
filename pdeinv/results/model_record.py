"""What a run keeps of its model's state and doubts, from some of the draws."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from pdeinv.core.array_store import ArrayStore
from pdeinv.core.arrays import Array
from pdeinv.core.mesh_data import MeshData
from pdeinv.results.fields import FieldSummary
from pdeinv.results.moments import Running, pooled

_KEY = "model_record"  # in a checkpoint's notes
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d.,]*(?:e[-+]?\d+)?")


@dataclass
class ModelRecord:
    """One chain's sums. A draw has a weight, which is the stretch of the chain that it stands for.

    Attributes:
        state_weights: The weight of each draw in `state`.
        asked: The weight of all draws at which the model was asked for its doubts.
        doubts: By its text without numbers, the weight of the draws that raised a doubt, and its
            last wordings.
    """

    state: Running | None = None
    state_name: str = ""
    state_weights: list[int] = field(default_factory=list)
    asked: int = 0
    doubts: dict[str, tuple[int, list[str]]] = field(default_factory=dict)

    def take_state(self, values: Array, weight: int) -> None:
        self.state = self.state or Running(values.shape)
        self.state.take(values, weight)
        self.state_weights.append(weight)

    def take_doubts(self, texts: Sequence[str], weight: int) -> None:
        self.asked += weight
        kinds: dict[str, list[str]] = {}
        for text in texts:
            kinds.setdefault(_NUMBER.sub("#", text), []).append(text)
        for kind, wordings in kinds.items():
            self.doubts[kind] = self.doubts.get(kind, (0,))[0] + weight, wordings

    def save(self, stored: ArrayStore, space: Any) -> None:
        if self.state is not None:
            stored.put("model.state.mean", self.state.mean, space)
            stored.put("model.state.squares", self.state.squares, space)
        if self.state is not None or self.asked:
            stored.notes[_KEY] = {k: v for k, v in vars(self).items() if k != "state"}

    @classmethod
    def restore(cls, stored: ArrayStore, get: Callable[[str], Any]) -> Self:
        """`get` gives one of the stored arrays, whole or in this rank's rows."""
        record = cls(**stored.notes.get(_KEY, {}))
        if record.state_weights:
            record.state = state = Running(())
            state.mean, state.squares = (
                get(f"model.state.{k}").copy() for k in ("mean", "squares")
            )
            state.count = sum(record.state_weights)
        return record


def shared_doubts(records: Sequence[ModelRecord]) -> list[str]:
    """Those that most of the draws raised, each once."""
    asked, texts = sum(record.asked for record in records), []
    for kind in dict.fromkeys(kind for record in records for kind in record.doubts):
        raised = [record.doubts[kind] for record in records if kind in record.doubts]
        if 2 * sum(weight for weight, _ in raised) > asked:
            texts += raised[0][1]
    return list(dict.fromkeys(texts))


def pooled_state(records: Sequence[ModelRecord], mesh: MeshData | None) -> dict[str, Any]:
    """The members of `RunData` that tell of the state."""
    weights = np.array([weight for record in records for weight in record.state_weights], float)
    if len(weights) < 2:
        return {"state": None, "state_name": "", "state_draws": 0}
    chains = [record.state for record in records if record.state is not None]
    mean, variance, total = pooled(chains)
    variance = (
        variance * (total - 1) / (total - weights @ weights / total)
    )  # as weights are no counts
    means, none = np.array([chain.mean for chain in chains]), np.zeros((0, *mean.shape))
    return {
        "state": FieldSummary(mean, np.sqrt(variance), none, means, "nodes", mesh),
        "state_name": max(record.state_name for record in records),
        "state_draws": len(weights),
    }

"""Release 0.1's form of `ArrayStore`, for programs that import it. pdeinv itself does not."""

from typing import Any

from pdeinv.core.array_store import ArrayStore


class Snapshot(ArrayStore):
    """An `ArrayStore` that knows its communicator."""

    def __init__(self, comm: Any, arrays: Any = None, notes: Any = None) -> None:
        super().__init__(notes or {}, arrays or {})
        self.comm = comm

    def get(self, name: str, space: Any = None) -> Any:
        return self.shared(name, self.comm) if space is None else self.scattered(name, space)

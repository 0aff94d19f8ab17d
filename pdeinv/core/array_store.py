"""The one way to store arrays: by name, in an order that no partition affects, with no pickle."""

import json
import pickle
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from pdeinv.core.atomic import as_json, atomic
from pdeinv.core.errors import DamagedFileError

_NOTES = "notes.json"
_MESSAGE_BYTES = 2**30  # Open MPI 5 cannot count beyond 2 GiB
_DAMAGE = OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error


@dataclass
class ArrayStore:
    """Notes for JSON, and whole arrays in natural order. Under MPI the first rank has the arrays.

    Attributes:
        skip: Arrays whose names begin with this, or with one of these, are not kept.
    """

    notes: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)
    skip: str | tuple[str, ...] = ()

    def put(self, name: str, values: Any, space: Any = None) -> None:
        """Keep this rank's rows on a `Space` or, without one, an array that all ranks hold."""
        if not name.startswith(self.skip):
            self.arrays[name] = np.array(values) if space is None else space.gather(values)

    def scattered(self, name: str, space: Any) -> Any:
        """This rank's rows of an array that was put on a `Space`."""
        return space.scatter(self.arrays[name] if space.comm.rank == 0 else None)

    def shared(self, name: str, comm: Any) -> Any:
        """A whole array, on every rank."""
        # Pickled as in any message of mpi4py, which keeps the layout and so the rounding.
        packed = pickle.dumps(self.arrays[name], protocol=5) if comm.rank == 0 else b""
        starts = range(0, comm.bcast(len(packed)), _MESSAGE_BYTES)
        return pickle.loads(b"".join(comm.bcast(packed[i : i + _MESSAGE_BYTES]) for i in starts))

    def write(self, path: Path, keep_as: Path | None = None, flush: bool = True) -> None:
        """An .npz file, with the notes as one more member. The arguments are those of `atomic`."""
        with atomic(path, keep_as, flush) as file, zipfile.ZipFile(file, "w") as bundle:
            bundle.writestr(_NOTES, as_json(self.notes))
            for name, array in self.arrays.items():
                with bundle.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    @classmethod
    def read(cls, path: Path, skip: str | tuple[str, ...] = ()) -> Self:
        """Check and read what `write` wrote."""
        try:
            with zipfile.ZipFile(path) as bundle:
                if bundle.testzip() is not None:
                    raise ValueError("its checksum is wrong")
                arrays = {}
                for name in bundle.namelist():
                    if name != _NOTES and not name.startswith(skip):
                        with bundle.open(name) as member:
                            arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member)
                return cls(json.loads(bundle.read(_NOTES)), arrays, skip)
        except _DAMAGE as error:
            raise DamagedFileError(f"{path} is damaged ({error}).") from None

"""IDX files, the format of the MNIST images and labels."""

import gzip
import math
import zlib
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from pdeinv.core.errors import InputError
from pdeinv.core.limits import check_limit

_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_GZIP = b"\x1f\x8b"


def read_idx(path: str | Path) -> npt.NDArray[Any]:
    """The array in an IDX file, plain or compressed by gzip, with its own shape and type."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            compressed = file.peek(2).startswith(_GZIP)
            return _read(gzip.GzipFile(fileobj=file) if compressed else file, path)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}.") from None


def _read(file: BufferedIOBase, path: Path) -> npt.NDArray[Any]:
    magic = file.read(4)
    if len(magic) < 4 or any(magic[:2]) or magic[2] not in _TYPES or not 1 <= magic[3] <= 32:
        raise InputError(f"{path} is not an IDX file.")
    sizes = file.read(4 * magic[3])
    if len(sizes) < 4 * magic[3]:
        raise InputError(f"{path} ends inside its header.")
    shape, kind = tuple(np.frombuffer(sizes, ">u4").tolist()), np.dtype(_TYPES[magic[2]])
    check_limit(
        "FILE_BYTES",
        math.prod(max(size, 1) for size in shape) * kind.itemsize,
        f"The size in bytes that {path} declares",
    )
    expected = math.prod(shape) * kind.itemsize
    content = file.read(expected + 1)
    if len(content) != expected:
        problem = "is cut short" if len(content) < expected else "is too long"
        raise InputError(f"{path} {problem} for its declared shape {shape}.")
    return np.frombuffer(content, kind).astype(kind.newbyteorder("=")).reshape(shape)

"""Getting at the bytes, text or XML of a mesh file, however it was saved."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from pdeinv.core.errors import InputError
from pdeinv.files.text import check_unpacked_size, checked_file, decode_text, temporary_copy


def _open(path: Path) -> Any:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b" and path.suffix.lower() == ".gz"
    return gzip.open(path) if packed else path.open("rb")


def start_of(path: Path) -> bytes:
    """The first bytes, or none if they cannot be had."""
    with suppress(OSError, EOFError, zlib.error), _open(path) as file:
        return file.read(1000)
    return b""


def unpacked(path: Path) -> bytes:
    content = io.BytesIO()
    with _open(path) as file:
        while content.write(file.read(1 << 18)):
            check_unpacked_size(path, content.tell())
    return content.getvalue()


def text_of(path: Path) -> str:
    return decode_text(unpacked(path), path)


def is_text(raw: bytes) -> bool:
    marked = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return marked or b"\0" not in raw or re.match(rb"(?:[\t-~]\0){40}", raw) is not None


def numbers(text: str | bytes, kind: Any = float) -> Any:
    """The numbers in a text, between blanks."""
    return np.fromstring(text, kind, sep=" ") if text.strip() else np.empty(0, kind)


def stem_of(path: Path) -> str:
    """The name without its ending, and without any .gz."""
    return Path(path.name.removesuffix(".gz")).stem


def folder_of(path: Path) -> Path:
    """Where a file's companions lie: for a link, beside its target."""
    return (path.resolve() if path.is_symlink() else path).parent


def side_file(path: Path, name: str) -> Path:
    """The file that a mesh file refers to."""
    file = folder_of(path) / name
    if not file.exists():
        raise InputError(f"{path} keeps its data in {file}, which does not exist.")
    return checked_file(file)


def with_includes(path: Path, pattern: re.Pattern[str]) -> tuple[str, list[Path]]:
    """The text of a file with the files that it includes put in, and those files."""
    files: list[Path] = []

    def included(match: re.Match[str]) -> str:
        if (file := side_file(path, match[1])) in files:
            raise InputError(f"{path} includes {file} more than once.")
        files.append(file)
        return pattern.sub(included, text_of(file))

    return pattern.sub(included, text_of(path)), files


@contextmanager
def hdf5(path: Path) -> Iterator[Any]:
    """An HDF5 file, once none of its arrays is known to be too large."""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(lambda _, item: check_unpacked_size(path, getattr(item, "nbytes", 0)))
        yield file


def parse_xml(path: Path, raw: bytes | None = None) -> Element:
    """The tree of an XML file, or of a part of it.

    ElementTree's own parser is avoided. In Python 3.12.1, one that a traceback keeps alive until
    the exit calls into expat after that is unloaded, and crashes.
    """

    def parse(content: bytes) -> Element:
        builder, parser = TreeBuilder(), expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
        parser.CharacterDataHandler = builder.data
        parser.Parse(content, True)
        return builder.close()

    raw = unpacked(path) if raw is None else raw
    try:
        return parse(raw)
    except expat.ExpatError:  # Its encoding may be another than it declares.
        return parse(re.sub(r"<\?xml.*?\?>", "", decode_text(raw, path), count=1).encode())


class _Ending:
    """Raises once a reader keeps asking beyond the end, where some of meshio's would for ever."""

    misses = 0

    def readline(self, *size: Any) -> Any:
        line = super().readline(*size)  # type: ignore[misc]
        self.misses += not line
        if self.misses > 20:
            raise EOFError("it ends too early")
        return line


class _Bytes(_Ending, io.BufferedReader):
    pass


class _Text(_Ending, io.TextIOWrapper):
    pass


@contextmanager
def opened(content: bytes | str, as_text: bool = False) -> Iterator[Any]:
    """A real file of `content`, as NumPy needs one, that cannot be read on for ever."""
    with temporary_copy([content.encode() if isinstance(content, str) else content]) as copy:
        raw = io.FileIO(copy)
        with _Text(io.BufferedReader(raw), "utf-8") if as_text else _Bytes(raw) as file:
            yield file

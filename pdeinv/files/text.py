"""Opening users' files, and decoding their text however it was saved."""

import codecs
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pdeinv.core.errors import InputError, PdeinvError, PdeinvWarning, notice
from pdeinv.core.limits import check_limit

type PathLike = str | os.PathLike[str]

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def checked_file(path: PathLike) -> Path:
    """`path`, once it is known to be a readable file within the size limit."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder, not a file.")
        if file.exists() and not file.is_file():
            raise InputError(f"{file} is not an ordinary file.")
        file.open("rb").close()
        size = file.stat().st_size
    except FileNotFoundError:
        raise InputError(f"The file {file} does not exist.") from None
    except OSError as error:
        raise InputError(f"The file {file} cannot be read: {error.strerror}.") from None
    check_limit("FILE_BYTES", size, f"The size in bytes of {file}")
    return file


def check_unpacked_size(path: Path, size: float) -> None:
    """Refuse a file whose content takes more bytes than a file may."""
    check_limit("FILE_BYTES", size, f"The unpacked size in bytes of {path}")


@contextmanager
def reading_as(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into an `InputError`."""
    try:
        yield
    except (PdeinvError, PdeinvWarning):
        raise
    except MemoryError:
        raise InputError(f"There is not enough memory to read {path}.") from None
    except (Exception, SystemExit) as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind}: it is damaged, cut short or of another format "
            f"({detail})."
        ) from None


@contextmanager
def temporary_copy(parts: Iterable[bytes]) -> Iterator[Path]:
    """A file of `parts`, for a library that reads only from a path."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy"
        with copy.open("wb") as file:
            file.writelines(parts)
        yield copy


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The text of a file, without a byte-order mark and with every line ending as "\\n".

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read in `encoding`, or
    failing that as Windows-1252, with a notice.
    """
    file = checked_file(path)
    return decode_text(file.read_bytes(), file, encoding)


def decode_text(raw: bytes, path: Path, encoding: str | None = None) -> str:
    """What `read_text` does, for bytes that were taken from `path`."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(raw)
    if known is None and b"\0" in raw:
        raise _not_text(path, raw.count(b"\n", 0, raw.index(b"\0")) + 1)
    try:
        text = raw.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding '{encoding}'. An example is 'cp1250'.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(known or "utf-8", errors="replace").count("\n") + 1
        if known:
            raise InputError(f"{path}, line {line}: this is not valid {known} text.") from None
        notice(
            f"{path} is not UTF-8 (line {line}) and was read as Windows-1252. Numbers are not "
            "affected; if a name comes out wrong, save the file as UTF-8."
        )
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise _not_text(path, text.count("\n", 0, text.index("\0")) + 1)
    # Joined files have a mark in the middle, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(raw: bytes) -> str | None:
    """Mostly ASCII text in UTF-16 has a zero in every other byte."""
    start = raw[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4 or min(even, odd) > len(start) / 40:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _not_text(path: Path, line: int) -> InputError:
    return InputError(f"{path} is not a text file, or is damaged: line {line} holds a zero byte.")

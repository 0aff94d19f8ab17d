"""Standard output and error that may be closed, full, or read by a program that has ended."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any


def occupy_closed_streams() -> None:
    """Or the next file to be opened would get their number, and with it their messages."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


class _Forgiving:
    """A text stream that discards everything from its first failure on."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(lambda: self._stream.flush())

    def _attempt(self, action: Callable[[], object]) -> None:
        if self._stream is None or getattr(self._stream, "closed", False):
            return
        try:
            action()
        except OSError as error:
            # What it has buffered must go somewhere, or Python fails on it as it exits.
            with suppress(OSError), open(os.devnull, "wb") as sink:  # noqa: PTH123
                os.dup2(sink.fileno(), self._stream.fileno())
            self._stream = None
            if not isinstance(error, BrokenPipeError):  # which only means that the reader is done
                print(f"note: Some output is lost: {error.strerror}.", file=sys.stderr)


@contextmanager
def forgiving_output() -> Iterator[None]:
    """Within the block, printing never fails."""
    output, errors = _Forgiving(sys.stdout), _Forgiving(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            output.flush()
            errors.flush()

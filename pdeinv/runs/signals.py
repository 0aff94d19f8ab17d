"""Turning Ctrl-C and a scheduler's signals into a request to stop after a checkpoint."""

import os
import signal
import threading
import time
from types import FrameType
from typing import Any, Self

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_ECHO_SECONDS = 2.0  # a launcher may pass on a signal that this rank has already had


class StopRequest:
    """While entered, `number` becomes that of the first signal. A later Ctrl-C acts at once."""

    def __init__(self, announce: bool) -> None:
        self.number, self._when, self._announce = 0, 0.0, announce
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in _SIGNALS}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if not self.number:
            self.number, self._when = number, time.monotonic()
            if self._announce:
                os.write(2, b"\nStopping at the next checkpoint...\n")
        elif number == signal.SIGINT and time.monotonic() - self._when > _ECHO_SECONDS:
            raise KeyboardInterrupt

"""Requests to a UM-Bridge server, which may be slow, broken or gone.

The client in the `umbridge` package would wait for ever, and goes through any proxy that the
environment names. So the few messages of the protocol are posted here.
"""

import json
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from pdeinv.core.arrays import positive_number
from pdeinv.core.errors import InputError, PdeinvError, SolveError

_PAUSES = (0.5, 1.0, 2.0, 4.0)  # seconds between attempts to connect, for a server that restarts
_MOST_UNANSWERED, _MOST_FAILED = 5, 100  # requests in a row
_GRACE = 5  # further time-outs for which a late request may keep the server busy
_LONGEST_SECONDS = 1e7  # sockets and locks refuse far longer waits
_GATEWAY_ERRORS = (502, 503, 504)  # a load balancer's word that it has no server
_NOT_FINITE = re.compile(rb"[\[,]\s*-?(nan|inf)\s*[\],]")  # as the Python server writes them


class _UnansweredError(SolveError):
    """There is no sign that the server is alive."""


class _UnreachedError(_UnansweredError):
    """The request was never sent, so this says nothing about the proposal."""


class Server:
    """For one rank. Nothing is sent anywhere but to `url`: no proxy, and no redirection."""

    def __init__(self, url: str, timeout: float) -> None:
        try:
            import urllib3
        except ImportError:
            raise InputError(
                "models.UMBridge needs the extra umbridge: pip install 'pdeinv[umbridge]'."
            ) from None
        self._errors = urllib3.exceptions
        try:
            parts = urllib3.util.parse_url(url if isinstance(url, str) else "")
        except self._errors.LocationParseError:
            parts = urllib3.util.Url()
        if parts.auth:  # messages name the address, and run folders store them
            raise InputError("The address of a UM-Bridge server cannot hold a user or a password.")
        if parts.scheme not in ("http", "https") or not parts.host or parts.query or parts.fragment:
            raise InputError(f"url must have the form 'http://HOST:PORT', not {url!r}.")
        self.title, self._url = f"The UM-Bridge server at {url}", url.rstrip("/")
        self._timeout = min(positive_number("timeout", timeout), _LONGEST_SECONDS)
        # A request that was given up still listens for its reply, and ends by itself.
        listening = 2 * (_GRACE + 1) * self._timeout
        limits = urllib3.Timeout(connect=self._timeout / 2, read=listening)
        self._pool = urllib3.PoolManager(retries=False, timeout=limits, maxsize=2)
        self._late: Future[Any] | None = None
        self._late_until, self._unanswered, self._failed = 0.0, 0, 0

    def ask[T](self, action: str, message: dict[str, Any] | None, read: Callable[[Any], T]) -> T:
        """What `read` makes of the reply. Any failure is a `SolveError`."""
        status, body = self._exchange(action, message)
        try:
            reply = json.loads(body)
        except ValueError:
            reply = None
        error = reply.get("error") if isinstance(reply, dict) else None
        if error or status != 200:
            said = ": ".join(map(str, error.values())) if isinstance(error, dict) else body
            kind = _UnansweredError if status in _GATEWAY_ERRORS else SolveError
            raise kind(
                f"{self.title} failed in {action} (HTTP status {status}), and said "
                f"{_excerpt(said)}. Its own log may tell more."
            )
        try:
            if reply is None and _NOT_FINITE.search(body):
                raise FloatingPointError
            return read(reply)
        except FloatingPointError:
            raise SolveError(f"{self.title} gave NaN or infinity in {action}.") from None
        except (LookupError, TypeError, ValueError):
            raise SolveError(
                f"{self.title} gave a reply of the wrong form or size to {action}: "
                f"{_excerpt(body)}."
            ) from None

    def solve[T](self, action: str, message: dict[str, Any], read: Callable[[Any], T]) -> T:
        """Like `ask`, but a server that is lost raises an error that samplers do not catch."""
        for pause in (*_PAUSES, None):
            try:
                result = self.ask(action, message, read)
            except _UnreachedError as error:
                if pause is None:
                    raise self._lost(f"{len(_PAUSES) + 1} attempts to connect", error) from None
                time.sleep(pause)
            except SolveError as error:
                self._failed += 1
                unanswered = isinstance(error, _UnansweredError)
                self._unanswered = self._unanswered + 1 if unanswered else 0
                if self._unanswered >= _MOST_UNANSWERED or self._failed >= _MOST_FAILED:
                    raise self._lost(f"{self._failed} requests", error) from None
                raise
            else:
                break
        self._unanswered = self._failed = 0
        return result

    def _lost(self, what: str, last: SolveError) -> PdeinvError:
        self._unanswered = self._failed = 0  # the same model may serve to resume the run
        return PdeinvError(
            f"Stopped, since {what} failed in a row. {last} Restart the server. A run that was "
            "stored in a folder can then be resumed from its last checkpoint."
        )

    def _exchange(self, action: str, message: dict[str, Any] | None) -> tuple[int, bytes]:
        """A thread posts, so that the time-out covers the whole reply and a late one is noticed."""
        reply: Future[Any] = Future()
        threading.Thread(target=self._post, args=(action, message, reply), daemon=True).start()
        if (late := self._late) is not None:
            # The protocol cannot cancel. While this request queues behind the last, it has no
            # clock, or one slow solve would fail all that follow. A free worker answers at once.
            wait([reply, late], max(self._late_until - time.monotonic(), 0), FIRST_COMPLETED)
            if late.done() and late.exception() is None and late.result()[0] not in _GATEWAY_ERRORS:
                self._unanswered = 0
            self._late = None
        try:
            return reply.result(self._timeout)
        except TimeoutError:
            self._late, self._late_until = reply, time.monotonic() + _GRACE * self._timeout
            raise _UnansweredError(
                f"{self.title} did not answer {action} within the timeout of {self._timeout:g} s."
            ) from None

    def _post(self, action: str, message: dict[str, Any] | None, reply: Future[Any]) -> None:
        errors, method = self._errors, "GET" if message is None else "POST"
        try:
            response = self._pool.request(
                method, f"{self._url}/{action}", json=message, redirect=False
            )
            reply.set_result((response.status, response.data))
        except (errors.ConnectTimeoutError, errors.SSLError) as error:  # a refusal is the first
            why = getattr(error.__cause__, "strerror", None) or error.__cause__ or error
            reply.set_exception(_UnreachedError(f"{self.title} cannot be reached ({why})."))
        except (errors.HTTPError, OSError):
            text = f"{self.title} dropped the connection during {action}: it may have crashed."
            reply.set_exception(_UnansweredError(text))
        except Exception as error:  # for the caller to raise
            reply.set_exception(error)


def _excerpt(text: str | bytes) -> str:
    """One short line without control characters."""
    words = " ".join((text if isinstance(text, str) else text.decode(errors="replace")).split())
    return repr(words[:200] + "…" * (len(words) > 200))

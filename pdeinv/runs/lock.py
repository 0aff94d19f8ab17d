"""One writer for a run folder, on file systems with locks and without."""

import errno
import fcntl
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from pdeinv.core.errors import InputError, notice

LOCK, _CLAIM = "run.lock", "run.owner"
_TOUCH_SECONDS, _SILENT_SECONDS = 2.0, 30.0


class FolderLock:
    """Held until `release`. Where `flock` fails, a file that names this process stands in.

    The owner keeps touching that file, which is all that other nodes can see of its life.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._claim = folder, folder / _CLAIM
        self._released, self._owner = threading.Event(), ""
        self._descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._acquire()
        except BaseException:
            self.release()
            raise

    def _acquire(self) -> None:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(f"Another process is writing to {self._folder}.") from None
            self._owner = self._identity(str(os.getpid()))
            while not self._try_to_claim():
                with suppress(FileNotFoundError):
                    self._remove_dead_claim()
            threading.Thread(target=self._keep_touching, daemon=True).start()

    def _identity(self, process: str) -> str:
        """The start time tells it from a later process of that number, the inode from a copy."""
        began = "ended"
        with suppress(OSError):
            state, *rest = Path("/proc", process, "stat").read_text().rpartition(")")[2].split()
            began = began if state == "Z" else rest[18]
        return f"{socket.gethostname()} {process} {began} {self._folder.stat().st_ino}"

    def _try_to_claim(self) -> bool:
        try:
            with self._claim.open("x") as file:
                file.write(self._owner)
        except FileExistsError:
            return False
        time.sleep(0.05)  # a rival that also found a dead claim may be about to remove ours
        with suppress(FileNotFoundError):
            return self._read_claim()[0] == self._owner
        return False

    def _read_claim(self) -> tuple[str, float]:
        with self._claim.open(errors="replace") as file:  # only opening gets past NFS's cache
            return file.read(), os.fstat(file.fileno()).st_mtime

    def _remove_dead_claim(self) -> None:
        claim, touched = found = self._read_claim()
        host, process, *_ = *claim.split(), "?", "?"
        if is_local := host == socket.gethostname() and Path("/proc/self/stat").exists():
            alive = claim == self._identity(process)
        else:
            deadline = min(touched, time.time()) + _SILENT_SECONDS
            while not (alive := self._read_claim() != found) and time.time() < deadline:
                time.sleep(_TOUCH_SECONDS / 10)
        if alive:
            self._owner = ""  # the claim may be that of another run in this very process
            raise InputError(
                f"Another process is writing to {self._folder}: number {process} on {host}."
            )
        if self._read_claim() == found:
            self._claim.unlink()
        if not is_local:
            notice(
                f"{self._folder} cannot be locked. Process {process} on {host} was writing to it, "
                "and seems to have been killed. If it still runs, stop one of the two."
            )

    def _keep_touching(self) -> None:
        while not self._released.wait(_TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(self._claim)

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            if self._owner and self._read_claim()[0] == self._owner:
                self._claim.unlink()
        os.close(self._descriptor)

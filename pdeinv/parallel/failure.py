"""Failing together: no rank is left waiting for one that has raised an exception."""

from __future__ import annotations

import ctypes
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

from pdeinv.core.console import forgiving_output
from pdeinv.core.errors import PdeinvError
from pdeinv.parallel.launcher import is_first_to_refuse
from pdeinv.parallel.messages import unlimited

if TYPE_CHECKING:
    from mpi4py import MPI

_WAIT_SECONDS = 3.0
_emergency: MPI.Intracomm | None = None


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. The block itself must not communicate."""
    if comm.size == 1:
        yield
        return
    try:
        yield
    except Exception as error:
        comm.allreduce(comm.rank, op=min)
        _share(comm, error)
        raise
    if comm.allreduce(comm.size, op=min) < comm.size:
        raise _share(comm, None)


def _share(comm: MPI.Intracomm, error: Exception | None) -> Exception:
    """The error of the first rank that has one, in a form that other ranks can raise."""
    if error is not None and not isinstance(error, PdeinvError):
        error = RuntimeError(f"On rank {comm.rank}:\n{''.join(traceback.format_exception(error))}")
    return next(shared for shared in comm.allgather(error) if shared is not None)


def on_root[T](comm: MPI.Intracomm, work: Callable[[], T]) -> T:
    """Run `work` on the first rank alone; every rank gets its result, or its error."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return unlimited(comm).bcast(result) if comm.size > 1 else result  # type: ignore[return-value]


@contextmanager
def all_or_abort(spare: MPI.Intracomm) -> Iterator[None]:
    """For a block that communicates: an exception passes only if all ranks of `spare` raise one.

    Otherwise the others are stuck waiting for this rank, whatever its caller would do about the
    exception, so the job ends. Nothing else may use `spare`.
    """
    try:
        yield
    except BaseException as error:
        if spare.size > 1 and not _completes(spare.Ibarrier(), _WAIT_SECONDS):
            exit_with(error, wait=0.3)
        raise


def guard_ranks(world: MPI.Intracomm) -> None:
    """Make an uncaught exception on any rank end all of them."""
    global _emergency
    if world.size > 1:
        _emergency = world.Dup()
        sys.excepthook = lambda kind, error, trace: exit_with(error)


def exit_with(error: BaseException, wait: float = _WAIT_SECONDS) -> NoReturn:
    """Print one message for `error`, and end every rank with its exit status."""
    if isinstance(error, PdeinvError):
        message, status = f"error: {error}\n", error.exit_status
    elif isinstance(error, KeyboardInterrupt):
        message, status = "error: Interrupted.\n", 1
    else:
        message, status = "".join(traceback.format_exception(error)), 1

    comm = _emergency
    everyone_failed, first = _roll_call(comm, wait) if comm else (True, is_first_to_refuse())
    with forgiving_output():  # a closed pipe or a full log must not keep the other ranks waiting
        sys.stdout.flush()
        if first:
            print(message, end="", file=sys.stderr)
    if comm and everyone_failed and _completes(comm.Ibarrier(), 2 * _WAIT_SECONDS):
        _finalize_and_exit(status)
    if comm:
        time.sleep(0.3 if first else 2 * _WAIT_SECONDS)  # the launcher has to pass the message on
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI_Abort would add a message of its own
        comm.Abort(status)
    if not first:
        time.sleep(1.0)  # a launcher may kill the first copy as soon as another one exits
    sys.exit(status)


def _completes(request: MPI.Request, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _roll_call(comm: MPI.Intracomm, wait: float) -> tuple[bool, bool]:
    """Whether all ranks have failed, and whether this is the lowest one that has."""
    notices = [comm.isend(None, dest) for dest in range(comm.rank + 1, comm.size)]
    if not _completes(comm.Ibarrier(), wait):
        return False, not comm.iprobe()
    for source in range(comm.rank):
        comm.recv(source=source)
    for notice in notices:
        notice.wait()
    return True, comm.rank == 0


def _finalize_and_exit(status: int) -> NoReturn:
    # The ranks may hold different PETSc objects by now, so their collective clean-up is skipped.
    from mpi4py import MPI

    MPI.Finalize()
    # MPICH takes leave of its launcher in a C exit handler. Were that skipped, as `os._exit`
    # would, the launcher might kill the other ranks and report their signal as the status.
    ctypes.CDLL(None).exit(status)
    raise AssertionError("exit() returned")

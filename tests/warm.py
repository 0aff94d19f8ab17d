"""Python processes that start with the slowest libraries loaded, which saves seconds each.

`command()` stands in for `python` before a script. The script runs in a fork of a server, with
the caller's folder, environment and streams, and it loads pdeinv, MPI and DOLFINx by itself.
Forks share one hash seed, which could hide a difference between ranks, so ranks never start here.
"""

import atexit
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache

LIBRARIES = (
    *("scipy.stats", "xarray", "arviz_stats.base", "meshio", "pydantic.main", "pytest", "ufl"),
    *("matplotlib.figure", "matplotlib.backends.backend_agg"),
)


@cache
def command():
    """The server starts on first use, and ends with this process, when its input is closed."""
    from tests.mpi import ENVIRONMENT

    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address := f"{folder.name}/socket")
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, __file__, str(listener.fileno())],
            env=os.environ | ENVIRONMENT,
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
        )
    atexit.register(server.communicate)
    return sys.executable, "-S", __file__, address


def _ask(address, arguments):
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"?"], [0, 1, 2, os.open(".", os.O_RDONLY)])
        server.sendall(json.dumps([arguments, dict(os.environ)]).encode() + b"\n")
        return server.recv(1)[0]


def _serve(listener):
    """Returns only in a fork, with the connection to its caller."""
    for name in LIBRARIES:
        importlib.import_module(name)
    assert not {"pdeinv", "mpi4py", "h5py"} & sys.modules.keys()
    gc.freeze()
    with listener:
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            caller, _ = listener.accept()
            if not os.fork():
                return caller
            caller.close()
    with suppress(ChildProcessError):
        while True:
            os.wait()  # so that `time` counts the forks' work
    os._exit(0)


def _watch(child, caller):
    """Pass on the script's status. If the caller is killed first, so is all that it asked for."""
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        if select.select([caller], [], [], 0.02)[0]:
            os.killpg(0, signal.SIGKILL)
    caller.sendall(bytes([os.waitstatus_to_exitcode(ended[1]) % 256]))
    os._exit(0)


def _answer(caller):
    *streams, folder = socket.recv_fds(caller, 1, 4)[1]
    with caller, caller.makefile() as request:
        sys.argv, environment = json.loads(request.readline())
        os.setsid()
        if child := os.fork():
            _watch(child, caller)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    sys.stdout = os.fdopen(1, "w", closefd=False)  # the old ones take these for the server's files
    sys.stderr = os.fdopen(2, "w", 1, errors="backslashreplace", closefd=False)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    if len(sys.argv) > 2:
        sys.exit(_ask(sys.argv[1], sys.argv[2:]))
    gc.set_threshold(100_000)  # most scripts do little but import, which leaves no garbage
    _answer(_serve(socket.socket(fileno=int(sys.argv[1]))))

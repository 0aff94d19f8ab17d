"""Running a command or a test's function in real processes, always with a time-out."""

import atexit
import gc
import inspect
import os
import pickle
import re
import runpy
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
PDEINV = (sys.executable, "-m", "pdeinv")
ENVIRONMENT = {
    "PYTHONPATH": str(ROOT),
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# MPICH's ranks sleep as they wait. Only the throttle reaches MUMPS and the partitioner, which poll.
_SLEEPING = {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "20",
}
_OPEN_MPI_BANNER = re.compile(r"-{74}\n.*?-{74}\n\0?", re.DOTALL)  # after any status but 0


def start(command, ranks=1, cwd=None, env=None, spin=False):
    """Start a command in a process group of its own, under mpirun for several ranks."""
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    sleep = _SLEEPING if ranks > 1 and not spin else {}
    return subprocess.Popen(
        [*launcher, *map(str, command)],
        cwd=cwd,
        env={**os.environ, **ENVIRONMENT, **sleep, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, timeout=120):
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except BaseException:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        raise
    stderr = _OPEN_MPI_BANNER.sub("", stderr) or stderr
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run(command, ranks=1, timeout=120, cwd=None, env=None):
    return finish(start(command, ranks, cwd, env), timeout)


class Ranks:
    """Processes that call one function after another, since starting them takes seconds.

    Between calls, each rank sleeps on a named pipe of its own, and it ends when that is closed.
    """

    def __init__(self, count):
        self.count, self.calls, self.pipes = count, 0, []
        self.folder = Path(tempfile.mkdtemp())
        for rank in range(count):
            os.mkfifo(pipe := self.folder / f"rank{rank}")
            self.pipes.append(os.open(pipe, os.O_RDWR))  # only to write, it would await a reader
        # Commands mostly wait for their first rank, and sleep meanwhile. These pass many small
        # messages, which is several times as fast if they spin, but that takes a core each.
        spin = count <= len(os.sched_getaffinity(0))
        command = sys.executable, "-m", "tests.mpi", self.folder
        self.process = start(command, count, cwd=ROOT, spin=spin)

    def call(self, function, arguments, timeout):
        self.calls += 1
        call = inspect.getfile(inspect.unwrap(function)), function.__name__, arguments
        (self.folder / "call").write_bytes(pickle.dumps(call))
        result, deadline = self.folder / f"result{self.calls}", time.monotonic() + timeout
        for pipe in self.pipes:
            os.write(pipe, f"{result}\n".encode())
        while not result.exists():
            try:
                output = self.process.communicate(timeout=0.05)
            except subprocess.TimeoutExpired as running:
                text = (running.stderr or b"").decode(errors="replace")
                assert time.monotonic() < deadline, f"No result in {timeout} s:\n{text}"
            else:
                raise AssertionError("".join(output))
        return pickle.loads(result.read_bytes())

    def close(self, kill=False):
        """Unless they are killed, the ranks have to end as cleanly as any program."""
        for pipe in self.pipes:
            os.close(pipe)
        if kill and self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        try:
            result = finish(self.process)
        finally:
            shutil.rmtree(self.folder)
        assert kill or result.returncode == 0, result.stdout + result.stderr


_waiting = {}  # by the number of ranks


def on_ranks(ranks, function, *arguments, timeout=120, fresh=False):
    """What a module-level function returns on the first of `ranks` ranks.

    Tests share the processes, as they share pytest's own, until one fails. A function that needs
    new ones, or that leaves them changed, asks for `fresh` ones.
    """
    group = (not fresh and _waiting.pop(ranks, None)) or Ranks(ranks)
    try:
        value = group.call(function, arguments, timeout)
    except BaseException:
        group.close(kill=True)
        raise
    if fresh:
        group.close()
    else:
        _waiting[ranks] = group
    return value


@atexit.register  # for callers outside pytest
def close_ranks():
    with ExitStack() as stack:
        while _waiting:
            stack.callback(_waiting.popitem()[1].close)


def _serve(folder):
    from pdeinv.parallel.backend import MPI

    gc.freeze()  # the libraries need no searching for garbage
    world = MPI.COMM_WORLD
    with (folder / f"rank{world.rank}").open() as results:
        for result in results:
            file, name, arguments = pickle.loads((folder / "call").read_bytes())
            value = runpy.run_path(file)[name](*arguments)
            world.Barrier()  # a later rank may yet fail
            if world.rank == 0:
                (folder / "partial").write_bytes(pickle.dumps(value))
                (folder / "partial").rename(result.rstrip("\n"))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))

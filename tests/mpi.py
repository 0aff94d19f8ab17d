"""Running a command or a test's function in real processes, always with a time-out."""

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
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
PDEINV = (sys.executable, "-m", "pdeinv")
ENVIRONMENT = {
    "PYTHONPATH": str(ROOT),
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_OPEN_MPI_BANNER = re.compile(r"-{74}\n.*?-{74}\n\0?", re.DOTALL)  # after any status but 0


def start(command, ranks=1, cwd=None, env=None):
    """Start a command in a process group of its own, under mpirun for several ranks."""
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    # Waiting ranks that sleep are ten times as slow, but must if they outnumber the cores.
    sleep = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} if ranks > len(os.sched_getaffinity(0)) else {}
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


def on_ranks(ranks, function, *arguments, timeout=120):
    """What a module-level function returns on the first of `ranks` ranks."""
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "exchange")
        call = inspect.getfile(function), function.__name__, arguments
        exchange.write_bytes(pickle.dumps(call))
        result = run([sys.executable, "-m", "tests.mpi", exchange], ranks, timeout, cwd=ROOT)
        assert result.returncode == 0, result.stdout + result.stderr
        return pickle.loads(exchange.with_name("result").read_bytes())


if __name__ == "__main__":
    from pdeinv.parallel.backend import MPI

    file, name, arguments = pickle.loads(Path(sys.argv[1]).read_bytes())
    value = runpy.run_path(file)[name](*arguments)
    if MPI.COMM_WORLD.rank == 0:
        Path(sys.argv[1]).with_name("result").write_bytes(pickle.dumps(value))

"""The command as a scheduler, a terminal and other jobs meet it."""

import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

import pdeinv
from pdeinv.parallel.backend import MPI
from tests.mpi import ENVIRONMENT, MPIRUN, PDEINV, finish, run, start
from tests.runs.tools import largest_difference, write_problem

ENDLESS = "--set", "sampler.draws=1000000", "--set", "output.checkpoint_seconds=0.1"


def wait_for(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(0.02)


def ranks_of(process):
    """The processes at the far ends of a launcher's tree."""
    children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
    return [rank for child in children for rank in ranks_of(int(child))] or [process]


def is_running(process):
    with suppress(OSError):
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


@pytest.mark.skipif(not Path("/proc/thread-self/children").exists(), reason="Needs Linux.")
def test_one_run_lives_through_signals_to_the_launcher_and_to_one_rank(tmp_path):
    file, out = write_problem(tmp_path), tmp_path / "run"
    command = "run", file, "--out", out, *ENDLESS, "--set", "sampler.chains=2"
    trace, size = out / "chains/1/trace.f64", 0
    for ranks, number, receiver in [
        (2, signal.SIGKILL, "launcher"),
        (2, signal.SIGUSR1, "launcher"),
        (3, signal.SIGTERM, 1),
    ]:
        process = start([*PDEINV, *command], ranks)
        try:
            wait_for(lambda: trace.exists() and trace.stat().st_size > size + 400, process)  # noqa: B023
            workers = ranks_of(process.pid)
            with pytest.raises(pdeinv.InputError, match="Another process is writing"):
                pdeinv.resume(out)
            os.kill(process.pid if receiver == "launcher" else workers[receiver], number)
            result = finish(process)
        finally:
            process.kill()
        wait_for(lambda: not any(map(is_running, workers)))  # noqa: B023
        if number != signal.SIGKILL:
            assert result.returncode == 1, result
            assert result.stderr.count(f"error: Stopped by {number.name}. A checkpoint") == 1
            assert result.stderr.count("Sampler: ") == 1 and "\x1b" not in result.stderr
        command, size = ("resume", out), trace.stat().st_size

    draws = max((out / f"chains/{chain}/trace.f64").stat().st_size for chain in "01") // 32
    unbroken = pdeinv.read_problem(file, {"sampler.draws": draws, "sampler.chains": 2})
    resumed = pdeinv.resume(out, draws=draws, progress=False)
    assert largest_difference(resumed, unbroken.sample(progress=False)) < 1e-9


def test_a_terminal_gets_a_bar_under_mpirun_and_ctrl_c_stops_the_run(tmp_path):
    screen, terminal = pty.openpty()
    command = "run", write_problem(tmp_path), "--out", tmp_path / "run", *ENDLESS[:2]
    process = subprocess.Popen(
        [MPIRUN, "-n", "2", *PDEINV, *command],
        stdin=subprocess.DEVNULL,
        stdout=terminal,
        stderr=terminal,
        env={**os.environ, **ENVIRONMENT, "TERM": "xterm"},
    )
    os.close(terminal)
    shown = b""
    try:
        with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as reader:
            while more := reader.read(4096):
                if b"steps/s" in shown + more and b"steps/s" not in shown:
                    process.send_signal(signal.SIGINT)
                shown += more
        assert process.wait(60) == 1, shown
    finally:
        process.kill()
    if MPI.get_vendor()[0] == "Open MPI":  # it passes on whole lines, and none after the signal
        assert b"steps/s" in shown and b"\x1b" not in shown
    else:
        assert b"\x1b[2K" in shown and shown.count(b"error: Stopped by SIGINT") == 1
    assert pdeinv.load(tmp_path / "run").warmup_traces["tau"].size > 0


def test_chains_share_an_empty_form_cache_and_survive_a_stale_lock(tmp_path):
    file, environment = write_problem(tmp_path), {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    command = *PDEINV, "check", file, "--set", 'prior={type="zones",grid=[1,1],transform="exp"}'
    result = run([*command, "--set", "sampler.chains=2"], 2, env=environment)
    assert result.returncode == 0 and result.stdout.count("inputs are valid") == 1, result

    # A compiler that is killed leaves its C file, which stands for the lock, and nothing else.
    source = next((tmp_path / "cache").rglob("*.c"))
    for made in source.parent.glob(f"{source.stem}.*"):
        made.unlink()
    source.touch()
    result = run(command, env=environment)
    assert result.returncode == 0, result.stderr
    assert source.with_suffix(".c.cached").exists()


BARE_NODE = """
import os, signal, sys
signal.signal(signal.SIGHUP, signal.SIG_IGN)
import pdeinv
assert "mpi4py" not in sys.modules
import dolfinx, h5py
from pdeinv.cli.main import main
from pdeinv.models import Darcy
evaluate = Darcy.evaluate
def talking(*arguments):
    print("A model's own line.", flush=True)
    signal.raise_signal(signal.SIGHUP)
    return evaluate(*arguments)
Darcy.evaluate = talking
pdeinv.Run.report = lambda run: "a page"  # it is plain text, and takes seconds
main(["run", "problem.toml", "--out", "run"])
h5py.File("run/fields.h5").close()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Needs LD_PRELOAD.")
def test_a_run_needs_neither_file_locks_nor_anyone_to_read_its_output(tmp_path):
    """Under nohup, with no standard error, and with a pipe that is closed at once."""
    write_problem(tmp_path)
    source = b"#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }"
    library = tmp_path / "no_locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=source, check=True)
    command = "env", "-u", "HDF5_USE_FILE_LOCKING", "sh", "-c", 'exec "$@" 2>&-', "sh"
    environment = {"LD_PRELOAD": str(library)}
    process = start([*command, sys.executable, "-c", BARE_NODE], cwd=tmp_path, env=environment)
    process.stdout.close()
    assert finish(process).returncode == 0
    names = {path.name for path in (tmp_path / "run").iterdir()}
    assert names >= {"posterior.nc", "fields.xdmf", "summary.json"}
    assert "run.owner" not in names and pdeinv.load(tmp_path / "run").draws == 20

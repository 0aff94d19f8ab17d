"""Real processes on bad input or a bad installation: one message, and status 2."""

import shutil
import sys

import pytest

from tests.mpi import PDEINV, finish, run, start
from tests.runs.tools import write_problem


@pytest.fixture
def arguments(tmp_path):
    return "run", write_problem(tmp_path), "--out", tmp_path / "run"


def assert_refused(result, message):
    assert (result.returncode, result.stdout) == (2, ""), result.stderr
    assert result.stderr.startswith("error: ") and result.stderr.count("\n") == 1, result.stderr
    assert message in result.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [("prior.sigam=1", "Did you mean 'sigma'?"), ("data.file=outside.csv", "row 3: Sensor 2")],
)
def test_bad_input_under_mpirun(arguments, tmp_path, change, message):
    (tmp_path / "outside.csv").write_text("x,y,value\n0.5,0.5,1\n1.5,0.5,1\n")
    command = [*PDEINV, *arguments, "--set", change, "--set", "sampler.chains=2"]
    assert_refused(run(command, 2), message)
    assert not (tmp_path / "run").exists()


def test_a_wrong_option_under_mpirun():
    result = run([*PDEINV, "run", "--fast"], 2)
    assert result.returncode == 2 and result.stderr.count("usage:") == 1


@pytest.mark.parametrize(("module", "ranks"), [("mpi4py", 2), ("dolfinx", 1)])
def test_a_missing_library(arguments, module, ranks):
    script = f"import sys; sys.modules['{module}'] = None; import pdeinv.__main__"
    assert_refused(run([sys.executable, "-c", script, *arguments], ranks), "[fenics]")


def test_a_missing_compiler(arguments, tmp_path):
    environment = {"CC": "no-such-cc", "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert_refused(run([*PDEINV, *arguments], 2, env=environment), "'no-such-cc' was not found")


def test_a_launcher_that_starts_unconnected_copies(arguments):
    as_task = "sh", "-c", 'SLURM_TASK_PID=$$ exec "$@"', "sh", *PDEINV, *arguments
    copies = [
        start(as_task, env={"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": rank}) for rank in "01"
    ]
    first, second = map(finish, copies)
    assert_refused(first, "it started 2 unconnected copies")
    assert (second.returncode, second.stderr) == (2, "")


def test_open_mpis_launcher_with_mpich(arguments):
    from pdeinv.parallel.backend import MPI

    launcher = shutil.which("mpirun.openmpi")
    if launcher is None or MPI.get_vendor()[0] == "Open MPI":
        pytest.skip("There is no launcher of another MPI library.")
    options = "--allow-run-as-root", "--oversubscribe", "--quiet", "-n", 2
    assert_refused(run([launcher, *options, *PDEINV, *arguments]), "Wrong MPI launcher")

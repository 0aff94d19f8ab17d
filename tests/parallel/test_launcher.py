"""The variables are those that SLURM 22.05, Hydra and Open MPI 5 were seen to set."""

import os
import subprocess

import pytest

from pdeinv import InputError
from pdeinv.parallel.launcher import is_first_to_refuse, prepare_for_mpi, refuse_unconnected_copies

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_TASK_PID": "1"}
SHELL = STEP | {"SLURM_PTY_PORT": "33351"}
TASK = {"SLURM_TASK_PID": str(os.getpid())}
PMI = {"PMI_SIZE": "4", "PMI_RANK": "0", "PMI_FD": "11"}


@pytest.mark.parametrize(("ranks", "sleeps"), [(1, False), (10_000, True)])
def test_ranks_sleep_only_if_they_outnumber_the_cores(monkeypatch, ranks, sleeps):
    monkeypatch.setattr(os, "environ", {"MPI_LOCALNRANKS": str(ranks)})
    prepare_for_mpi()
    assert ("MPIR_CVAR_ENABLE_HEAVY_YIELD" in os.environ) == sleeps


@pytest.mark.parametrize(
    "variables",
    [{"SLURM_NTASKS": "4", "SLURM_PROCID": rank} for rank in "03"] + [STEP, SHELL, SHELL | PMI],
)
def test_a_serial_command_runs_in_a_batch_script_a_lone_task_or_a_shell(monkeypatch, variables):
    monkeypatch.setattr(os, "environ", variables)
    assert refuse_unconnected_copies("MPICH") is None and is_first_to_refuse()


@pytest.mark.parametrize(
    ("variables", "prints"),
    [
        (STEP | TASK, True),
        (SHELL | TASK, True),  # a further srun from the shell
        (STEP | TASK | {"SLURM_PROCID": "1"}, False),
        (STEP | {"SLURM_PROCID": "1"}, True),  # under a script, where task 0 runs
        (STEP | {"SLURM_PROCID": "2"}, False),
        (PMI, True),
        (SHELL | PMI | {"MPI_LOCALNRANKS": "4"}, True),
        (SHELL | {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "1"}, False),
    ],
)
def test_unconnected_copies_are_refused_and_one_says_so(monkeypatch, variables, prints):
    monkeypatch.setattr(os, "environ", variables)
    with pytest.raises(InputError, match="4 unconnected copies"):
        refuse_unconnected_copies("MPICH")
    assert is_first_to_refuse() == prints


@pytest.mark.skipif(not os.access("/proc/self/environ", os.R_OK), reason="Needs Linux.")
@pytest.mark.parametrize(
    ("task", "since", "alone"),
    [
        (["sh"], {}, True),
        (["sh", "/dev/stdin"], {}, False),
        (["sh"], {"PMI_FD": "6"}, False),
        (["sh"], {"MPI_LOCALNRANKS": "4"}, False),
    ],
)
def test_only_in_sruns_shell_does_mpi_not_wait_for_other_tasks(monkeypatch, task, since, alone):
    pipe = subprocess.PIPE
    with subprocess.Popen(task, stdin=pipe, stdout=pipe, env=os.environ | PMI, bufsize=0) as shell:
        shell.stdin.write(b"echo ready\n")
        shell.stdout.readline()
        monkeypatch.setattr(os, "environ", SHELL | PMI | since | {"SLURM_TASK_PID": str(shell.pid)})
        prepare_for_mpi()
    assert ("PMI_FD" not in os.environ) == alone

"""What the environment says about the MPI launcher. Importing this does not start MPI."""

import importlib
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from pdeinv.core.errors import InputError

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")


def _first_number(variables: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdigit()), default)


def launched_size() -> int:
    """How many copies of this program the launcher says it started."""
    return _first_number(_SIZE_VARIABLES, 1)


def launched_rank() -> int:
    in_step = "SLURM_STEP_NUM_TASKS" in os.environ  # without it, each task works alone
    return _first_number(_RANK_VARIABLES + ("SLURM_PROCID",) * in_step, 0)


def launched_by_open_mpi() -> bool:
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def _launched_by_srun() -> bool:
    by_mpirun = launched_by_open_mpi() or "MPI_LOCALNRANKS" in os.environ
    return "SLURM_STEP_NUM_TASKS" in os.environ and not by_mpirun


def _below_srun_task() -> bool:
    """Whether srun started a shell or a script, whose commands may differ from task to task."""
    return _launched_by_srun() and os.environ.get("SLURM_TASK_PID") != str(os.getpid())


def is_first_to_refuse() -> bool:
    """Of copies that have no MPI to agree by, whether this one is to print their error."""
    return launched_rank() <= _below_srun_task()


def refuse_unconnected_copies(library: str) -> None:
    """For a process that MPI has left alone in its world.

    A command in the shell of `srun -n 4 --pty bash` inherits the variables of task 0 of 4, and
    has no copies. So that one runs, and if there are copies after all, they are refused.
    """
    if launched_size() == 1 or (_below_srun_task() and launched_rank() == 0):
        return
    remedy = (
        f", or with srun --mpi={'pmix' if library == 'Open MPI' else 'pmi2'}. If each task is "
        "meant to work alone, start it with env -u SLURM_STEP_NUM_TASKS"
    )
    symptom = f"it started {launched_size()} unconnected copies"
    raise wrong_launcher(symptom, library, remedy * _launched_by_srun())


def wrong_launcher(symptom: str, library: str, more: str = "") -> InputError:
    bundled = Path(sys.prefix, "bin", "mpirun")
    remedy = bundled if bundled.exists() else f"the mpirun that comes with {library}"
    return InputError(
        f"Wrong MPI launcher: {symptom}, but this Python uses {library}. "
        f"Start it with {remedy}{more}."
    )


def prepare_for_mpi() -> None:
    """Set what MPI reads from the environment as it starts."""
    _yield_if_oversubscribed()
    _leave_interactive_step()


def _yield_if_oversubscribed() -> None:
    """MPICH spins while it waits, and would take the core from the very rank that it waits for."""
    cores = os.cpu_count() or 1
    with suppress(AttributeError, OSError):  # the launcher's, since a rank may be bound to one core
        cores = len(os.sched_getaffinity(os.getppid()))
    if _first_number(("MPI_LOCALNRANKS",), 1) > cores:
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")


def _leave_interactive_step() -> None:
    """In the shell of `srun --mpi=... --pty`, MPI would wait for ever for the other tasks."""
    if not (_launched_by_srun() and "SLURM_PTY_PORT" in os.environ):
        return
    with suppress(KeyError, OSError):
        task = Path("/proc", os.environ["SLURM_TASK_PID"])
        arguments = (task / "cmdline").read_bytes().split(b"\0")[1:-1]
        inherited = os.fsdecode((task / "environ").read_bytes()).split("\0")
        names = [name for name in os.environ if name.startswith(("PMI_", "PMIX_"))]
        # A later srun in that shell inherits the port, but its task is given a command or script.
        if all(argument.startswith(b"-") for argument in arguments) and all(
            f"{name}={os.environ[name]}" in inherited for name in names
        ):
            for name in names:
                del os.environ[name]


class MpiBeforePetsc:
    """An import hook. The wheels of DOLFINx and PETSc find MPI only if mpi4py has loaded it."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name in ("petsc4py.lib", "dolfinx.cpp") and "mpi4py.MPI" not in sys.modules:
            prepare_for_mpi()
            with suppress(ImportError, RuntimeError):  # the import itself then says what is missing
                importlib.import_module("mpi4py.MPI")

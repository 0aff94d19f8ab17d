"""What the environment says about the MPI launcher. Importing this does not start MPI."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from pdeinv.core.errors import InputError

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


def _first_number(variables: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdigit()), default)


def launched_size() -> int:
    """How many copies of this program the launcher says it started."""
    return _first_number(_SIZE_VARIABLES, 1)


def launched_rank() -> int:
    return _first_number(_RANK_VARIABLES, 0)


def launched_by_open_mpi() -> bool:
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def yield_if_oversubscribed() -> None:
    """With more ranks than cores, have MPICH sleep while it waits. Call this before MPI starts.

    It spins otherwise, and takes the core from the very rank that it waits for.
    """
    cores = os.cpu_count() or 1
    with suppress(AttributeError, OSError):  # the launcher's, since a rank may be bound to one core
        cores = len(os.sched_getaffinity(os.getppid()))
    if _first_number(("MPI_LOCALNRANKS",), 1) > cores:
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")


def wrong_launcher(symptom: str, library: str) -> InputError:
    bundled = Path(sys.prefix, "bin", "mpirun")
    remedy = bundled if bundled.exists() else f"the mpirun that comes with {library}"
    return InputError(
        f"Wrong MPI launcher: {symptom}, but this Python uses {library}. Start it with {remedy}."
    )

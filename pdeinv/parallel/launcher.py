"""What the environment says about the MPI launcher. Importing this does not start MPI."""

import os
import sys
from pathlib import Path

from pdeinv.errors import InputError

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


def wrong_launcher(symptom: str, library: str) -> InputError:
    bundled = Path(sys.prefix, "bin", "mpirun")
    remedy = bundled if bundled.exists() else f"the mpirun that comes with {library}"
    return InputError(
        f"Wrong MPI launcher: {symptom}, but this Python uses {library}. Start it with {remedy}."
    )

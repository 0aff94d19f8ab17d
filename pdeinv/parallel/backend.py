"""MPI, PETSc and DOLFINx, loaded in the one order that works. Other modules import them here."""

import signal
import sys
from contextlib import suppress

from pdeinv.core.console import occupy_closed_streams
from pdeinv.core.errors import InputError
from pdeinv.parallel import launcher
from pdeinv.parallel.failure import guard_ranks
from pdeinv.parallel.threads import limit_threads

__all__ = ["MPI", "PETSc", "basix", "dolfinx", "ufl"]

_INSTALL = (
    'Install pdeinv with its extra, as in pip install ".[fenics]", or into an environment that '
    "has DOLFINx 0.11 with real-valued PETSc."
)
# Under a foreign launcher MPI_Init aborts, so the library is inspected before it starts.
_delay_start = launcher.launched_by_open_mpi() and "mpi4py.MPI" not in sys.modules
launcher.prepare_for_mpi()
occupy_closed_streams()

try:
    import mpi4py

    if _delay_start:
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    from mpi4py import MPI
except (ImportError, RuntimeError) as error:
    raise InputError(f"DOLFINx and MPI are missing ({error}). {_INSTALL}") from None

_library = MPI.get_vendor()[0]
if _delay_start:
    if _library != "Open MPI":
        raise launcher.wrong_launcher("this is Open MPI's mpirun", _library)
    if not MPI.Is_initialized():  # as it is if the script has imported PETSc
        MPI.Init_thread()
if MPI.COMM_WORLD.size == 1:
    launcher.refuse_unconnected_copies(_library)
guard_ranks(MPI.COMM_WORLD)
if MPI.COMM_WORLD.size > 1:
    limit_threads()

try:
    import basix.ufl
    import dolfinx
    import ufl
    from petsc4py import PETSc
except ImportError as error:
    raise InputError(f"DOLFINx is missing ({error}). {_INSTALL}") from None

# PETSc has replaced these handlers by one that aborts, even for a closed pipe or under nohup.
for _number in (signal.SIGHUP, signal.SIGPIPE, signal.SIGQUIT, signal.SIGTERM, signal.SIGURG):
    with suppress(TypeError, ValueError):  # the handler was not Python's, or this is a thread
        signal.signal(_number, signal.getsignal(_number))

if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
    raise InputError(f"DOLFINx {dolfinx.__version__} is too old. {_INSTALL}")
if PETSc.ScalarType.__name__ != "float64":
    raise InputError(f"PETSc is built for {PETSc.ScalarType.__name__} numbers. {_INSTALL}")

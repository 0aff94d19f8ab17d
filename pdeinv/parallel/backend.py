"""MPI, PETSc and DOLFINx, loaded in the one order that works. Other modules import them here."""

import sys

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
launcher.yield_if_oversubscribed()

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
    MPI.Init_thread()
if MPI.COMM_WORLD.size == 1 and launcher.launched_size() > 1:
    raise launcher.wrong_launcher(
        f"it started {launcher.launched_size()} unconnected copies", _library
    )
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

if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
    raise InputError(f"DOLFINx {dolfinx.__version__} is too old. {_INSTALL}")
if PETSc.ScalarType.__name__ != "float64":
    raise InputError(f"PETSc is built for {PETSc.ScalarType.__name__} numbers. {_INSTALL}")

"""Bayesian inverse problems governed by PDEs, on DOLFINx, PETSc and MPI."""

import importlib
import os
import sys

import lazy_loader

from pdeinv.moved import MOVED, MovedModules
from pdeinv.parallel.launcher import MpiBeforePetsc

__version__ = "0.1.0"
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path[:0] = MovedModules(), MpiBeforePetsc()
# HDF5 otherwise refuses to open any file, even to read it, on a file system that has no locks.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def __getattr__(name: str) -> object:
    return importlib.import_module(f"pdeinv.{name}") if name in MOVED else _public(name)

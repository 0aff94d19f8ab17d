"""Bayesian inverse problems governed by PDEs, on DOLFINx, PETSc and MPI."""

import importlib
import sys

import lazy_loader

from pdeinv.moved import MOVED, MovedModules

__version__ = "0.1.0"
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> object:
    return importlib.import_module(f"pdeinv.{name}") if name in MOVED else _public(name)

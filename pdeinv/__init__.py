"""Bayesian inverse problems governed by PDEs, on DOLFINx, PETSc and MPI."""

__version__ = "0.1.0"

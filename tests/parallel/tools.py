"""Solver options for tests on several ranks."""

from contextlib import contextmanager

from pdeinv.parallel.backend import MPI, PETSc

WHOLE_FACTORS = {
    "pdeinv_darcy_pc_type": "redundant",
    "pdeinv_matern_pc_type": "redundant",
    "pdeinv_pumping_pc_type": "redundant",
    "pdeinv_wells_pc_type": "redundant",
    "pdeinv_variational_pc_type": "redundant",
    "pdeinv_variational_redundant_pc_factor_mat_solver_type": "mumps",  # it pivots
}


@contextmanager
def whole_factors():
    """Each rank factors the whole matrix.

    Parallel MUMPS, the default, crawls when ranks share cores, and its last bits vary.
    """
    options, chosen = PETSc.Options(), WHOLE_FACTORS if MPI.COMM_WORLD.size > 1 else {}
    for key, value in chosen.items():
        options[key] = value
    try:
        yield
    finally:
        for key in chosen:
            del options[key]

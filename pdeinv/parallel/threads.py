"""Keeping BLAS from starting a thread for every core in every rank."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _chosen_by_user() -> bool:
    return any(name in os.environ for name in _VARIABLES)


def limit_threads() -> None:
    """One thread in the libraries loaded so far and later, unless the environment says more."""
    if not _chosen_by_user():
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
        os.environ["OMP_NUM_THREADS"] = "1"


@contextmanager
def one_thread() -> Iterator[None]:
    """For a chain's many small products: threads slow them, and change how they round."""
    if _chosen_by_user():
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield

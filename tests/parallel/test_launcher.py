import os

import pytest

from pdeinv.parallel.launcher import prepare_for_mpi


@pytest.mark.parametrize(("ranks", "sleeps"), [(1, False), (10_000, True)])
def test_ranks_sleep_only_if_they_outnumber_the_cores(monkeypatch, ranks, sleeps):
    monkeypatch.setattr(os, "environ", {"MPI_LOCALNRANKS": str(ranks)})
    prepare_for_mpi()
    assert ("MPIR_CVAR_ENABLE_HEAVY_YIELD" in os.environ) == sleeps

import gc
import importlib.metadata
import os
from functools import cache
from pathlib import Path

import pytest

from tests import mpi, warm

# Set before NumPy loads: the tests already run on every core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
# For each form that it compiles, setuptools would read every installed package's metadata twice.
importlib.metadata.entry_points = cache(importlib.metadata.entry_points)

ROOT = Path(__file__).resolve().parent.parent


def pytest_collection_modifyitems(items):
    """Files that use ranks come first. So one worker gets them, and only it has ranks to start."""
    items.sort(key=lambda item: not hasattr(item.module, "on_ranks"))


def pytest_collection_finish(session):
    for name in warm.LIBRARIES if len(session.items) > 500 else ():  # so many will need them all
        importlib.import_module(name)
    gc.freeze()  # or each search for garbage would go through all the libraries and tests


@pytest.fixture(scope="session", autouse=True)
def shared_ranks_end_cleanly():
    yield
    mpi.close_ranks()


@pytest.fixture(scope="session")
def data_folder():
    """The public benchmarks and measurements, which are not part of the repository."""
    folder = Path(os.environ.get("PDEINV_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not folder.is_dir():
        pytest.skip(f"No reference data in {folder}: set PDEINV_DATA.")
    return folder

import os
from pathlib import Path

import pytest

# Set before NumPy loads: the tests already run on every core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def data_folder():
    """The public benchmarks and measurements, which are not part of the repository."""
    folder = Path(os.environ.get("PDEINV_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not folder.is_dir():
        pytest.skip(f"No reference data in {folder}: set PDEINV_DATA.")
    return folder

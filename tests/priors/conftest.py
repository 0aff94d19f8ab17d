import pytest

import pdeinv
from tests.mpi import ROOT


@pytest.fixture(scope="session")
def disc():
    return pdeinv.read_mesh(ROOT / "meshes" / "electrode_disc.msh")

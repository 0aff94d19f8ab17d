"""Runs that earlier releases wrote. Never write them anew: users have such folders too."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import pdeinv
from tests.mpi import run
from tests.runs.tools import contents

V1 = Path(__file__).parent / "stored" / "v1"


def test_version_1_opens_whole():
    import meshio
    import xarray

    before, stored = contents(V1), pdeinv.load(V1)
    summary = json.loads((V1 / "summary.json").read_text())
    assert stored.finished and (stored.chains, stored.draws) == (1, 12)
    for key in ("acceptance", "step_sizes", "failed_solves", "solves", "seconds"):
        assert stored.summary()[key] == summary[key]
    with xarray.open_datatree(V1 / "posterior.nc") as tree:
        for name in ("probe", "tau"):
            np.testing.assert_array_equal(stored.traces[name], tree.posterior[name])
            np.testing.assert_array_equal(stored.warmup_traces[name], tree.warmup_posterior[name])
        np.testing.assert_array_equal(stored.data, tree.observed_data["data"])
    fields = meshio.read(V1 / "fields.xdmf")
    np.testing.assert_array_equal(stored.mesh.points, fields.points)
    np.testing.assert_allclose(stored.mean, fields.point_data["mean"], rtol=1e-12)
    np.testing.assert_allclose(stored.sd, fields.point_data["sd"], rtol=1e-12)
    np.testing.assert_allclose(stored.probability[:, 1], fields.cell_data["probability_1"][0])
    assert contents(V1) == before


def test_reading_needs_neither_dolfinx_nor_mpi():
    script = (
        "import sys; sys.modules.update(mpi4py=None, dolfinx=None, petsc4py=None); "
        "import pdeinv; print(pdeinv.load(sys.argv[1]).draws)"
    )
    assert run([sys.executable, "-c", script, V1]).stdout == "12\n"


@pytest.mark.filterwarnings("ignore:.*so the draws may differ")
def test_a_copy_of_version_1_extends(tmp_path):
    stored = pdeinv.load(V1)
    longer = pdeinv.resume(shutil.copytree(V1, tmp_path / "run"), draws=40, progress=False)
    for name, trace in stored.traces.items():
        np.testing.assert_array_equal(longer.traces[name][:, :12], trace)
        assert np.ptp(longer.traces[name][:, 12:], axis=1).min() > 0
    # The probe lies on a node, so the statistics must span the old draws and the new.
    node = np.flatnonzero((stored.mesh.points == stored.probes[0]).all(axis=1)).item()
    assert longer.mean[node] == pytest.approx(longer.traces["probe"].mean(), abs=1e-12)

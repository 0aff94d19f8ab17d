"""Runs that earlier releases wrote. Never write them anew: users have such folders too.

cc8fc02 wrote these, on a 4 by 4 Darcy problem. continued.npz has the traces that it gave when it
took a copy of each to 40 draws.
- v1: preconditioned pCN on a level set, with a hyperparameter
- v1_pcn: two chains of pCN on a deep prior
- v1_hmc: HMC with a learned preconditioner, and a hyperparameter as part of the noise
- v1_hmc_in_warmup: that release's automatic sampler on the same problem, stopped in its warm-up
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import pdeinv
from pdeinv.cli.main import main
from pdeinv.results.outputs import field_meshes
from tests.mpi import run
from tests.runs.tools import contents

STORED = Path(__file__).parent / "stored"
V1 = STORED / "v1"
FINISHED = ["v1", "v1_pcn", "v1_hmc"]


@pytest.mark.parametrize("name", FINISHED)
def test_version_1_opens_whole(name):
    import meshio
    import xarray

    folder = STORED / name
    before, stored = contents(folder), pdeinv.load(folder)
    summary, today = json.loads((folder / "summary.json").read_text()), stored.summary()
    assert stored.finished and stored.draws == 12 and today.keys() >= summary.keys()
    for key in summary.keys() - {"warnings", "diagnostics"}:
        assert today[key] == summary[key]
    for label, entry in summary["diagnostics"].items():
        assert today["diagnostics"][label] == pytest.approx(entry)
    with xarray.open_datatree(folder / "posterior.nc") as tree:
        xarray.testing.assert_equal(stored.to_arviz(), tree)
    fields, rewritten = meshio.read(folder / "fields.xdmf"), field_meshes(stored.fields)[0]
    np.testing.assert_array_equal(stored.mesh.points, fields.points)
    np.testing.assert_allclose(stored.mean, fields.point_data["mean"], rtol=1e-12)
    for old, new in [
        (fields.point_data, rewritten.point_data),
        (fields.cell_data, rewritten.cell_data),
    ]:
        assert old.keys() == new.keys()
        for key in old:
            np.testing.assert_allclose(new[key], old[key], rtol=1e-12)
    assert contents(folder) == before


@pytest.mark.parametrize("name", [*FINISHED, "v1_hmc_in_warmup"])
def test_version_1_reports(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "run")
    main(["report", str(folder)])
    page, summary = (folder / "report.html").read_text(), (folder / "summary.json").read_text()
    assert json.loads(summary)["verdict"] in page
    assert ("Posterior mean" in page) == (name in FINISHED)


def test_reading_needs_neither_dolfinx_nor_mpi():
    script = (
        "import sys; sys.modules.update(mpi4py=None, dolfinx=None, petsc4py=None); "
        "import pdeinv; print(pdeinv.load(sys.argv[1]).draws)"
    )
    assert run([sys.executable, "-c", script, V1]).stdout == "12\n"


@pytest.mark.filterwarnings("ignore:.*so the draws may differ")
@pytest.mark.parametrize("name", [*FINISHED, "v1_hmc_in_warmup"])
def test_version_1_resumes_as_its_release_did(name, tmp_path):
    stored = pdeinv.load(STORED / name)
    longer = pdeinv.resume(
        shutil.copytree(STORED / name, tmp_path / "run"), draws=40, progress=False
    )
    # That release steered HMC by a difference in the hyperparameter, where today's slope is exact.
    tolerance = 0.02 if "hmc" in name else 1e-6
    with np.load(STORED / "continued.npz") as continued:
        for key, trace in longer.traces.items():
            np.testing.assert_array_equal(trace[:, : stored.draws], stored.traces[key])
            expected = continued[f"{name}.{key}"]
            np.testing.assert_allclose(trace, expected, rtol=0, atol=tolerance * expected.std())
    # The probe lies on a node, so the statistics must span the old draws and the new.
    node = np.flatnonzero((stored.mesh.points == stored.probes[0]).all(axis=1)).item()
    assert longer.mean[node] == pytest.approx(longer.traces["probe"].mean(), abs=1e-12)

"""Format version 2, and the way there from version 1.

stored/v2 has two chains of pCN on a 4 by 4 level set, with two hyperparameters and 12 kept draws.
Never write it anew.
"""

import json
import shutil

import numpy as np
import pytest

import pdeinv
from pdeinv.cli.main import main
from tests.released.test_stored_runs import STORED
from tests.runs.test_kept_draws import assert_traces_follow, without_outputs  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:.*so the draws may differ")


def test_version_2_opens_whole_and_extends(tmp_path):
    run = pdeinv.load(folder := shutil.copytree(STORED / "v2", tmp_path / "run"))
    summary = json.loads((folder / "summary.json").read_text())
    assert (run.format_version, run.acceptance) == (2, summary["acceptance"])
    assert run.kept.draw.tolist() == 2 * [1, 3, 5, 7, 9, 11]
    assert_traces_follow(run, [0, 11])
    densities = run.to_arviz().log_likelihood["data"].values.reshape(12, 5)
    sd = run.kept.theta["noise_sd"][:, None]
    exact = -(((run.data - run.kept.predicted) / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2
    np.testing.assert_allclose(densities, exact)
    longer = pdeinv.resume(folder, draws=16, progress=False)
    assert longer.kept.draw.tolist() == 2 * [3, 7, 11, 15]
    assert_traces_follow(longer, [0, 7])


def test_version_1_changes_and_gains_draws_only_when_it_is_extended(tmp_path, monkeypatch):
    monkeypatch.setattr("pdeinv.Run.report", lambda run, path: path)
    monkeypatch.setattr("warnings.formatwarning", lambda *_: "")  # the command sets it
    folder = shutil.copytree(STORED / "v1_hmc", tmp_path / "run")
    main(["report", str(folder)])
    with pytest.raises(pdeinv.InputError, match=r"earlier release.*pdeinv resume .* --draws 24"):
        pdeinv.resume(folder, progress=False).draw(0)
    for name in ("run.json", "setup.npz"):
        assert (folder / name).read_bytes() == (STORED / "v1_hmc" / name).read_bytes()
    pdeinv.resume(folder, draws=14, progress=False)
    longer = pdeinv.resume(folder, draws=17, progress=False)
    assert json.loads((folder / "run.json").read_text())["format_version"] == 2
    assert longer.to_arviz().log_likelihood["draw"].values.tolist() == [12, 13, 14, 15, 16]
    assert_traces_follow(longer, [0, 4])

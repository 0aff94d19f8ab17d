import sys

import numpy as np
import pytest
from PIL import Image
from scipy import stats

import pdeinv
from demos import darcy
from tests import mpi


def test_the_prior_of_tau_is_a_truncated_normal():
    ours, theirs = (
        pdeinv.Hyperparameter("tau", distribution, initial=60)
        for distribution in (darcy.PositiveNormal(20, 10), stats.truncnorm(-2, np.inf, 20, 10))
    )
    assert ours.initial_score == pytest.approx(theirs.initial_score)
    for score in np.linspace(-5, 7, 13):
        assert ours.value(score) == pytest.approx(theirs.value(score), rel=1e-6)


def test_flags_override_the_papers_size():
    options = darcy.parse(["--paper-size", "--draws", "7"])
    assert (options.cells, options.draws, options.warmup) == (256, 7, 50_000)


def test_it_runs_on_three_ranks(tmp_path):
    flags = ["--cells", 14, "--draws", 10, "--warmup", 5, "--out", tmp_path]
    result = mpi.run(
        [sys.executable, mpi.ROOT / "demos" / "darcy.py", *flags], ranks=3, timeout=240
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("darcy.png") == 1
    assert len(Image.open(tmp_path / "darcy.png").convert("RGB").getcolors(2**24)) > 100
    run = pdeinv.load(tmp_path)
    assert run.traces["tau"].shape == (2, 10)
    assert (run.warmup_traces["tau"][:, 0] > 45).all()

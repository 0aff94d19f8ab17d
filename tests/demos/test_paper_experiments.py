"""Each experiment at a tiny size."""

import re
import runpy
import struct
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from sklearn.datasets import load_digits

from tests.mpi import ROOT

FOLDER = ROOT / "demos" / "paper"


@pytest.fixture
def experiment(tmp_path, monkeypatch, capsys):
    def run(name, options, pattern):
        """The numbers that match `pattern` in what the script prints."""
        monkeypatch.syspath_prepend(FOLDER)
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *options.split()])
        runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
        assert imread(tmp_path / "results" / "paper" / f"{name}.png").std() > 0
        return np.array(re.findall(pattern, capsys.readouterr().out), dtype=float)

    return run


def test_only_the_white_walks_step_shrinks_with_the_series(experiment):
    pattern = r"wpCN (\S+);.*white noise (\S+);"
    few, many = experiment("besov_regression", "--modes 8 32 --draws 12", pattern)
    assert 1 / 3 < few[0] / many[0] < 3
    assert few[1] / many[1] > 10


def test_the_samplers_agree_on_the_deconvolved_norm(experiment):
    norms = experiment("deconvolution", "--modes 16 --draws 300", r"‖u‖ = (\S+)").reshape(2, 4)
    assert (np.ptp(norms, axis=1) < 0.05).all()


def test_the_non_centred_tau_leaves_its_start(experiment):
    _, non_centred = experiment("darcy_level_set", "--cells 8 --steps 200", r"τ = (\S+) ±")
    assert non_centred < 40


def test_digits_are_read_from_idx_files(experiment, tmp_path):
    digits = load_digits()
    pixels, labels = (15 * digits.images).astype("u1"), digits.target.astype("u1")
    (tmp_path / "images").write_bytes(struct.pack(">4i", 2051, *pixels.shape) + pixels.tobytes())
    (tmp_path / "labels").write_bytes(struct.pack(">2i", 2049, len(labels)) + labels.tobytes())
    options = "--idx images labels --images 400 --labels 60 --rounds 1 --steps 50"
    accuracies = experiment("digits", options, r"(\S+)% of the others")
    assert len(accuracies) == 3
    assert accuracies.min() > 75

"""What the commands say of a problem file whose model is wrong."""

import json
from contextlib import nullcontext

import numpy as np
import pytest

import pdeinv
from pdeinv import models
from pdeinv.cli.main import main

HEADS = """
mesh = { shape = "interval", cells = [8] }
prior = { type = "zones", grid = [1], sigma = 0.5, transform = "exp" }
model = { type = "darcy", source = 8.0 }
data = { file = "heads.csv", noise_sd = 0.01 }
sampler = { type = "pcn", preconditioner = "laplace", draws = 200, warmup = 50, seed = 1 }
"""
TANK = """
mesh = { shape = "disc", electrodes = 8, cell_size = 0.4, edge_size = 0.2 }
prior = { type = "matern", tau = 3.0, sigma = 0.1, transform = "exp" }
model = { type = "eit", injections = "trigonometric", measurements = "electrodes" }
data = { file = "water.csv", reference = "water.csv", noise_sd = 0.003 }
sampler = { type = "pcn", draws = 20, warmup = 20, seed = 1 }
"""


def test_an_outlier_is_named_by_row_and_its_remedy_works_as_printed(tmp_path):
    places = np.arange(1, 8) / 8
    heads = 4 * places * (1 - places) + 0.01 * np.random.default_rng(0).standard_normal(7)
    heads[4] += 0.3
    rows = [
        f"B{i + 1},{x},{head},{i}" for i, (x, head) in enumerate(zip(places, heads, strict=True))
    ]
    (tmp_path / "heads.csv").write_text("\n".join(["# survey", "well,x,value,weight", *rows]))
    (tmp_path / "problem.toml").write_text(HEADS)
    with pytest.warns(pdeinv.PdeinvWarning, match="weight"):
        run = pdeinv.read_problem(tmp_path / "problem.toml").sample(progress=False)
    assert run.fits is False and "data, B5 (row 7) at (0.625) is" in run.warnings[0]
    assert len(run.notes) == 1 and "weight" in run.summary()["notes"][0]

    assert 'noise_distribution = "student_t" in [data]' in run.warnings[0]
    mended = {"data.noise_distribution": "student_t", "data.ignore": "weight"}
    run = pdeinv.read_problem(tmp_path / "problem.toml", mended).sample(progress=False)
    assert run.fits and abs(run.mean).max() < 0.02 and not run.notes
    with pytest.raises(pdeinv.InputError, match="noise_dof needs noise_distribution"):
        pdeinv.read_problem(
            tmp_path / "problem.toml", {"data.noise_dof": 3, "data.ignore": "weight"}
        ).check()


@pytest.mark.parametrize("turned", [0, 1])
def test_the_reference_is_reported_and_judged(turned, tmp_path, capsys):
    mesh = pdeinv.disc(electrodes=8, cell_size=0.4, edge_size=0.2)
    patterns = np.roll(models.EIT(mesh, injections="trigonometric").injections, turned, axis=0)
    patterns[:, 2:4] = np.roll(patterns[:, 2:4], -turned, axis=0)
    tank = models.EIT(mesh, injections=patterns, measurements="electrodes", impedance=0.02)
    water = tank.evaluate(np.full(mesh.cell_count, 0.5)).reshape(7, 8)
    np.savetxt(tmp_path / "water.csv", water, delimiter=",")
    (tmp_path / "problem.toml").write_text(TANK)
    main(["check", str(tmp_path / "problem.toml")])
    printed = " ".join(capsys.readouterr().out.split())
    assert "fits the reference to" in printed and ("misses the reference" in printed) == turned

    with pytest.warns(pdeinv.PdeinvWarning) if turned else nullcontext():
        pdeinv.read_problem(tmp_path / "problem.toml").sample(tmp_path / "run", progress=False)
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert ("misses the reference" in summary["warnings"][0]) == turned
    if not turned:
        assert summary["fit"]["reference"]["conductivity"] == pytest.approx(0.5, rel=1e-3)

"""The command, and the groups that each kind of problem has."""

import csv

import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::pdeinv.PdeinvWarning")
PROBLEM = """
mesh = { shape = "rectangle", cells = [4, 4] }
prior = { type = "matern", tau = 5.0, transform = "exp" }
model = { type = "darcy", source = 10.0 }
data = { file = "heads.csv", noise_sd = 0.5 }
more_data.cores = { type = "field_values", file = "cores.csv", noise_sd = 0.05, log = true }
sampler = { type = "pcn", draws = 200, warmup = 100, seed = 1 }
"""


def call(*arguments):
    main([str(argument) for argument in arguments])


def short(prior, likelihood):
    posterior = pdeinv.Posterior(prior, likelihood)
    return pdeinv.sample(posterior, samplers.PCN(), draws=30, warmup=0, seed=1, progress=False)


def test_the_command_writes_refits_and_compares(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(PROBLEM)
    (tmp_path / "heads.csv").write_text("name,x,y,value\n=A1,.3,.3,.5\nB,.7,.6,.6\nC,.4,.8,.4\n")
    (tmp_path / "cores.csv").write_text("x,y,value\n0.5,0.5,1.5\n")
    for folder, changes in {"a": {}, "b": {"data.noise_sd": 2.0}}.items():
        pdeinv.read_problem("p.toml", changes).sample(folder, progress=False)
    call("validate", "a", "--out", "v.csv")
    assert "(0.5, 0.5) of cores. So the figures" in " ".join(capsys.readouterr().out.split())
    with (tmp_path / "v.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["part"] for row in rows] == ["data", "data", "data", "cores"]
    assert not any(cell.startswith("=") for row in rows for cell in row.values())
    assert (tmp_path / "v.png").stat().st_size

    # Without its only core, the vague heads leave ln K near its prior, whose sd is 1 at a node.
    found = pdeinv.validate("b", "kind", refit=["cores"], progress=False)
    assert found.groups["method"][1] == "refit"
    assert abs(found.table["mean"][3]) < 0.3 < 0.7 < found.table["sd_measured"][3] < 1.3

    call("validate", "a", "b", "--out", "ranks.csv")
    assert "cannot be ranked" in capsys.readouterr().out
    assert len((tmp_path / "ranks.csv").read_text().splitlines()) == 3
    for arguments in (["a", "--out", "heads.csv"], ["a", "./a"], ["nowhere"]):
        with pytest.raises(SystemExit, match="2"):
            call("validate", *arguments)
    assert (tmp_path / "heads.csv").read_text().startswith("name,x")


def test_pumping_tests_are_grouped_by_well_or_test_and_scored_in_two_parts():
    mesh, wells = pdeinv.rectangle((4, 4)), {"A": (0.3, 0.5, 0.01), "B": (0.7, 0.5, 0.01)}
    readings = [(f"in {test}", well, t) for test in "AB" for well in "AB" for t in (1.0, 10.0)]
    tests = {f"in {well}": {well: 1.0} for well in "AB"}
    model = models.PumpingTests(mesh, wells, tests, readings, storativity=0.1)
    data = np.r_[np.nan, np.ones(7)]
    likelihood = likelihoods.Curves(model, data, sd=1.0, curve_sd=1.0)
    run = short(priors.Exp(priors.Matern(mesh, tau=5.0)), likelihood)
    assert pdeinv.validate(run).groups["name"].tolist() == ["A", "B"]
    found = pdeinv.validate(run, "test")
    assert found.groups["readings"].tolist() == [3, 4]
    counts = {part: score.readings for part, score in found.scores.items()}
    assert counts == {"pumped wells": 3, "observation wells": 4}


def test_eit_is_grouped_by_injection():
    model = models.EIT(pdeinv.disc(electrodes=4, cell_size=0.5))
    likelihood = likelihoods.Gaussian(model, np.zeros(model.size), sd=10.0)
    found = pdeinv.validate(short(priors.Exp(priors.Matern(model.mesh, tau=5.0)), likelihood))
    assert found.groups["name"].tolist() == [f"injection {k}" for k in range(1, 5)]
    assert sorted(found.sensors["name"]) == [f"measurement {k}" for k in range(1, 5)]

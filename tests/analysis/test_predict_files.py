"""Scenarios by the keys of a problem file, and the command."""

import csv
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
import tifffile

import pdeinv
from pdeinv.cli.main import main
from tests.mpi import on_ranks

pytestmark = pytest.mark.filterwarnings("ignore::pdeinv.PdeinvWarning")
SHORT = {"sampler": {"type": "pcn", "draws": 6, "warmup": 0, "chains": 1, "seed": 1}}
NEW = {"distribution": "lognormal", "median": 1.0, "sigma": 2.0}
STEADY = """
mesh = { shape = "rectangle", cells = [6, 6] }
prior = { type = "matern", tau = 5.0, transform = "exp" }
data = { file = "s.csv", columns = { value = "drawdown (m)" } }
more_data.k = { type = "field_values", file = "k.csv", noise_sd = 0.5, log = true }
[model]
type = "darcy"
wells = "wells.csv"
rivers.left = { stage = 0.0, conductance = { distribution = "lognormal", median = 9.0, sigma = 1.0 } }
"""  # noqa: E501


def predict(*arguments, **options):
    return pdeinv.predict(*arguments, progress=False, **options)


def table(name, text):
    Path(name).write_text(text.replace(" / ", "\n") + "\n")
    return name


def command(*arguments):
    main(["predict", *map(str, arguments), "--out", "out.csv", "--quiet"])
    with Path("out.csv").open() as file:
        return {column[0]: column[1:] for column in zip(*csv.reader(file), strict=True)}


def numbers(column):
    return np.array(column, dtype=float)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    """Drawdowns of two tests. The run has moved, and its inputs are gone."""
    job = tmp_path_factory.mktemp("job")
    table(job / "wells.csv", "test,x,y,rate (m3/d) / A,0.5,0.5,-1 / B,0.7,0.3,-1")
    rows = "P,A,.3,.3,.1,.1 / Q,A,.6,.6,,.2 / Q,B,.6,.6,.2,.2 / R,B,.8,.6,.2,.6"
    table(job / "s.csv", f"well,test,x (m),y (m),drawdown (m),sd / {rows}")
    table(job / "k.csv", "x,y,value / 0.5,0.5,1.5")
    pdeinv.read_problem(table(job / "p.toml", STEADY), SHORT).sample(job / "run", progress=False)
    moved = shutil.move(job / "run", tmp_path_factory.mktemp("moved"))
    shutil.rmtree(job)
    return pdeinv.load(moved)


def test_a_scenario_is_read_as_the_run_was(steady):
    own = predict(steady)
    assert list(own.columns) == ["well", "test", "x (m)", "y (m)"]
    assert own.columns["well"].tolist() == ["P", "Q", "R"]
    assert own.draws == pytest.approx(steady.kept.predicted[:, :3]) and (own.mean > 0).all()
    # A run would take these wells' drawdowns for heads, as one of them injects.
    wells = table("wells.csv", "test,x,y,rate / A,0.5,0.5,-2 / B,0.7,0.3,3")
    assert predict(steady, {"model.wells": wells}).draws == pytest.approx(own.draws * [2, -3, -3])

    sensors = table("new.csv", "y;x;test;id;limit (cm) / 0,6;0,8;B;007;0 / 0,3;0,3;A;=A;1e9")
    found = predict(steady, {"data.file": sensors}, threshold="limit (cm)")
    assert found.draws == pytest.approx(own.draws[:, [2, 0]])  # with each draw's conductance
    assert found.threshold == pytest.approx([0, 1e7]) and found.p_exceed.tolist() == [1, 0]
    assert found.sd_measured == pytest.approx(np.hypot(found.sd, 0.2))
    assert "2 of 2 rows state no sd" in " ".join(found.warnings)
    again = predict(steady, {"data.file": found.write("earlier.csv")})
    assert again.columns["id"].tolist() == ["007", "=A"]
    assert again.sd_measured == pytest.approx(found.sd_measured)

    fixed = predict(steady, {"model.rivers.left.conductance": 9.0})
    assert "inferred model.rivers.left.conductance" in " ".join(fixed.warnings)


def test_field_values_come_in_their_own_terms(steady):
    found = predict(steady, {"more_data.k.file": table("at.csv", "x,y,value / 0.5,0.5,dry")})
    values = np.exp(steady.kept.predicted[:, 3:])
    assert found.draws == pytest.approx(values) == predict(steady, kind="k").draws
    readings = values * np.exp(0.5 * np.random.default_rng(0).standard_normal(200_000))
    noise = readings.var() - values.var()
    assert found.sd_measured**2 - found.sd**2 == pytest.approx(noise, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mesh.cells": [4, 4]}, "another mesh needs a new run"),
        ({"prior": {"type": "zones"}}, "another prior needs a new run"),
        ({"sampler.draws": 9}, "does not sample"),
        ({"output.probes": []}, "what a run records"),
        ({"model.rivers.left.conductance.sigma": 2.0}, "under another prior.*new run"),
        ({"model.bottom": -9.0, "model.wells": []}, "needs the conductivity"),
        ({"data.noise_sd": 1.0, "more_data.k.noise_sd": 1.0}, "one at a time"),
        ({"data.file": "x,y / 0.5,0.5"}, "differ from test to test"),
        ({"data.file": "x (ft),y (ft),test / 0.5,0.5,A"}, "not in the unit of the run's 'x .m.'"),
        ({"model.wells": "test,x,y,rate (m3/h) / A,0.5,0.5,-1"}, "not in the unit"),
        ({"data.file": "x,y,test / 0.5,0.5,A / 7,0.5,A"}, "row 3.*outside the mesh"),
    ],
)
def test_refusals(steady, keys, message):
    keys = {key: table("t.csv", v) if " / " in str(v) else v for key, v in keys.items()}
    with pytest.raises(pdeinv.InputError, match=message):
        predict(steady, keys)


def test_no_input_is_overwritten(steady):
    found = predict(steady, {"data.file": table("new.csv", "x,y,test / 0.5,0.4,A")}, maps=True)
    for write, path in (found.write, "new.csv"), (found.export, steady.folder / "fields.xdmf"):
        with pytest.raises(pdeinv.InputError, match=r"inputs|part of the run"):
            write(path)


def with_new_unknown(folder):
    found = predict(folder, {"model.rivers.top": {"stage": 0.0, "conductance": NEW}}, maps=True)
    return found.draws, found.maps["drawdown_sd_B"], found.warnings


def test_ranks_share_the_draws(steady):
    alone, shared = with_new_unknown(steady.folder), on_ranks(2, with_new_unknown, steady.folder)
    assert shared[0] == pytest.approx(alone[0]) and shared[1] == pytest.approx(alone[1])
    assert "learned nothing of top_conductance" in " ".join(shared[2])
    at_median = predict(steady, {"model.rivers.top": {"stage": 0.0, "conductance": 1.0}})
    assert len(np.unique((alone[0] / at_median.draws)[:, 0].round(6))) == len(steady.kept)


def template(name, **mesh):
    main(["init", name, "job"])
    keys = SHORT | {f"mesh.{key}": value for key, value in mesh.items()}
    return pdeinv.read_problem("job/problem.toml", keys).sample("run", progress=False)


def test_the_darcy_template():
    run, maps = template("darcy", cells=[8, 8]), ["--map", "h.tif", "--map", "h.xdmf"]
    raised = "--set", "model.dirichlet={left = 11.0, right = 10.0}", "--threshold", 10.5
    found = command("run", *raised, *maps, "--cell-size", 0.25)
    assert numbers(found["mean"]) == pytest.approx(run.kept.predicted.mean(axis=0) + 10)
    assert numbers(found["p_exceed"]) == pytest.approx((run.kept.predicted > 0.5).mean(axis=0))
    mesh, image = meshio.read("h.xdmf"), tifffile.imread("h.tif")
    assert mesh.point_data["head_mean"][mesh.points[:, 0] == 0] == pytest.approx(11)
    at = np.flatnonzero((mesh.points == [0.125, 0.875]).all(axis=1))
    assert image[0, 0, 0] == pytest.approx(mesh.point_data["head_mean"][at]) and len(image) == 3


def test_the_pumping_template():
    run = template("pumping", cell_size=15.0, well_size=8.0, reach=3000.0)
    table("more.csv", "well,rate (m3/h),duration (h) / PW1,25,12")
    table("at.csv", "well,time (min),drawdown / PW2,720, / PW2,0, / PW2,7.2,0.1")
    keys = "--set", "model.tests=more.csv", "--set", "data.file=at.csv"
    found = command("run", *keys, "--picture", "f.png")
    assert list(found)[:4] == ["test", "well", "time (min)", "mean"]
    assert numbers(found["time (min)"]).tolist() == [720, 0, 7.2]
    own = 2 * run.kept.predicted.mean(axis=0)
    assert numbers(found["mean"]) == pytest.approx([own[4], 0, own[0]], rel=0.012)
    assert run.state is None and run.draw(0).state.whole().shape == (len(run.mesh.points), 3)
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    field = {"type": "matern", "length": 9.0, "transform": "exp"}
    for key, value in ("time_unit", "h"), ("storativity", field):
        with pytest.raises(pdeinv.InputError, match=r"cannot change|new run"):
            predict(run, {f"model.{key}": value})


def test_the_eit_template():
    run = template("eit", cell_size=0.03)
    own, model = predict(run), run.posterior.model
    water = pdeinv.read_eit("job/water.csv").voltages.ravel()
    change = run.kept.predicted - model.evaluate(np.ones(model.mesh.cell_count))
    assert own.draws == pytest.approx(water + change)
    assert predict(run, {"model.current": 0.002}).draws == pytest.approx(2 * own.draws)
    # By superposition, but without the reference's correction
    found = command("run", "--set", "model.injections=skip-1")
    adjacent = run.kept.predicted.mean(axis=0).reshape(16, 16)
    assert numbers(found["mean"]) == pytest.approx((adjacent + np.roll(adjacent, -1, 0)).ravel())
    assert (numbers(found["sd_measured"]) > numbers(found["sd"])).all()
    with pytest.raises(pdeinv.InputError, match="new run"):
        predict(run, {"model.impedance": 0.1})

"""Problem files with pumping tests, against Theis's formula."""

import csv

import numpy as np
import pytest
from scipy.special import exp1

import pdeinv
from pdeinv.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::pdeinv.PdeinvWarning")

PROBLEM = """
mesh = { shape = "around_sensors" }
prior = { type = "zones", grid = [1, 1], mean = 5.0, transform = "exp" }
data = { file = "readings.csv" }
[model]
type = "pumping_tests"
wells = "wells.csv"
tests = "tests.csv"
storativity = 1e-3
time_unit = "d"
"""
UNKNOWN = {"distribution": "lognormal", "median": 0.01, "sigma": 1.0}


@pytest.fixture
def problem(tmp_path):
    def problem(readings, **overrides):
        files = {
            "problem.toml": PROBLEM,
            "wells.csv": "name,x,y,radius\nPW-1,0,0,0.1\nP1,30,0,\n",
            "tests.csv": "well,Q (L/s),duration (h)\nPW-1,5,2\n",
            "readings.csv": readings,
            "T.csv": "x,y,value\n0,0,200\n",
            "S.csv": "x,y,value\n0,0,0.001\n",
        }
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        keys = {key.replace("__", "."): value for key, value in overrides.items()}
        return pdeinv.read_problem(tmp_path / "problem.toml", keys)

    return problem


def theis(radius, minutes):
    def started(days):
        return 432 / (4 * np.pi * 200) * exp1(radius**2 * 1e-3 / (800 * days)) if days > 0 else 0

    return started(minutes / 1440) - started((minutes - 120) / 1440)


@pytest.mark.parametrize(
    ("column", "cell", "storativity"),
    [
        ("", "", "S.csv"),
        (",drawdown", ",tbd", UNKNOWN | {"median": 1e-3}),
    ],
)
def test_forward_predicts_every_row_without_values(problem, tmp_path, column, cell, storativity):
    rows = [("PW-1", 150), *(("P1", minutes) for minutes in range(150)), ("PW-1", 10)]
    text = f"well,time (min){column}\n" + "".join(f"{w},{t}{cell}\n" for w, t in rows)
    problem(text, model__storativity=storativity).forward(tmp_path / "T.csv", tmp_path / "out.csv")
    header, *written = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["test", "well", "time", "drawdown"]
    assert [(well, float(time)) for _, well, time, _ in written] == rows
    expected = [theis(30 if well == "P1" else 0.1, minutes) for well, minutes in rows]
    np.testing.assert_allclose(
        [float(row[3]) for row in written], expected, atol=0.01 * theis(30, 120)
    )


def test_keys_become_hyperparameters_and_fields(problem):
    built = problem(
        "well,time (min),drawdown (cm),sd\nP1,10,25,2\nP1,60,50,3\n",
        model__storativity={"type": "zones", "grid": [1, 1], "mean": -7.0, "transform": "exp"},
        model__skin={"distribution": "normal", "mean": 0.0, "sigma": 2.0},
        model__resistance=UNKNOWN,
        model__degree=1,
        model__fixed_head=[],
        model__rivers={"far": {"conductance": UNKNOWN}},
    )
    names = {parameter.name for parameter in built.posterior.hyperparameters}
    assert names == {"skin_PW_1", "resistance", "far_conductance"}
    assert list(built.prior.space) == ["transmissivity", "storativity"]
    np.testing.assert_allclose(built.likelihood.data, [0.25, 0.5])
    np.testing.assert_allclose(built.likelihood.noise_sd({}), [0.02, 0.03])


def test_dense_records_are_said_to_count_as_independent(problem):
    text = "time (min),P1\n" + "".join(f"{t},{theis(30, t)}\n" for t in range(1, 61))
    with pytest.warns(pdeinv.PdeinvWarning, match="60 readings of 'P1'.*independent"):
        assert len(problem(text, data__noise_sd=0.01, model__degree=1).likelihood.data) == 60


@pytest.mark.filterwarnings("error::pdeinv.PdeinvWarning")
def test_the_template_reads_without_a_note(tmp_path):
    main(["init", "pumping", str(tmp_path)])
    assert len(pdeinv.read_problem(tmp_path / "problem.toml").likelihood.data) == 90

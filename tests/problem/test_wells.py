"""Signs, tests and repeated rows in the tables of a Darcy problem."""

import warnings

import numpy as np
import pytest

import pdeinv

# Between fixed heads at 0 and 1, a unit rate at a raises the head at x < a by x (1 − a).
PROBLEM = """
mesh = { shape = "interval", cells = 8 }
prior = { type = "matern", tau = 3.0, transform = "exp" }
model = { type = "darcy", wells = "wells.csv" }
data = { file = "data.csv", noise_sd = 0.01 }
"""
RIVERS = {"model.dirichlet": {"left": 10.0, "right": 10.0}}


@pytest.fixture
def predict(tmp_path):
    """The predictions for a unit coefficient, and the notices."""
    (tmp_path / "problem.toml").write_text(PROBLEM)
    (tmp_path / "k.csv").write_text("x,value\n0,1\n")

    def predict(wells, data, overrides=None):
        (tmp_path / "wells.csv").write_text(wells.replace("|", "\n"))
        (tmp_path / "data.csv").write_text(data.replace("|", "\n"))
        columns = {"data.columns.value": data.partition("|")[0].split(",")[-1]}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            problem = pdeinv.read_problem(tmp_path / "problem.toml", columns | (overrides or {}))
            found = problem.forward(tmp_path / "k.csv", tmp_path / "out.csv")["value"]
        return list(found), " ".join(str(warning.message) for warning in caught)

    return predict


@pytest.mark.parametrize(
    ("wells", "data", "overrides", "expected", "notice"),
    [
        ("x,rate|.5,-8", "x,head|.25,-1", {}, -1, ""),
        ("x,Pumping rate|.5,-8", "x,value|.25,-1", {}, -1, ""),
        ("x,Injection rate|.5,8", "x,value|.25,1", {}, 1, ""),
        ("x,Pumping rate|.5,8", "x,drawdown|.25,1", {}, 1, ""),
        ("x,rate|.5,-8", "x,drawdown|.25,-1", {}, -1, ""),
        ("x,Pumping rate|.5,8", "x,value|.25,1", {}, 1, "left as it is"),
        ("x,Pumping rate|.5,8", "x,value|.25,-1", {}, -1, "was turned"),
        ("x,Extraction rate (m3/d)|.5,8", "x,value|.25,9", RIVERS, 9, "was turned"),
        ("x,Pumping rate|.5,8|.75,-16", "x,head|.25,9", RIVERS, 10, "left as it is"),
        ("x,rate,type|.5,16,extraction|.75,16,injection", "x,head|.25,9", RIVERS, 9, "turned"),
        ("x,rate,type|.5,-16,extraction|.75,16,injection", "x,head|.25,9", RIVERS, 9, ""),
        ("x,rate|.5,-8", "x,Drawdown (m)|.25,1", {}, 1, "predicts drawdown"),
        ("x,rate|.5,-8", "x,drawdown|.25,1", {**RIVERS, "model.source": 3.0}, 1, "cancel"),
        ("x,rate|.5,8", "x,drawdown|.25,1", RIVERS, 11, "opposite sign"),
        ("x,rate|.5,-8", "x,Depth to water|.25,1", {}, -1, "opposite sign"),
        ("x,rate (l/s)|.5,-8", "x,head|.25,-1", {}, -1, "not converted"),
        ("x,rate|.5,-8", "x (m),head (ft)|.25,-1", {}, -1, "different units"),
        ("x,rate|.5,-4|.5,-4", "x,head|.25,-1", {}, -1, "rates are added"),
        ("test,x,rate|A,.5,-4|B,.75,-8", "x,head|.25,-1", {}, -1, "'test' was ignored"),
        ("test,x,rate|A,.5,-8|B,.75,-8", "test,x,head|a,.25,-1", {}, -1, ""),
        ("test,x,rate|A,.5,-8", "test,x,head|C,.25,0|A,.5,-2", {}, 0, "no well for the test 'C'"),
        ("x,rate|.5,-8", "x,head|.25,-1|.5,-2|.25,-1", {}, -1, "such as rows 2, 4"),
        ("x,rate|.5,-8", "x,head|.5,1e30|.25,-1", {}, -1, "row 2, which looks like a no-data"),
        ("x,rate|.5,-8", "sd,x,head|0.01,.25,-1", {}, -1, ""),
    ],
)
def test_the_first_prediction_and_its_notice(predict, wells, data, overrides, expected, notice):
    found, said = predict(wells, data, overrides)
    assert found[0] == pytest.approx(expected, abs=1e-12)
    assert notice in said and bool(said) == bool(notice)


def test_each_test_is_solved_with_its_own_wells(predict, tmp_path):
    wells = "test,x,rate|1,.5,-8|2,.75,-48|,.75,16"
    data = "test,x,value|2,.25,-2|1.0,.25,0|2,.5,-4"
    assert predict(wells, data) == (pytest.approx([-2, 0, -4], abs=1e-12), "")
    assert (tmp_path / "out.csv").read_text().startswith("test,x,value\n2,0.25,-")
    posterior = pdeinv.read_problem(tmp_path / "problem.toml").posterior
    assert pdeinv.check_gradient(posterior)
    coarse = posterior.likelihood.model.coarsened().evaluate(np.ones(8), {})
    assert coarse == pytest.approx([-2, 0, -4], abs=1e-12)
    with pytest.raises(pdeinv.InputError, match="row 5"):
        predict(wells, data + "|1,7,0")


@pytest.mark.parametrize(
    ("table", "notice"),
    [("x,value\n0,1\n0,2\n", "Only one value"), ("x,value\n250,1\n750,2\n", "near the mesh")],
)
def test_a_field_that_cannot_be_placed_is_told_of(predict, tmp_path, table, notice):
    (tmp_path / "k.csv").write_text(table)
    assert notice in predict("x,rate|.5,-8", "x,head|.25,-1")[1]

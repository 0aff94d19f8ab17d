"""Problem files with several kinds of data, several unknown fields, and errors along curves."""

import numpy as np
import pytest

import pdeinv
from pdeinv import InputError

pytestmark = pytest.mark.filterwarnings("ignore:The head is fixed|The tables were converted")
FILES = {
    "problem.toml": """
mesh = { shape = "around_sensors", cell_size = 15.0, well_size = 4.0, reach = 500.0 }
prior = { type = "zones", grid = [1, 1], mean = 4.0, transform = "exp" }

[model]
type = "pumping_tests"
wells = "wells.csv"
tests = "tests.csv"
storativity = { type = "zones", grid = [1, 1], mean = -3.0, transform = "exp" }

[data]
file = "drawdowns.csv"
noise_sd = 0.01
curve_sd = { distribution = "lognormal", median = 0.01, sigma = 1.0 }

[more_data.tested]
type = "field_values"
file = "tested.csv"
noise_sd = { distribution = "lognormal", median = 0.2, sigma = 0.5 }
log = true

[more_data.heads]
model = { type = "darcy", dirichlet = { far = 7.0 }, wells = [[0.0, 0.0, 1.0]] }
file = "heads.csv"
noise_sd = 0.1
""",
    "wells.csv": "name,x (m),y (m)\nP,0,0\nA,20,0",
    "tests.csv": "well,rate (m3/d)\nP,100",
    "drawdowns.csv": "well,time (d),drawdown (m)\nA,0.1,0.03\nA,0.3,0.1\nA,1,0.3",
    "tested.csv": "well,x,y,value (m2/d)\nB,10,30,60\nC,20,10,40",
    "heads.csv": "x,y,value\n-15,5,7.1",
    "uniform.csv": "x,y,value,storativity\n0,0,50,0.04",
}


@pytest.fixture
def read(tmp_path):
    def read(changes=None, **tables):
        for name, text in (FILES | {f"{k}.csv": text for k, text in tables.items()}).items():
            (tmp_path / name).write_text(text)
        return pdeinv.read_problem(tmp_path / "problem.toml", changes)

    return read


def test_three_kinds_share_a_mesh_and_a_field(read, tmp_path):
    from scipy.special import exp1

    problem = read({"output.truth": "uniform.csv"})
    posterior, likelihood = problem.posterior, problem.likelihood
    assert [h.name for h in posterior.hyperparameters] == ["curve_sd", "tested_noise_sd"]
    assert likelihood.data_notes.kinds == {"data": [0, 3], "tested": [3, 5], "heads": [5, 6]}
    assert likelihood.data[3:] == pytest.approx([np.log(60), np.log(40), 7.1])
    for site in ([10, 30], [-15, 5]):
        assert np.isclose(problem.mesh.nodes.points, site).all(axis=1).any()

    noise = np.log([50, 0.04]) - [4, -3]
    predicted = posterior.evaluate(noise, posterior.complete(None)).predicted
    theis = 100 / (4 * np.pi * 50) * exp1(400 * 0.04 / (4 * 50 * np.array([0.1, 0.3, 1])))
    assert predicted[:3] == pytest.approx(theis, abs=0.01)
    assert predicted[3:5] == pytest.approx(np.log(50))
    assert predicted[5] - 7 == pytest.approx(np.log(500 / 16) / (2 * np.pi * 50), rel=0.1)
    assert problem.forward(tmp_path / "uniform.csv")["drawdown"] == pytest.approx(predicted[:3])
    truth = problem._truth()
    assert {k: set(v) for k, v in truth.items()} == {
        "transmissivity_coefficient": {50},
        "storativity_coefficient": {0.04},
    }


def test_notices_from_before_the_mesh_show_once_and_say_how_errors_are_read(read):
    tested = {"type": "field_values", "file": "tested.csv", "noise_sd": 0.2}
    problem = read({"more_data": {"tested": tested}}, tested="x,y,value\n1,1,4\n2,2,")
    with pytest.warns(pdeinv.PdeinvWarning) as caught:
        assert problem.likelihood.data[3:] == pytest.approx([np.log(4)])
    dropped, logs = (str(w.message) for w in caught if "tested.csv" in str(w.message))
    assert "row 3" in dropped and "logarithms" in logs


@pytest.mark.parametrize(
    ("changes", "tested", "message"),
    [
        ({"more_data.file": "heads.csv"}, None, "Give each table a name"),
        ({"more_data.heads.type": "field_values"}, None, "more_data.heads: Give either type"),
        ({"more_data.tested.field": "storage"}, None, "Unknown field 'storage'"),
        ({"data.noise_distribution": "student_t"}, None, "leave out curve_sd"),
        ({}, "x,y,value\n1,1,-4", "more_data.tested: .*row 2: the value must be positive"),
        ({}, "x,y,value (m2/s)\n1,1,4", "not in the model's units, m and d"),
        ({}, "x,y,transmissivity\n1,1,4", r"under \[more_data.tested\]"),
    ],
)
def test_refusals(read, changes, tested, message):
    with pytest.raises(InputError, match=message):
        _ = read(changes, tested=tested or FILES["tested.csv"]).likelihood


def test_one_prior_cannot_be_a_transmissivity_and_a_conductivity(read):
    unconfined = {"more_data.heads.model.bottom": 0.0}
    with pytest.raises(InputError, match="cannot be both"):
        read(unconfined | {"model": {"type": "darcy"}, "data": {"file": "heads.csv"}})
    with pytest.warns(pdeinv.PdeinvWarning), pytest.raises(InputError, match="'conductivity'"):
        _ = read(unconfined).posterior

import numpy as np
import pytest
from scipy.io import savemat

import pdeinv
from pdeinv import models

INJECTIONS = (np.eye(4) - np.roll(np.eye(4), 1, axis=0))[:, :2]
MEASUREMENTS = (np.eye(4) - np.roll(np.eye(4), 1, axis=0))[:, :3]
VOLTAGES = np.array([[1.0, 2.0, 3.0], [4.0, np.nan, 6.0]])

PROBLEM = """
mesh = { shape = "disc", electrodes = 4, cell_size = 0.3 }
prior = { type = "matern", tau = 3.0, transform = "exp" }
model = { type = "eit" }
data = { file = "data.mat", noise_sd = 0.01 }
"""


@pytest.mark.parametrize(
    "variables",
    [
        {"Inj": INJECTIONS, "Mpat": MEASUREMENTS, "Uel": VOLTAGES.reshape(-1, 1)},
        {"Injref": INJECTIONS, "Mpat": MEASUREMENTS, "Uelref": VOLTAGES.ravel()},
        {"CurrentPattern": INJECTIONS, "MeasPattern": MEASUREMENTS, "Uel": VOLTAGES.T},
        {"injections": INJECTIONS, "measurements": MEASUREMENTS, "voltages": VOLTAGES},
    ],
)
def test_matlab_layouts(tmp_path, variables):
    savemat(tmp_path / "data.mat", variables)
    found = pdeinv.read_eit(tmp_path / "data.mat")
    for read, written in zip(found, (VOLTAGES, INJECTIONS, MEASUREMENTS), strict=True):
        np.testing.assert_array_equal(read, written)


def test_a_square_matrix_is_read_by_its_variables_name(tmp_path):
    square = np.arange(9.0).reshape(3, 3)
    savemat(tmp_path / "kit4.mat", {"Uel": square.T})
    np.savez(tmp_path / "own.npz", voltages=square)
    for name in ("kit4.mat", "own.npz"):
        np.testing.assert_array_equal(pdeinv.read_eit(tmp_path / name).voltages, square)


@pytest.mark.parametrize(
    "text",
    [
        "injection,measurement,value\n2,3,6\n1,1,1\n1,2,2\n1,3,3\n2,1,4\n",
        "1,2,3\n4,NaN,6\n",
        "1\n2\n3\n4\nNaN\n6\n",
    ],
)
def test_plain_tables(tmp_path, text):
    (tmp_path / "data.csv").write_text(text)
    np.testing.assert_array_equal(pdeinv.read_eit(tmp_path / "data.csv", (2, 3)).voltages, VOLTAGES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("injection,measurement,value\n1,1,1\n3,1,1\n", "row 3: injection must be .* 1 to 2"),
        ("injection,measurement,value\n1,1,1\n1,1,2\n", "row 3: .* listed twice"),
        ("1,2\n3,4\n", "2 by 2 voltages, but the patterns make 2 injections of 3"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(pdeinv.InputError, match=message):
        pdeinv.read_eit(tmp_path / "data.csv", (2, 3))


@pytest.fixture
def likelihood(tmp_path):
    """Of a problem with a reference of twice the current, after changes to its files."""
    mesh = pdeinv.disc(electrodes=4, cell_size=0.3)
    model = models.EIT(mesh, injections=INJECTIONS, measurements=MEASUREMENTS)
    water = model.evaluate(np.full(mesh.cell_count, 5.0))
    (tmp_path / "problem.toml").write_text(PROBLEM)

    def build(overrides=None, data=None, reference=None):
        common = {"Inj": INJECTIONS, "Mpat": MEASUREMENTS, "Uel": water + 0.001}
        savemat(tmp_path / "data.mat", common | (data or {}))
        doubled = {"Inj": 2 * INJECTIONS, "Uel": 2 * water}
        savemat(tmp_path / "water.mat", common | doubled | (reference or {}))
        return pdeinv.read_problem(tmp_path / "problem.toml", overrides).likelihood

    return build


def test_a_reference_is_scaled_to_the_datas_currents(likelihood):
    built = likelihood({"data.reference": "water.mat"})
    background = built.model.evaluate(np.ones(built.model.mesh.cell_count))
    assert np.allclose(built.data - background, 0.001)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"Inj": INJECTIONS + 0.1}}, "currents of injection 1 sum to 0.4"),
        ({"data": {"Uel": np.ones(7)}}, "has 7 voltages"),
        ({"overrides": {"mesh.electrodes": 5}}, "row for each of the 5 electrodes"),
        ({"overrides": {"model.injections": "adjacent"}}, "holds its own patterns"),
        ({"overrides": {"data.fit_gains": True}}, "fit_gains needs a reference"),
        ({"overrides": {"data.drift.contacts": 0.1}}, "Did you mean 'contact'"),
        (
            {"overrides": {"data.reference": "water.mat"}, "reference": {"Inj": INJECTIONS[::-1]}},
            "Injection 1 of .*water.mat is not the same pattern",
        ),
    ],
)
def test_bad_problems(likelihood, changes, message):
    with pytest.raises(pdeinv.InputError, match=message):
        likelihood(**changes)

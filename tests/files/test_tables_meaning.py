"""Columns and codes that could change what a table means get a notice, and others do not."""

import numpy as np
import pytest

import pdeinv
from pdeinv import PdeinvWarning

pytestmark = pytest.mark.filterwarnings("error::pdeinv.errors.PdeinvWarning")

COLUMNS = ("x", "y", "value")


@pytest.fixture
def beside(tmp_path):
    """Reads a table of three rows that has another column."""

    def read(header, cells, **options):
        rows = "".join(f"{k};2;0.{k + 1};{cell}\n" for k, cell in enumerate(cells.split(",")))
        (tmp_path / "t.csv").write_text(f"x;y;value;{header}\n{rows}")
        return pdeinv.read_table(tmp_path / "t.csv", COLUMNS, **options)

    return read


MEANINGFUL = {
    "Std. error (m)": "1,1,1",
    "variance": "1,2,3",
    "Weight": "1,0,1",
    "obs_weight": "20,20,20",
    "Test ID": "A,A,B",
    "elapsed (min)": "30,30,30",
    "SampleDate": "2020-01-01,2021-07-01,2021-07-01",
    "lev_status_cd": ",D,",
    "QC flag": "ok,bad,ok",
    "Layer": "1,1,2",
    "Z (m)": "-5,-5,-30",
    "units": "m,ft,m",
    "parameter": "head,head,T",
    "value_corrected": "0.1,0.2,0.4",
    "Observed": "7,8,9",
    "head": "7,8,9",
}
HARMLESS = {
    "Well name": "A,B,C",
    "comment": "dry,,time unknown",
    "operator": "AB,CD,AB",
    "date drilled": "1990,1991,2003",
    "Ground elevation (m)": "10,11,12",
    "Well depth (m)": "10,20,30",
    "well type": "dug,drilled,dug",
    "T": "100,200,300",
    "weight": "1,1.0,1",
    "date": "2020-01-01,2020-01-01,",
    "z": "0,0.0,0",
    "unit": "m,m,M",
    "flag": "0,0,0",
    "sd": ",,",
}


@pytest.mark.parametrize("header", MEANINGFUL)
def test_a_column_that_matters_is_named_until_it_is_ignored(beside, header):
    with pytest.warns(PdeinvWarning, match="was ignored") as caught:
        beside(header, MEANINGFUL[header])
    assert len(caught) == 1 and f"'{header}'" in str(caught[0].message)
    assert list(beside(header, MEANINGFUL[header], ignore=[header])["value"]) == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("header", HARMLESS)
def test_a_harmless_column_is_passed_over(beside, header):
    assert len(beside(header, HARMLESS[header])) == 3


def test_named_arrays_are_told_of_too(tmp_path):
    np.savez(tmp_path / "t.npz", x=[1, 2], y=[3, 4], value=[5, 6], weight=[1, 0], id=[7, 8])
    with pytest.warns(PdeinvWarning, match="'weight' was ignored"):
        assert pdeinv.read_table(tmp_path / "t.npz", COLUMNS).names == ["7", "8"]


def test_rows_keep_their_names(tmp_path, beside):
    (tmp_path / "t.txt").write_text(
        "id Piezometer x y value\n1 MW 1 .5 2 3\n2 B 0 0 NA\n3 C 4 5 6\n"
    )
    with pytest.warns(PdeinvWarning, match="dropped 1"):
        assert pdeinv.read_table(tmp_path / "t.txt", COLUMNS).names == ["MW 1", "C"]
    assert beside("Bohrung", "a,b,c").names is None
    assert beside("Bohrung", "a,b,c", rename={"name": "Bohrung"}).names == ["a", "b", "c"]


def test_a_name_that_may_hide_a_coordinate_is_told_of(tmp_path):
    (tmp_path / "t.txt").write_text("name x y value\nA 100 200 5 1\n")
    with pytest.warns(PdeinvWarning, match="'A 100' was read as one name"):
        pdeinv.read_table(tmp_path / "t.txt", COLUMNS)


def values_in(tmp_path, values, **options):
    (tmp_path / "t.csv").write_text("value\n" + "".join(f"{value}\n" for value in values.split()))
    return list(pdeinv.read_table(tmp_path / "t.csv", ["value"], **options)["value"])


CODES = (
    "-99 999 -888 -999.25 -9999 9999 99999.99 -7777 -32768 65535 1e10 -1e21 1e30 -1.0E+30 "
    "1.70141e38 -3.4028235e38 9.96921e36 9.999e99 1.7976931348623157e308"
)


@pytest.mark.parametrize("code", CODES.split())
def test_a_no_data_code_stays_a_number_until_it_is_declared(tmp_path, code):
    values = f"101.5 {code} 103.25 99"
    with pytest.warns(PdeinvWarning, match="in row 3, which looks like a no-data code") as caught:
        assert values_in(tmp_path, values)[1] == float(code)
    assert len(caught) == 1
    with pytest.warns(PdeinvWarning, match="dropped 1 of 4"):
        assert values_in(tmp_path, values, missing=[float(code)]) == [101.5, 103.25, 99]


@pytest.mark.parametrize(
    "values",
    [
        "995 999 1004",
        "-1010 -999 -990",
        "9950 9999",
        "5 99 60",
        "1e10",
        "1e9 1e10 1e11",
        "1e30 2.5e30 4e29",
        "1 1000 1e6",
        "99 99 99",
    ],
)
def test_a_measurement_that_resembles_a_code_is_not_doubted(tmp_path, values):
    assert values_in(tmp_path, values) == list(map(float, values.split()))


def test_a_rate_that_pumps_is_told_of(tmp_path):
    (tmp_path / "t.csv").write_text("x,y,Abstraction rate\n1,2,3\n")
    with pytest.warns(PdeinvWarning, match="a positive rate injects"):
        assert pdeinv.read_table(tmp_path / "t.csv", ["x", "y", "rate"])["rate"] == [3]


def test_eit_codes_are_missing_and_unread_electrodes_are_told_of(tmp_path):
    np.savez(tmp_path / "u.npz", voltages=[[1, 2], [1e30, 4]])
    with pytest.warns(PdeinvWarning, match="measurement 1 of injection 2.*taken for a missing"):
        voltages = pdeinv.read_eit(tmp_path / "u.npz").voltages
    np.testing.assert_array_equal(voltages, [[1, 2], [np.nan, 4]])
    (tmp_path / "u.csv").write_text("a,m,value\n1,1,5\n2,1,6\n1,2,7\n2,2,8\n")
    with pytest.warns(PdeinvWarning, match="'a' was ignored.*patterns' order"):
        pdeinv.read_eit(tmp_path / "u.csv", (2, 2))
    rename = {"injection": "a", "measurement": "m"}
    assert pdeinv.read_eit(tmp_path / "u.csv", rename=rename).voltages.tolist() == [[5, 7], [6, 8]]


def test_the_number_of_a_measurement_is_never_its_voltage(tmp_path):
    for header in "inj,measurement,U", "injection,measurement,U":
        (tmp_path / "u.csv").write_text(f"{header}\n1,1,5\n2,1,6\n1,2,7\n2,2,8\n")
        with pytest.raises(pdeinv.InputError, match="no column 'value'"):
            pdeinv.read_eit(tmp_path / "u.csv", (2, 2))

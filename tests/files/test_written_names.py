import csv

import numpy as np
import openpyxl
import pytest

import pdeinv
from pdeinv.files.tables.writing import write_table

FORMULAS = ["=1+1", "+A", "-B2", "@x", "'=x", "=cmd|' /C calc'!A0"]
CONVERTED = ["007", "1-2", "1E5", "1.10", "MAR1", "3/4"]
PLAIN = ["MW 1", "12", "Brünn 井", "'t Zand", "a,b", "Market 1"]
NAMES = FORMULAS + CONVERTED + PLAIN
NUMBERS = np.arange(len(NAMES)) - 5.25


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_names_stay_text_and_read_back(tmp_path, suffix):
    path = tmp_path / f"table{suffix}"
    write_table(path, {"name": NAMES, "x": NUMBERS, "=h": NUMBERS}, suffix)
    table = pdeinv.read_table(path, ["x", "=h"])
    assert table.names == NAMES
    assert table["x"].tolist() == table["=h"].tolist() == NUMBERS.tolist()
    if suffix == ".xlsx":
        header, *rows = openpyxl.load_workbook(path).active.rows
        assert {cell.data_type for cell in header} == {"s"}
        assert {tuple(cell.data_type for cell in row) for row in rows} == {("s", "n", "n")}
        return
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    lines = path.read_text("utf-8-sig").splitlines()
    header, *rows = csv.reader(lines, delimiter="," if suffix == ".csv" else "\t")
    assert header == ["name", "x", "'=h"]
    assert [row[0] for row in rows] == [f"'{name}" for name in FORMULAS + CONVERTED] + PLAIN
    assert [float(row[1]) for row in rows] == NUMBERS.tolist()


def test_dates_stay_dates_and_a_name_is_no_comment(tmp_path):
    write_table(path := tmp_path / "t.csv", {"well": ["#3"], "time": ["12:30"], "x": [1]})
    assert path.read_text() == "well,time,x\n'#3,12:30,1\n"
    assert pdeinv.read_table(path, ["x"]).names == ["#3"]

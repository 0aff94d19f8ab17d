"""Delimited text."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pdeinv.core.errors import InputError, PdeinvWarning
from pdeinv.files.tables.reading import read_matrix, read_table

pytestmark = pytest.mark.filterwarnings("error::pdeinv.errors.PdeinvWarning")

COLUMNS = ("x", "y", "value")
CLEAN = [[0.5, 2, -1500.25], [3, 4.5, 0.002]]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return save


def values(table):
    return np.column_stack([table[name] for name in COLUMNS])


SAME_AS_CLEAN = {
    "clean": "x,y,value\n0.5,2,-1500.25\n3,4.5,0.002\n",
    "no header": "0.5,2,-1500.25\n3,4.5,0.002",
    "title and no header": "Survey of May 2024\n0.5 2 -1500.25\n3 4.5 0.002",
    "decimal commas": "x;y;value\n0,5;2;-1500,25\n3;4,5;2,0E-3\n",
    "decimal commas and spaces": "x y value\n0,5 2 -1500,25\n3 4,5 0,002\n",
    "quoted decimal commas": 'x,y,value\n"0,5",2,"-1500,25"\n3,"4,5","0,002"\n',
    "thousands by point": "x;y;value\n0,5;2;-1.500,25\n3;4,5;0,002\n",
    "thousands by comma": 'x,y,value\n0.5,2,"-1,500.25"\n3,4.5,0.002\n',
    "typography": "x\ty\tvalue\n0,5\t2\t−1\xa0500,25\n3\t4,5\t0,002\n",
    "aligned by tabs": "x\t\ty\tvalue\n0.5000000\t2\t-1500.25\n3\t\t4.5\t0.002\n",
    "aligned with units": "  X (m)   Y (m)  Value [m asl]\n  0.5  2  -1500.25\n  3  4.5  .002\n",
    "Fortran": "x y value\n 0.5D+00 2. -0.150025d4\n 3.0Q0 +4.5 2.0E-003\n",
    "order and extras": "Well,VALUE,y_m,x/m,\nB 1,-1500.25,2,0.5,dry\nB 2,0.002,4.5,3\n",
    "synonyms": "Easting,Northing,Observed\n0.5,2,-1500.25\n3,4.5,0.002\n",
    "a copy": "east,x,y,value\n0.50,0.5,2,-1500.25\n3,3,4.5,0.002\n",
    "GSLIB": "Survey 7\n4 2 1 1\nYlocation\nX  m\nwell no\nvalue\n2 .5 1 -1500.25\n4.5 3 2 .002\n",
    "RDB": "# USGS\nsite\tx\ty\tvalue\n15s\t9n\tn\t8n\n01\t.5\t2\t-1500.25\n02\t3\t4.5\t.002\n",
    "names with spaces": "name x y value\nMW 1 0.5 2 -1500.25\nOld mill pond 3 4.5 0.002\n",
    "remarks with spaces": "id x y value note\nB1 0.5 2 -1500.25 read 2 times\nB2 3 4.5 0.002 ok\n",
    "aligned names": "Well name  x  y  value\nMW 2       0.5  2  -1500.25\nC  3  4.5  0.002\n",
    "unevenly aligned": "name x (m)  y  value\nB1 0.5  2  -1500.25\nB2 3  4.5  0.002\n",
    "title": "Heads; x, y and value\nSite,12\n\nx,y,value\n0.5,2,-1500.25\n,,\n\n3,4.5,0.002\n\n",
    "comments": "% made today\nx,y,value\n0.5,2,-1500.25 # low\n# checked\n3,4.5,0.002\n",
    "savetxt": "# value y x\n# x in metres\n-1500.25,2,0.5\n0.002,4.5,3\n",
    "number sign": "#\ty\tx\tvalue\n1\t2\t0.5\t-1500.25\n2\t4.5\t3\t0.002\n",
    "R": '"x" "y" "value"\n"1" 0.5 2 -1500.25\n"2" 3 4.5 0.002\n',
    "Excel's sep": "sep=;\nx;y;value\n0.5;2;-1500.25\n3;4.5;0.002\n",
    "note over two lines": 'note,x,y,value\n"a, ""b""\n1,2,3,4",0.5,2,-1500.25\n,3,4.5,0.002\n',
    "joined files": "x,y,value\n0.5,2,-1500.25\n\ufeffx,y,value\n3,4.5,0.002\n",
    "ruled": "| x | y | value |\n|----|----|----|\n| 0.5 | 2 | -1500.25 |\n| 3 | 4.5 | 0.002 |\n",
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_forms_give_the_clean_result(saved, form):
    assert_array_equal(values(read_table(saved(SAME_AS_CLEAN[form]), COLUMNS)), CLEAN)


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("x,y,value\nm,m,1/s\n0.5,2,-1500.25\n3,4.5,0.002\n", "line 2.*units"),
        ("x,y,value\n0.5,2,-1500.25\n3,4.5,0.002\nSource: survey\n", "line 4.*footnote"),
        ("id,x,y,value\nA,0.5,2,-1500.25\nB,3,4.5,0.002\nTotal,3.5,6.5,1\n", "line 4.*summary"),
        ("id,x,y,value\nA,0.5,2,-1500.25\n#3,1,1,1\nB,3,4.5,0.002\n", "line 3.*comment"),
        ("x (km),y (m),value\n0.5,2,-1500.25\n3,4.5,0.002\n", "different units"),
        (
            "east,x,y,value\n9,0.5,2,-1500.25\n9,3,4.5,0.002\n",
            "'east' was ignored in favour of 'x'",
        ),
        ("x,y,value,sd\n0.5,2,-1500.25,\n3,4.5,0.002,\n", "'sd' is empty"),
    ],
)
def test_what_is_skipped_or_doubtful_is_announced(saved, text, notice):
    with pytest.warns(PdeinvWarning, match=notice):
        table = read_table(saved(text), COLUMNS, optional=["sd"])
    assert_array_equal(values(table), CLEAN)
    assert "sd" not in table


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("x,y,value\n", "line 1: there are no data"),
        ("x,y,head\n1,2,3\n", r'line 1: there is no column .value.*rename=\{"value": "head"\}'),
        ("lon,lat,head\n1,2,3\n", "no column 'x' among 'lon', 'lat', 'head'"),
        ("Survey of 2024\n1 2 3\n", "line 1: .*If this line is a title"),
        ("# y x head\n1 2 3\n", "no column 'value'"),
        ("x,y,value (May),value (June)\n1,2,3,4\n", r"column 3.*column 4.*could each be"),
        ("1,2,3,4\n5,6,7,8\n", "4 column.s. and no header"),
        ("1,2,3\nx,y,value\n4,5,6\n", "line 1: these numbers stand above the header"),
        ("x,y,value\n1,2,3\n\n4,5,<0.1\n", r"line 4, column 'value': '<0.1' is not a number"),
        ("x,y,value\n1,2,1_0\n", "'1_0' is not a number"),
        ("x,y,value\n1,2,inf\n", "'inf' is not a number"),
        ("x,y,value\n1,2,1e999\n", "too large"),
        ("x,y,value\n1,2,10-120\n", "not a number"),
        ("x,y,value\n#REF!,2,3\n", "line 2, column 'x'"),
        ("x,y,value\n1,5,2,5,3,5\n", "line 2: there are 6 cell.*decimal commas"),
        ("x,y,value\n1,2,3\n4,5", "line 3: there are 2 cell"),
        ("id x y value\nB1 1 2 3 4\n", "line 2: there are 5 cell"),
        ("id x y value\nMW 1 0.5 2 3\nMW 2 0.5 3\n", "line 3: there are 3 cell"),
        ("x y value error\n1 2 3 4\n1 2 4\n", "line 3: there are 3 cell"),
        ("id\tx\ty\tvalue\nA\t1\t2\t3\nB 2\t4\t5\n", "line 3: there are 3 cell"),
        ("x;y;value\n1,5;2;3\n4;5.25;6\n", r"line 3.*another decimal mark.*line 2"),
        ("x\ty\tvalue\n1\t2\t1,234\n", "line 2.*may group thousands"),
        ("x;y;value\n1.234;2;3,5\n", "line 2.*may group thousands"),
        ('x,y,value,note\n1,2,3,"open\n4,5,6,\n', "line 2: a quotation mark is not closed"),
        ("x,y,value\n1,2,\n", "'value' holds no numbers"),
        ("x,y,value\n1,2,\n,2,3\n", "every row lacks"),
    ],
)
def test_ambiguous_or_bad_files_name_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(text), COLUMNS)


def test_the_decimal_option_settles_an_ambiguous_file(saved):
    path = saved("x\ty\tvalue\n1\t2\t1,234\n")
    assert read_table(path, COLUMNS, decimal=",")["value"] == [1.234]
    assert read_table(path, COLUMNS, decimal=".")["value"] == [1234]
    assert read_table(saved("value\n1,5\n"), ["value"], decimal=",")["value"] == [1.5]
    with pytest.raises(InputError, match="decimal must be"):
        read_table(path, COLUMNS, decimal="comma")


def test_a_fortran_exponent_without_its_letter(saved):
    assert read_table(saved("1 2 0.15-102\n"), COLUMNS)["value"] == [0.15e-102]


def test_missing_values_are_dropped_and_counted_or_kept(saved):
    path = saved("Title\nx,y,value,sd\n1,2,3,1\n#N/A,2,3,1\n\n1,2,,1\n4,5,6,2\n1,2,3,NaN\n")
    with pytest.warns(PdeinvWarning, match=r"dropped 3 of 5 rows.*rows 4, 6, 8"):
        table = read_table(path, COLUMNS, optional=["sd", "rate"])
    assert (len(table), table.dropped, "sd" in table, "rate" in table) == (2, 3, True, False)
    assert_array_equal(table.rows, [3, 7])
    assert_array_equal(table.kept, [True, False, False, True, False])
    assert_array_equal(table["sd"], [1, 2])
    whole = read_table(path, COLUMNS, drop_missing=False, ignore=["sd"])
    assert_array_equal(whole["value"], [3, 3, np.nan, 6, 3])
    assert whole.dropped == 0


def test_rename(saved):
    path = saved("x;y;value;Напор (м)\n1;2;3;4,5\n", "cp1251")
    table = read_table(path, COLUMNS, rename={"value": "напор"}, encoding="cp1251")
    assert table["value"] == [4.5]
    path = saved("x,y,value\n1,2,3\n")
    assert_array_equal(values(read_table(path, COLUMNS, rename={"x": "y", "y": "x"})), [[2, 1, 3]])
    with pytest.raises(InputError, match="no column 'error'"):
        read_table(path, COLUMNS, optional=["sd"], rename={"sd": "error"})
    with pytest.raises(InputError, match="Did you mean 'value'"):
        read_table(path, COLUMNS, rename={"valeu": "x"})


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\nNaN,4\n",
        "Covariance\n1,5;2\n;4\n",
        " 1.5D0   2\n NaN   4\n",
        ",a,b\nfirst,1.5,2\nsecond,,4\n",
        ",0,1\n0,1.5,2\n1,,4\n",
    ],
)
def test_matrix(saved, text):
    assert_array_equal(read_matrix(saved(text)), [[1.5, 2], [np.nan, 4]])


def test_a_ragged_matrix_is_refused(saved):
    with pytest.raises(InputError, match="line 2: there are 2 cell"):
        read_matrix(saved("1 2 3\n4 5\n"))


def test_a_csv_file_loads_nothing_heavier_than_numpy(saved):
    code = (
        "import sys; from pdeinv.files.tables.reading import read_table;"
        "read_table(sys.argv[1], ['value']); print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, saved("value\n1\n")]
    loaded = set(subprocess.check_output(command, text=True, timeout=60).split())
    assert "numpy" in loaded
    assert not loaded & {"scipy", "h5py", "openpyxl", "meshio", "mpi4py", "dolfinx"}

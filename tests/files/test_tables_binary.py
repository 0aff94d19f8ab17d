"""Excel, NumPy and MATLAB files."""

import datetime

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal, assert_equal

from pdeinv.core.errors import InputError, PdeinvWarning
from pdeinv.files.tables.matlab import read_matlab
from pdeinv.files.tables.reading import read_matrix, read_table

COLUMNS = ("x", "y", "value")
DATA = np.array([[1.234, 2, 3], [4, 5, 6.5]])
BY_NAME = dict(zip(COLUMNS, DATA.T, strict=True))


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_v73(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def of_class(item, name):
    item.attrs["MATLAB_class"] = np.bytes_(name)
    return item


def test_a_workbook_with_notes_a_title_and_numbers_typed_as_text(tmp_path):
    rows = [["Heads"], [], [None, "Value (m)", "X", "Y"], [None, 3, 1.234, 2], ["B", "6,5", 4, 5]]
    save_workbook(tmp_path / "a.xlsx", notes=[["Read me"]], heads=rows)
    table = read_table(tmp_path / "a.xlsx", COLUMNS)
    assert_equal(table.columns, BY_NAME)
    assert_array_equal(table.rows, [4, 5])


def test_the_sheet_is_named_where_several_fit(tmp_path):
    path = tmp_path / "a.xlsx"
    save_workbook(path, may=[COLUMNS, (0, 0, datetime.date(2024, 5, 1))], june=[COLUMNS, (7, 8, 9)])
    with pytest.raises(InputError, match="several sheets: may, june"):
        read_table(path, COLUMNS)
    with pytest.raises(InputError, match="Did you mean 'june'"):
        read_table(path, COLUMNS, sheet="juni")
    with pytest.raises(InputError, match="sheet 'may', row 2, column 'value': '2024-05-01"):
        read_table(path, COLUMNS, sheet="may")
    assert read_table(path, COLUMNS, sheet="june")["value"] == [9]
    assert_array_equal(read_matrix(path, "june"), [[7, 8, 9]])


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("matrix.npy", lambda path: np.save(path, DATA)),
        (
            "records.npy",
            lambda path: np.save(path, np.rec.fromarrays(DATA.T[::-1], names="value,Y,X")),
        ),
        ("vectors.npz", lambda path: np.savez(path, **BY_NAME)),
        ("matrix.mat", lambda path: scipy.io.savemat(path, {"wells": DATA, "note": "a", "n": 2})),
        ("version4.mat", lambda path: scipy.io.savemat(path, {"wells": DATA}, format="4")),
        ("vectors.mat", lambda path: scipy.io.savemat(path, BY_NAME, do_compression=True)),
        ("struct.mat", lambda path: scipy.io.savemat(path, {"wells": BY_NAME})),
    ],
)
def test_stored_arrays_give_the_table(tmp_path, name, save):
    save(tmp_path / name)
    assert_equal(read_table(tmp_path / name, COLUMNS).columns, BY_NAME)


def test_the_variable_is_named_where_there_are_several(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"wells": DATA, "Uel": [1, np.nan, 3], "bad": [1, np.inf]})
    with pytest.raises(InputError, match="several arrays: wells, Uel"):
        read_matrix(path)
    with pytest.raises(InputError, match="infinite"):
        read_matrix(path, "bad")
    with pytest.raises(InputError, match=r"3 column.s. and no header"):
        read_table(path, ["x", "y"], sheet="wells")
    assert_array_equal(read_matrix(path, "Uel"), [[1, np.nan, 3]])
    with pytest.warns(PdeinvWarning, match="dropped 1 of 3"):
        assert_array_equal(read_table(path, ["value"], sheet="Uel")["value"], [1, 3])


def test_both_matlab_versions_give_the_same_variables(tmp_path):
    sparse = scipy.sparse.csc_array([[0, 2.0, 0], [1, 0, 0]])
    expected = {"a": DATA, "s": sparse.toarray(), "set.n": [[7.0]]}
    content = {"a": DATA, "s": sparse, "set": {"n": np.int8(7)}, "text": "hi", "z": 1j}
    scipy.io.savemat(tmp_path / "v5.mat", content)

    def fill(file):
        of_class(file.create_dataset("a", data=DATA.T), "double")
        of_class(file.create_dataset("text", data=np.uint16([[104], [105]])), "char")
        pair = np.array([[(0, 1)]], dtype=[("real", float), ("imag", float)])
        of_class(file.create_dataset("z", data=pair), "double")
        struct = of_class(file.create_group("set"), "struct")
        of_class(struct.create_dataset("n", data=np.int8([[7]])), "int8")
        group = of_class(file.create_group("s"), "double")
        group.attrs["MATLAB_sparse"] = np.uint64(2)
        group.update(data=sparse.data, ir=np.uint64(sparse.indices), jc=np.uint64(sparse.indptr))

    save_v73(tmp_path / "v73.mat", fill)
    for name in ("v5.mat", "v73.mat"):
        with pytest.warns(PdeinvWarning, match="'z' is complex"):
            assert_equal(read_matlab(tmp_path / name), expected)


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], dtype=object))
    np.savez(tmp_path / "a.npz", np.array([{}], dtype=object))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="pickle"):
            read_matrix(tmp_path / name)


ZEROS = np.zeros((300, 300))
PACKED = {
    "a.xlsx": lambda path: save_workbook(path, a=[["a" * 30_000 + str(n)] for n in range(9)]),
    "a.npz": lambda path: np.savez_compressed(path, ZEROS),
    "bytes.npy": lambda path: np.save(path, ZEROS.astype(bool)),
    "a.mat": lambda path: scipy.io.savemat(path, {"a": ZEROS}, do_compression=True),
    "sparse.mat": lambda path: scipy.io.savemat(path, {"a": scipy.sparse.eye(300)}),
    "v73.mat": lambda path: save_v73(
        path, lambda file: of_class(file.create_dataset("a", (10**6, 10**6), float), "double")
    ),
}


@pytest.mark.parametrize("name", PACKED)
def test_files_that_unpack_past_the_limit_are_refused(tmp_path, monkeypatch, name):
    PACKED[name](tmp_path / name)
    monkeypatch.setenv("PDEINV_MAX_FILE_BYTES", "100000")
    with pytest.raises(InputError, match=r"unpacked size.*PDEINV_MAX_FILE_BYTES"):
        read_matrix(tmp_path / name)


@pytest.mark.parametrize("name", PACKED)
def test_files_cut_short_are_refused(tmp_path, name):
    path = tmp_path / name
    PACKED[name](path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut short"):
        read_matrix(path)

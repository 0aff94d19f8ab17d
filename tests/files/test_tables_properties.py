import csv
import io
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pdeinv.core.errors import InputError, PdeinvWarning
from pdeinv.files.tables.reading import read_matrix, read_table

COLUMNS = ("x", "y", "value")
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-99, 99).map(float)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


@seeded
@given(
    rows=st.lists(st.tuples(numbers, numbers, numbers), min_size=1, max_size=6),
    order=st.permutations(range(4)),
    marks=st.sampled_from([",.", ",,", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
    exponent=st.sampled_from("eED"),
    header=st.sampled_from(["{}", "{} (m)", " {} [m]", "{}_m"]),
    title=st.sampled_from(["", "Survey 7, May\n", "# x; y\n\n"]),
    note=st.sampled_from(["B1", "Brunnen Süd 2", "a, b; c", "2024-05-01"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_dialect_gives_the_numbers_written_or_asks_for_the_decimal_mark(
    path, rows, order, marks, exponent, header, title, note, encoding, newline
):
    delimiter, decimal = marks
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    names = [*(header.format(name.upper()) for name in COLUMNS), "Note"]
    writer.writerow(names[index] for index in order)
    for row in rows:
        cells = [*(repr(v).replace(".", decimal).replace("e", exponent) for v in row), note]
        writer.writerow(cells[index] for index in order)
    path.write_bytes((title + text.getvalue()).replace("\n", newline).encode(encoding))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(Windows-1252|marks a missing value)")
        try:
            table = read_table(path, COLUMNS)
        except InputError as error:
            assert "may group thousands" in str(error)
            table = read_table(path, COLUMNS, decimal=decimal)
    assert_array_equal(np.column_stack([table[name] for name in COLUMNS]), rows)
    assert_array_equal(table.rows, title.count("\n") + 2 + np.arange(len(rows)))


PIECES = [*'xy,;\t \n\n"#.-(e', "value", "x,y,value\n", "1", "2.5", "1,2,3\n", "NA", "\0", "é"]


@settings(seeded, max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_gives_finite_numbers_or_an_input_error(path, text):
    path.write_bytes(text.encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PdeinvWarning)
        for read in (lambda: read_table(path, COLUMNS)["value"], lambda: read_matrix(path)):
            try:
                values = read()
            except InputError as error:
                assert path.name in str(error)
            else:
                assert values.size and not np.isinf(values).any()

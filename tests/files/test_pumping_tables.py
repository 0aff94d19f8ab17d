"""Tables of pumping tests in many forms give the numbers that were worked out by hand."""

import datetime
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.special import exp1

import pdeinv
from pdeinv.files.tables.units import parse_unit

# A slash with spaces round it ends a line.
WELLS = "name,x,y,radius / PW,0,0,0.1 / P1,30,0, / P2,0,60,"
TESTS = "test,well,rate,duration / A,PW,2,120"
READINGS = "test,well,time,drawdown / A,P1,1,0.1 / A,P2,1,0.05 / A,P1,60,0.4 / A,P1,150,0.2"
DATED = "well,rate,start,end / PW,2,2024-03-04 23:30,2024-03-05 01:30"
MINUTES = {"time_unit": "min"}


@pytest.fixture
def read(tmp_path):
    def read(wells=WELLS, tests=TESTS, readings=READINGS, **options):
        files = [tmp_path / name for name in ("wells.csv", "tests.csv", "readings.csv")]
        for file, text in zip(files, (wells, tests, readings), strict=True):
            file.write_text(text.replace(" / ", "\n") + "\n", "utf-8")
        with warnings.catch_warnings(record=True, action="always") as caught:
            data = pdeinv.read_pumping_tests(*files, **options)
        assert all(warning.category is pdeinv.PdeinvWarning for warning in caught)
        return data, "\n".join(str(warning.message) for warning in caught)

    return read


def long(header, *times, values=(0.1, 0.05, 0.4, 0.2)):
    """The usual readings, at these three times."""
    cells = zip(("P1", "P2", "P1", "P1"), (times[0], *times), values, strict=True)
    return " / ".join([header, *(",".join(map(str, row)) for row in cells)])


def assert_usual(data):
    assert data.wells["PW"] == pytest.approx((0, 0, 0.1))
    assert data.wells["P2"] == pytest.approx((0, 60, 0))
    (test,) = data.tests.values()
    np.testing.assert_allclose(test["PW"], [(0, 2), (120, 0)])
    assert [well for _, well, _ in data.readings] == ["P1", "P2", "P1", "P1"]
    np.testing.assert_allclose([time for *_, time in data.readings], [1, 1, 60, 150])
    np.testing.assert_allclose(data.drawdowns, [0.1, 0.05, 0.4, 0.2])


def test_plain_tables_need_no_note(read):
    data, notes = read(wells=WELLS + " / unused,,,0.1")
    assert_usual(data)
    assert (notes, list(data.rows), list(data.wells)) == ("", [2, 3, 4, 5], ["PW", "P1", "P2"])


SAME = {
    "wide": {"readings": "time,P1,P2,Temp (°C) / 1,0.1,0.05,9 / 60,0.4, / 150,0.2,-"},
    "wide with the pumped well": {
        "tests": "well,rate,duration / PW,2,120",
        "readings": "well,t,s_P1,p2 drawdown / PW,1,0.1,0.05 / PW,60,0.4, / PW,150,0.2,",
    },
    "start and end": {"tests": "Test;Pumped well;Q;Start;End;thickness / A;PW;2,0;0;120;7"},
    "diameter": {"wells": "Well,x (km),y (km),diameter_mm / PW,0,0,200 / P1,.03,0, / P2,0,.06,"}
    | {"length_unit": "m"},
    "units": MINUTES
    | {
        "tests": "well,rate_m3/h,duration [h] / PW,120,2",
        "readings": long("well,time_s,drawdown (cm)", 60, 3600, 9000, values=(10, 5, 40, 20)),
    },
    "row of units": MINUTES
    | {
        "tests": "well,Q,duration / ,m³/d,h / PW,2880,2",
        "readings": "Time,P1,P2 / min,mm,m / 1,100,0.05 / 60,400, / 150,200,",
    },
    "column of units": MINUTES
    | {"tests": "test,well,rate,unit,duration / A,PW,2000,L/min,60 / A,PW,2,m3/min,60"},
    "units in cells": MINUTES
    | {"tests": "test,well,rate,duration / A,PW,120 m3/h,1 h / A,PW,2000L/min,60 min"},
    "h:mm:ss": MINUTES | {"readings": long("well,elapsed,s", "0:01:00", "1:00:00", "2:30:00")},
    "heads and static levels": {
        "wells": "name,x,y,radius,static level / PW,0,0,0.1, / P1,30,0,,10 / P2,0,60,,11",
        "readings": long("well,time,water level", 1, 60, 150, values=(9.9, 10.95, 9.6, 9.8)),
    },
    "depths and a baseline": {
        "readings": "time,P1,P2 / -500,7,7 / -5,3,4 / 0,3,4 / 1,3.1,4.05 / 60,3.4, / 150,3.2,",
        "quantity": "depth",
    },
}
DATES = {
    "ISO": ("well,time,s", "2024-03-04T23:31:00", "2024-03-05T00:30:00", "2024-03-05T02:00:00"),
    "dots": ("well,date,s", "04.03.2024 23:31", "5.3.2024 0:30", "05.03.24 02:00"),
    "two columns": ("well,date,time,s", "4 Mar 2024,11:31 PM", "5-Mar-24,12:30 am", ",2:00 AM"),
    "order in the header": (
        "well,date (mm/dd/yyyy),time,s",
        *("3/4/2024,23:31", "3/5/2024,00:30", "3/5/2024,02:00"),
    ),
    "serial": ("well,datetime,s", 45355.97986, 45356.02083, 45356.08333),
    "clock": ("well,time,s", "23:31", "00:30", "02:00"),
}
SAME |= {name: MINUTES | {"tests": DATED, "readings": long(*rows)} for name, rows in DATES.items()}
SAME["zones"] = MINUTES | {
    "tests": "well,rate,start (UTC+1),duration / PW,2,2024-03-04 23:30,120",
    "readings": long(
        "well,time,s", "2024-03-04T22:31Z", "2024-03-04 18:30-05:00", "5.3.24 2:00 CET"
    ),
}
SAME["one day in either order"] = MINUTES | {
    "tests": "well,rate,date,start,end / PW,2,03/04/2024,09:00,11:00",
    "readings": long("well,time,s", "03/04/2024 09:01", "03/04/2024 10:00", "03/04/2024 11:30"),
}
SLASHES = long("well,time,s", "04/03/2024 23:31", "05/03/2024 00:30", "05/03/2024 02:00")
SAME["given order"] = MINUTES | {"tests": DATED, "readings": SLASHES, "date_order": "dmy"}


@pytest.mark.parametrize("case", SAME)
def test_forms_give_the_same_numbers(read, case):
    assert_usual(read(**SAME[case])[0])


def test_one_workbook_with_dates(tmp_path):
    from openpyxl import Workbook

    start, book = datetime.datetime(2024, 3, 4, 23, 30), Workbook()
    levels = {0: (5, 6), 1: (4.9, 5.95), 60: (4.6, None), 150: (4.8, None)}
    sheets = {
        "wells": [("name", "x", "y", "radius"), ("PW", 0, 0, 0.1), ("P1", 30, 0), ("P2", 0, 60)],
        "tests": [
            ("well", "date", "start", "duration", "Q (L/min)"),
            ("PW", start.date(), start.time(), datetime.timedelta(hours=2), 2000),
        ],
        "logger": [("Date", "P1 head (m asl)", "P2 head (m asl)")]
        + [(start + datetime.timedelta(minutes=m), *heads) for m, heads in levels.items()],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := tmp_path / "site.xlsx")
    with pytest.warns(pdeinv.PdeinvWarning):
        assert_usual(pdeinv.read_pumping_tests(file, {"file": file, "sheet": "tests"}, file))


@pytest.mark.parametrize(
    ("unit", "per_day"),
    {
        **{"L/s": 86.4, "l s-1": 86.4, "m^3/hr": 24, "m³/day": 1, "ML/d": 1000, "mL/min": 1.44e-3},
        **{"gpm": 5.450993, "igpm": 6.546370, "cfs": 2446.576, "ft3/d": 0.02831685},
    }.items(),
)
def test_rates_agree_with_published_factors(unit, per_day):
    assert parse_unit(unit).size * 86400 == pytest.approx(per_day, rel=1e-6)


def test_the_system_is_that_of_x_and_the_rate(read):
    data, notes = read(
        WELLS.replace("x,y", "x (ft),y (ft)"),
        "test,well,Q (gpm),duration (h) / A,PW,100,2",
        READINGS.replace("time", "time (s)"),
    )
    assert data.units == {"length_unit": "ft", "time_unit": "min"}
    np.testing.assert_allclose(data.tests["A"]["PW"], [(0, 13.368056), (120, 0)])
    assert "ft²/min" in notes and "'drawdown' in readings.csv is taken to be in ft" in notes


def test_steps_pauses_and_several_wells(read):
    tests = "test,well,rate,start,duration / A,PW,1,,10 / A,PW,3,,20 / A,P2,-1,5, / A,PW,2,40,"
    data, _ = read(tests=tests, readings="well,time,drawdown / P1,50,0.2")
    assert data.tests == {"A": {"PW": [(0, 1), (10, 3), (30, 0), (40, 2)], "P2": [(5, -1)]}}


def test_an_injection_rate_is_negative(read):
    data, notes = read(tests="well,injection rate / PW,2", readings="time,P1 / 5,-0.2")
    assert data.tests == {"PW": {"PW": [(0, -2)]}} and "injection" in notes


def test_dates_decide_the_test_and_its_static_level(read):
    tests = "well,rate,start,duration / PW,2,2024-05-01 09:00,1 / P2,2,2024-05-01 13:00,1"
    heads = {"08:55": 10, "10:00": 9, "11:30": 9.7, "13:00": 9.9, "13:30": 9.4}
    rows = [f"2024-05-01 {clock},{head}" for clock, head in heads.items()]
    data, notes = read(tests=tests, readings=" / ".join(["time,P1 head", *rows]), time_unit="h")
    assert data.readings == [("PW", "P1", 1), ("PW", "P1", 2.5), ("P2", "P1", 0.5)]
    np.testing.assert_allclose(data.drawdowns, [1, 0.3, 0.5])
    assert "'P2' starts so soon after 'PW'" in notes and "at or before the start" in notes


@pytest.mark.parametrize(
    ("duration", "times", "expected"),
    [
        (0.333, (0.33333, 0.4), 0.333),
        (0.586805, (0.586806, 0.6), 0.586805),
        (1, (1.0007, 1.5), 1.0007),  # a minute of recovery
        (1e6, (1e6 + 1, 1e6 + 2), 1e6 + 1),  # a logger's first second of it
    ],
)
def test_only_a_rounding_error_is_moved_back_to_the_stop(read, duration, times, expected):
    readings = f"time,P1 / {times[0]},0.5 / {times[1]},0.4"
    data, _ = read(tests=f"well,rate,duration / PW,1,{duration}", readings=readings)
    assert data.readings[0][2] == expected


def test_thinning_keeps_the_curve_and_early_recovery(read):
    times = np.arange(1.0, 20001)
    curve = exp1(20 / times) - np.where(times > 1e4, exp1(20 / (times - 1e4).clip(1)), 0)
    rows = " / ".join(["time,P1", *(f"{t},{s}" for t, s in zip(times, curve, strict=True))])
    data, notes = read(tests="well,rate,duration / PW,1,10000", readings=rows)
    kept = np.array([time for *_, time in data.readings])
    np.testing.assert_array_equal(data.drawdowns, curve[kept.astype(int) - 1])
    for since in kept[kept <= 1e4], kept[kept > 1e4] - 1e4:
        assert list(np.histogram(since, [10.5, 100.5, 1000.5, 10000.5])[0]) == [20, 20, 20]
        assert since[0] == 1
    assert f"{len(kept)} of 20000 readings remain" in notes


HEADS = "time,P1 / 1,99.9 / 10,99.7 / 50,99.5 / 100,99.4"
REFUSED = [
    ({"readings": READINGS.replace("P2", "P22")}, r"readings.csv, row 3.*mean 'P2'"),
    ({"readings": "time,P1,P22 / 1,1,1"}, r"Unknown well 'P22'.*ignore"),
    ({"readings": READINGS + " / B,P1,5,1"}, r"row 6: Unknown test 'B'"),
    ({"readings": READINGS + " / A,P1,-5,0"}, r"row 6.*before the start of the test 'A'"),
    ({"readings": READINGS + " / A,PW,5,1", "wells": WELLS.replace("0.1", "")}, r"row 6.*radius"),
    ({"readings": READINGS.replace(",0.", ",-0.")}, r"row 4.*opposes the sign of the rate"),
    ({"readings": HEADS}, r"row 2.*shrink.*quantity"),
    ({"readings": HEADS, "quantity": "head"}, r"row 2.*no static level"),
    ({"readings": "time,P1 / 0,3 / 1,3.1 / 9,3.4"}, r"row 2.*like a water level"),
    (SAME["heads and static levels"] | {"readings": "time,P1 / 1,10.1"}, r"like a water level"),
    ({"wells": WELLS + " / P1,5,5,"}, r"wells.csv, row 5.*already in row 3"),
    ({"wells": WELLS.replace("30,0", ",")}, r"row 3.*needs x and y"),
    ({"wells": WELLS.replace("x,y", "lon,lat")}, r"degrees"),
    ({"wells": "name,x,y / PW,9.05,48.5 / P1,9.051,48.5 / P2,9.05,48.501"}, r"longitude"),
    ({"wells": WELLS.replace("0.1", "100")}, r"row 2.*reaches past 'P1'"),
    ({"tests": "test,well,rate,start,end / A,PW,1,0,60 / A,PW,2,50,90"}, r"row 3.*overlaps"),
    ({"tests": "test,well,rate / A,PW,1 / A,PW,2"}, r"row 3.*overlaps"),
    ({"tests": "test,well,rate,time / A,PW,1,120"}, r"start, end or duration"),
    ({"tests": "test,well,rate / A,PW, / A,P2,1"}, r"row 2.*rate is missing"),
    ({"tests": "well,rate / PW,1 / P2,1", "readings": "time,P1 / 1,1"}, r"no column 'test'"),
    ({"tests": TESTS.replace("rate", "rate (L/s)")}, r"'duration'.*no unit"),
    ({"readings": READINGS.replace("time", "time (min)")}, r"'rate'.*no unit"),
    ({"readings": READINGS.replace("time", "time (m)")}, r"not one known unit of time"),
    *(
        ({"tests": TESTS.replace("rate", f"rate ({unit})")} | MINUTES, r"not one known unit")
        for unit in ("kg/s", "ml/d", "L/m", "1000 m3/d", "m3", "m3/d) (x1000")
    ),
    ({"tests": DATED, "readings": long(*DATES["ISO"])}, r"'rate'.*no unit"),
    ({"readings": long(*DATES["ISO"])}, r"column 'start'"),
    ({"tests": DATED, "readings": SLASHES} | MINUTES, r"row 2.*date_order"),
    (SAME["zones"] | {"tests": DATED}, r"has a time zone"),
    ({"readings": long("well,elapsed,s", "0:01", "1:00", "2:30")}, r"hh:mm"),
]


@pytest.mark.parametrize(("tables", "message"), REFUSED)
def test_faults_are_named(read, tables, message):
    with pytest.raises(pdeinv.InputError, match=message):
        read(**tables)


NOTED = [
    ({"readings": READINGS + " / A,P1,0,0"}, "1 reading(s) at time 0, when every drawdown is 0"),
    ({"readings": READINGS + " / A,P1,5,"}, "for a missing value (row 6)"),
    ({"readings": READINGS + " / A,P1,60,0.3"}, "rows 4, 6 have the same test, well and time"),
    ({"readings": READINGS.replace("0.05", "-0.05")}, "row 3: the drawdowns of 'P2'"),
    ({"tests": TESTS + " / B,P2,1,5"}, "row 3: the test 'B' has no readings"),
    ({"tests": TESTS.replace("duration", "hours pumped")}, "so pumping never stops"),
    ({"tests": "# Rates in L/s / " + TESTS}, "mentions L/s"),
    ({"tests": TESTS.replace("120", "2"), "readings": "time,P1 / 1,.1 / 99,.5"}, "its duration"),
]


@pytest.mark.parametrize(("tables", "note"), NOTED)
def test_doubts_are_noted(read, tables, note):
    assert note in read(**tables)[1]


def test_noise_round_zero_opposes_nothing(read):
    noise = np.random.default_rng(0).normal(0, 0.01, 30)
    rows = [f"{t},{np.log(t + 1)},{value}" for t, value in enumerate(noise, start=1)]
    assert read(readings=" / ".join(["time,P1,P2", *rows]))[1] == ""


@pytest.mark.parametrize("site", ["oude_korendijk", "dalem", "lauswiesen"])
@pytest.mark.filterwarnings("error")
def test_published_tests_are_read_whole(site):
    folder = Path(os.environ.get("PDEINV_DATA", "absent"), "pumping_tests", site)
    if not folder.is_dir():
        pytest.skip("PDEINV_DATA does not hold the pumping tests")
    files = [folder / f"{name}.csv" for name in ("wells", "tests", "drawdowns")]
    data = pdeinv.read_pumping_tests(*files)
    times, drawdowns = np.loadtxt(files[2], delimiter=",", skiprows=1, usecols=(2, 3)).T
    np.testing.assert_array_equal([time for *_, time in data.readings], times)
    np.testing.assert_array_equal(data.drawdowns, drawdowns)

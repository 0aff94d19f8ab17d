"""Every table takes the same options, and each remedy works as it is printed."""

import ast
import re
import shlex
import shutil
import tomllib
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import pdeinv
from pdeinv.cli import main
from pdeinv.problem.document import parse_override
from tests.runs.tools import assert_identical, write_problem

_VALUE = r'(?:\{(?:[^{}]|\{[^{}]*\})*\}|\[[^]]*\]|"[^"]*")'
REMEDY = re.compile(rf"(?:with|give) (--\w+ '.*?'|\w+ ?= ?{_VALUE})")
X, Y, VALUES = [0.25, 0.75], [0.5, 0.25], [1.125, 2.5]


def workbook(path, last):
    book = openpyxl.Workbook()
    for sheet, factor in (book.active, 1), (book.create_sheet("later"), 2):
        for row in [["x", "y", last], *zip(X, Y, factor * np.array(VALUES), strict=True)]:
            sheet.append(row)
    book.save(path)


# Each holds X, Y and VALUES, under the header that stands for {}.
FAULTY = {
    "other names.csv": "well,lat,lon,Größe (m)\nA,0.5,0.25,1.125\nB,0.25,0.75,2.5\n",
    "twice.csv": "x,y,{0},{0}\n0.25,0.5,1.125,1.125\n0.75,0.25,2.5,2.5\n",
    "rival.csv": "x,y,{0},{0} 2\n0.25,0.5,1.125,7\n0.75,0.25,2.5,8\n",
    "no header.txt": "A 0.25 0.5 1.125 9\nB 0.75 0.25 2.5 9\n",
    "several faults.csv": "x;y;Q;layer\n0,25;0,5;1,125;1\n0,5;0,5;dry;1\n0,75;0,25;2,5;2\n",
    "decimal.csv": "x;y;{}\n0.25;0.5;1.125\n0.75;0.25;2.5\n0.5;0.5;-9,999\n",
    "sheets.xlsx": workbook,
    "arrays.npz": lambda path, _: np.savez(path, a=np.column_stack([X, Y, VALUES]), b=np.eye(3)),
}


def write(name, last="value"):
    if callable(content := FAULTY[name]):
        content(name, last)
    else:
        Path(name).write_text(content.format(last), encoding="utf-8")


def follow_advice(attempt, apply):
    """Apply the first remedy of each error or notice, until there is none to follow."""
    for count in range(5):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pdeinv.PdeinvWarning)
                warnings.filterwarnings("ignore", ".*dropped 1 of")
                result = attempt()
        except (pdeinv.InputError, pdeinv.PdeinvWarning) as message:
            remedies = REMEDY.findall(str(message))
            assert remedies, message
            apply(remedies[-1 if "favour" in str(message) else 0])
        else:
            assert count, "There was nothing to mend."
            return result
    pytest.fail("The remedies go round in a circle.")


def keywords(text):
    call = ast.parse(f"f({text})", mode="eval").body
    return {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}


def throw(error):
    raise error


@pytest.fixture(autouse=True)
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(main, "exit_with", throw)
    Path("clean.csv").write_text("x,y,value,rate\n0.25,0.5,1.125,1.125\n0.75,0.25,2.5,2.5\n")
    return write_problem(tmp_path)


@pytest.mark.parametrize("name", FAULTY)
def test_in_python(name):
    write(name)
    options = {}
    table = follow_advice(
        lambda: pdeinv.read_table(name, ["x", "y", "value"], **options),
        lambda remedy: options.update(keywords(remedy)),
    )
    assert [list(column) for column in table.columns.values()] == [X, Y, VALUES]


def field_of(problem):
    return problem.prior.evaluate(np.zeros(problem.prior.noise.size), {"tau": 5.0}).values


OUTCOMES = {
    "data.file": lambda problem: [*problem.likelihood.model.sensors.T, problem.likelihood.data],
    "model.wells": lambda problem: problem.forward("clean.csv")["value"],
    "prior.mean": field_of,
    "output.truth": lambda problem: problem._truth(),
}


def mended(file, key, name, outcome, overrides):
    overrides, section = {**overrides, key: name}, key.split(".")[0]

    def apply(remedy):
        overrides.update({f"{section}.{k}": v for k, v in tomllib.loads(remedy).items()})

    return follow_advice(lambda: outcome(pdeinv.read_problem(file, overrides)), apply)


@pytest.mark.parametrize("key", OUTCOMES)
@pytest.mark.parametrize("name", FAULTY)
def test_in_a_problem_file(file, key, name):
    write(name, "rate" if key == "model.wells" else "value")
    smooth = {"prior.transform": "exp"}
    expected = OUTCOMES[key](pdeinv.read_problem(file, {**smooth, key: "clean.csv"}))
    np.testing.assert_array_equal(mended(file, key, name, OUTCOMES[key], smooth), expected)


@pytest.mark.parametrize("name", FAULTY)
def test_for_a_coefficient(file, name):
    write(name)
    problem, argument, flag = (
        pdeinv.read_problem(file),
        {"coefficient": name},
        ["--coefficient", name],
    )
    expected = problem.forward("clean.csv", "expected.csv")["value"]
    found = follow_advice(
        lambda: problem.forward(**argument), lambda r: argument.update(keywords(r))
    )
    assert list(found["value"]) == list(expected)
    follow_advice(
        lambda: main.main(["forward", str(file), *flag, "--out", "found.csv"]),
        lambda remedy: flag.extend(shlex.split(remedy)),
    )
    assert Path("found.csv").read_text() == Path("expected.csv").read_text()


def test_for_the_noise(file):
    Path("t.csv").write_text("x,y,value,error\n0.25,0.5,1,0.5\n0.75,0.25,2,3\n")
    np.savez("c.npz", covariance=np.diag([0.25, 9]), other=np.eye(2))
    for key, name in ("data.file", "t.csv"), ("data.noise_covariance", "c.npz"):
        sd = mended(file, key, name, lambda p: p.likelihood.noise_sd(), {"data": {"file": "t.csv"}})
        assert list(sd) == [0.5, 3]
    with pytest.warns(pdeinv.PdeinvWarning, match="noise_sd overrides it .row 2 has 0.5"):
        _ = pdeinv.read_problem(file, {"data.file": "t.csv"}).likelihood


def test_for_eit(file):
    patterns = np.eye(4) - np.roll(np.eye(4), 1, axis=0)
    tank = {
        "mesh": {"shape": "disc", "electrodes": 4, "cell_size": 0.5},
        "model": {
            "type": "eit",
            "injections": patterns.tolist(),
            "measurements": patterns.tolist(),
        },
    }
    model = pdeinv.models.EIT(
        pdeinv.disc(electrodes=4, cell_size=0.5), injections=patterns, measurements=patterns
    )
    water = model.evaluate(np.ones(model.space.local_size), {})
    np.savez("u.npz", U=water.reshape(4, 4), when=[1, 2])
    np.savez("p.npz", drive=patterns, other=np.eye(2))
    rows = [f"{k // 4 + 1},{k % 4 + 1},{value}\n" for k, value in enumerate(water)]
    Path("u.csv").write_text("inj,measurement,voltage\n" + "".join(rows[::-1]))
    tank["data"] = {"file": {"file": "u.npz", "sheet": "U"}, "noise_sd": 0.01}
    for name in "u.npz", "u.csv":
        data = mended(file, "data.file", name, lambda problem: problem.likelihood.data, tank)
        assert list(data) == list(water)
    found = mended(file, "model.injections", "p.npz", lambda p: p.likelihood.model.injections, tank)
    assert found.tolist() == patterns.tolist()
    named = mended(
        file,
        "data.reference",
        "u.csv",
        lambda p: p._kinds[0].data._reference(model, water.reshape(4, 4)),
        tank,
    )
    assert list(named.flat) == list(water)


def test_tables_with_options_are_copied_and_resumed(file, tmp_path):
    write(name := "other names.csv")
    shutil.copy(name, "probes.csv")
    texts = [f"model.wells={name}", "output.probes=probes.csv"]
    texts += [f'{key}.columns={{x="lon",y="lat"}}' for key in ("model.wells", "output.probes")]
    overrides = dict(map(parse_override, [*texts, "model.wells.columns.rate=4"]))
    pdeinv.read_problem(file, overrides).sample("run", progress=False)
    Path(name).unlink()
    Path("probes.csv").unlink()
    clean = {"model.wells": "clean.csv", "output.probes": "clean.csv", "sampler.draws": 25}
    expected = pdeinv.read_problem(file, clean).sample(progress=False)
    assert_identical(pdeinv.resume("run", draws=25, progress=False), expected)

import itertools
import re
import shutil
import sys

import numpy as np
import pytest

import pdeinv
from pdeinv.cli.main import main
from tests.mpi import on_ranks, run
from tests.runs.tools import largest_difference, write_problem

CASES = (0, 2, 3, 4)


def call(*arguments):
    main([str(argument) for argument in arguments])


def run_and_predict(data, out):
    problems, few = data.parent / "problems", {"sampler.warmup": 0, "sampler.draws": 2}
    for case in CASES:
        coefficient = data / f"poisson64/cases/{case}.coefficient.csv"
        options = "--coefficient", coefficient, "--out", out / f"{case}.csv"
        call("forward", problems / "poisson64.toml", *options)
    files = [problems / f"{name}.toml" for name in ("facies", "poisson64", "subsurface")]
    return [pdeinv.read_problem(file, few).sample(progress=False) for file in files]


def test_the_reference_problems_run_and_forward_matches_deal_ii(data_folder, tmp_path):
    if not (data_folder.parent / "problems").is_dir():
        pytest.skip("No problem files beside the reference data.")
    alone = run_and_predict(data_folder, tmp_path / "1")
    runs = on_ranks(3, run_and_predict, data_folder, tmp_path / "3", timeout=200)
    assert max(map(largest_difference, runs, alone)) < 1e-6
    for ranks, case in itertools.product("13", CASES):
        files = (
            tmp_path / ranks / f"{case}.csv",
            data_folder / f"poisson64/cases/{case}.predicted.csv",
        )
        assert files[0].read_text().startswith("x,y,value\n")
        tables = (np.loadtxt(file, delimiter=",", skiprows=1) for file in files)
        np.testing.assert_allclose(*tables, rtol=0, atol=1e-8)


def test_init_writes_a_problem_that_passes_check_and_is_not_overwritten(tmp_path, capsys):
    call("init", "darcy", tmp_path)
    call("check", tmp_path / "problem.toml")
    assert re.search("inputs are valid.*Time: about.*Memory", capsys.readouterr().out, re.DOTALL)
    with pytest.raises(SystemExit, match="2"):
        call("init", "darcy", tmp_path)
    assert "already exists" in capsys.readouterr().err


def test_forward_does_not_overwrite_an_input(tmp_path, capsys):
    file, heads = write_problem(tmp_path), tmp_path / "heads.csv"
    coefficient = shutil.copy(heads, tmp_path / "coefficient.csv")
    for out in (file, heads, coefficient):
        with pytest.raises(SystemExit, match="2"):
            call("forward", file, "--coefficient", coefficient, "--out", out)
        assert "is one of the inputs" in capsys.readouterr().err


def test_help_loads_no_heavy_library():
    result = run([sys.executable, "-X", "importtime", "-m", "pdeinv", "--help"])
    assert result.returncode == 0 and "resume" in result.stdout
    assert not re.search(r"\| +(numpy|mpi4py|dolfinx|pydantic)$", result.stderr, re.MULTILINE)


@pytest.mark.filterwarnings("ignore:.*names no format")
def test_forward_writes_the_format_that_its_suffix_names(tmp_path):
    problem, heads = pdeinv.read_problem(write_problem(tmp_path)), tmp_path / "heads.csv"
    starts = {".txt": b"x,y", "": b"x,y", ".run1": b"x,y", ".tsv": b"x\ty", ".mat": b"MATLAB"}
    for suffix, start in (starts | {".XLSX": b"PK", ".npz": b"PK"}).items():
        predicted = problem.forward(heads, out := tmp_path / f"out{suffix}")
        assert out.read_bytes().startswith(start)
        table = pdeinv.read_table(out, list(predicted))
        np.testing.assert_allclose([*table.columns.values()], [*predicted.values()], rtol=1e-15)


@pytest.mark.parametrize(
    "command",
    [
        "export absent --out T.png",
        "export absent --out T.csv",
        "report absent --out r.pdf",
        "check problem.toml --set mesh.cells=[0,0] --picture p.html",
        "forward problem.toml --set mesh.cells=[0,0] --coefficient absent --out f.vtu",
    ],
)
def test_another_format_is_refused_before_any_work(tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(write_problem(tmp_path).parent)
    *start, out = command.split()
    for refused in True, False:
        with pytest.raises(SystemExit, match="2"):
            call(*start, out)
        remedy = re.search(r"Name the file (\S+)\.\n", capsys.readouterr().err)
        assert bool(remedy) == refused and not (tmp_path / out).exists()
        out = remedy and remedy[1]

import fcntl
import json
import os
import resource
import shutil
import warnings
from contextlib import contextmanager

import numpy as np
import pytest

import pdeinv
from pdeinv import InputError, PdeinvError, PdeinvWarning
from pdeinv.cli.main import main
from pdeinv.samplers import PCN
from tests.runs.tools import assert_identical, contents, write_problem


def sample(file, out=None, force=False, **settings):
    overrides = {key.replace("_", ".", 1): value for key, value in settings.items()}
    return pdeinv.read_problem(file, overrides).sample(out, force=force, progress=False)


def resume(folder, **options):
    return pdeinv.resume(folder, progress=False, **options)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    file = write_problem(tmp_path_factory.mktemp("project"))
    sample(file, file.parent / "run")
    return file.parent


@pytest.fixture(scope="module")
def longer(original):
    return sample(original / "problem.toml", sampler_draws=40)


@pytest.fixture
def project(original, tmp_path):
    return shutil.copytree(original, tmp_path / "project")


def test_other_programs_open_the_results(original):
    import meshio
    import xarray

    run = pdeinv.load(original / "run")
    with xarray.open_datatree(original / "run/posterior.nc") as tree:
        assert tree.posterior["probe"].shape == (1, 20, 2)
        np.testing.assert_array_equal(tree.posterior["tau"], run.traces["tau"])
    fields = meshio.read(original / "run/fields.xdmf")
    np.testing.assert_array_equal(fields.point_data["sd"], run.sd)
    np.testing.assert_array_equal(fields.cell_data["probability_1"][0], run.probability[:, 1])
    summary = json.loads((original / "run/summary.json").read_text())
    assert [summary[key] for key in ("format_version", "chains", "draws")] == [2, 1, 20]
    assert list(summary["acceptance"]) == ["field", "tau"] and summary["failed_solves"] == 0
    assert list(summary["seconds"]) == ["setup", "warmup", "sampling"]


def test_no_file_names_an_absolute_path_or_holds_a_pickle(original):
    assert not any(bytes(original) in content for content in contents(original / "run").values())
    for file in (original / "run").rglob("*.npz"):
        with np.load(file, allow_pickle=False) as archive:
            assert all(archive[name] is not None for name in archive)


def test_a_moved_run_extends_without_its_originals(project, tmp_path, longer):
    moved = (project / "run").rename(tmp_path / "another näme")
    shutil.rmtree(project)
    assert_identical(resume(moved, draws=40), longer)
    assert json.loads((moved / "summary.json").read_text())["draws"] == 40
    with pytest.raises(InputError, match="40 draws already, more than 30"):
        resume(moved, draws=30)
    assert pdeinv.load(moved).finished


def test_changed_input_is_noticed(project, longer):
    (project / "heads.csv").write_text("x,y,value\n0.5,0.5,7\n")
    with pytest.warns(PdeinvWarning, match="heads.csv has changed"):
        assert_identical(resume(project / "run", draws=40), longer)
    shutil.copy(project / "heads.csv", project / "run/inputs/0/heads.csv")
    with pytest.raises(InputError, match=r"inputs/0/heads\.csv has changed"):
        resume(project / "run")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"seed": 3', '"seed": 4', "has been edited"),
        ('"format_version": 2', '"format_version": 3', "Upgrade pdeinv"),
        ("{", "[", "is damaged"),
    ],
)
def test_a_changed_record_is_refused(project, old, new, message):
    record = project / "run/run.json"
    record.write_text(record.read_text().replace(old, new))
    for action in (resume, pdeinv.load):
        with pytest.raises(InputError, match=message):
            action(project / "run")


def test_a_run_is_replaced_only_by_force_and_good_input(project):
    file, out = project / "problem.toml", project / "run"
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    with pytest.raises(InputError, match="--force"):
        sample(file, out)
    for bad in (
        {"prior_sigma": -1},
        {"output_probes": [[2, 2]]},
        {"prior_transform": "exp", "prior_mean": 1e6},
    ):
        with pytest.raises(InputError):
            sample(file, out, force=True, **bad)
    assert contents(out) == before
    assert sample(file, out, force=True, sampler_draws=5).draws == pdeinv.load(out).draws == 5
    dropped = {f"chains/0/draws_{level}.bin" for level in (3, 4)}  # of draws 8 and 16
    assert contents(out).keys() == before.keys() - dropped


def test_bad_input_leaves_no_folder(project):
    with pytest.raises(InputError):
        sample(project / "problem.toml", project / "new", prior_sigma=-1)
    assert not (project / "new").exists()


def test_not_even_force_deletes_what_a_run_did_not_write(project):
    (project / "inputs").mkdir()
    (project / "inputs/survey.csv").write_text("1")
    before = contents(project)
    with pytest.raises(InputError, match="not a run folder"):
        sample(project / "problem.toml", project, force=True)
    with pytest.raises(InputError, match="holds no run"):
        resume(project)
    with pytest.raises(InputError, match="Cannot use"):
        sample(project / "problem.toml", project / "heads.csv", force=True)
    assert contents(project) == before


def test_a_locked_run_is_read_but_not_written(project):
    with (project / "run/run.lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="Another process"):
            resume(project / "run")
        with pytest.raises(InputError, match="Another process"):
            sample(project / "problem.toml", project / "run", force=True)
        assert pdeinv.load(project / "run").draws == 20


def flip_a_byte(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2 if file.suffix == ".f64" else 200] ^= 1
    file.write_bytes(content)


@pytest.mark.parametrize("damage", [flip_a_byte, lambda file: os.truncate(file, 100)])
@pytest.mark.parametrize("name", ["checkpoint.npz", "trace.f64"])
def test_damage_falls_back_to_the_checkpoint_before(project, longer, name, damage):
    damage(project / "run/chains/0" / name)
    with pytest.warns(PdeinvWarning, match=f"{name} is damaged.*Going back"):
        assert_identical(resume(project / "run", draws=40), longer)


def test_damage_to_both_checkpoints_is_an_error_and_changes_nothing(project):
    for name in ("checkpoint.npz", "previous.npz"):
        (project / "run/chains/0" / name).write_bytes(b"")
    before = contents(project)
    with pytest.raises(InputError, match="No earlier checkpoint is usable"):
        resume(project / "run")
    assert contents(project) == before


def test_resuming_mends_a_damaged_description(project):
    flip_a_byte(project / "run/setup.npz")
    with pytest.raises(InputError, match=r"setup\.npz is damaged"):
        pdeinv.load(project / "run")
    assert resume(project / "run").finished


@contextmanager
def files_of_at_most(size):
    """Writes beyond it fail, as on a full disk."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize(
    ("size", "name", "draws"),
    [
        (100, "run.json", 20),
        (3000, "draws_0.bin", 20),
        (7000, "checkpoint.npz", 20),
        (20_000, "posterior.nc", 40),
    ],
)
def test_a_full_disk_leaves_the_last_checkpoint(project, longer, size, name, draws):
    with (
        pytest.raises(PdeinvError, match=f"Cannot write .*{name}") as caught,
        files_of_at_most(size),
    ):
        resume(project / "run", draws=40)
    assert caught.value.exit_status == 1
    assert pdeinv.load(project / "run").draws == draws
    assert not list((project / "run").rglob("*.partial"))
    assert_identical(resume(project / "run", draws=40), longer)


def test_an_output_that_cannot_be_written_costs_no_other(project, capsys, monkeypatch):
    monkeypatch.setattr("pdeinv.Run.report", lambda run: (run.folder / "report.html").touch())
    monkeypatch.setattr("warnings.formatwarning", warnings.formatwarning)  # the command sets it
    out = project / "run"
    for name in ("posterior.nc", "fields.xdmf", "summary.json"):
        (out / name).unlink()
    (out / "posterior.nc").mkdir()
    with pytest.raises(SystemExit, match="1"):
        main(["resume", str(out), "--quiet"])
    assert f"Cannot write {out}/posterior.nc: Is a directory." in capsys.readouterr().err
    assert all((out / name).exists() for name in ("fields.xdmf", "summary.json", "report.html"))


def test_a_problem_files_run_resumes_with_its_posterior_too(project, longer):
    posterior = pdeinv.read_problem(project / "problem.toml").posterior
    with pytest.raises(InputError, match="keeps its sampler"):
        resume(project / "run", posterior=posterior, sampler=PCN())
    assert_identical(resume(project / "run", posterior=posterior, draws=40), longer)

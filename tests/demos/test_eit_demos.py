import importlib

import numpy as np
import pytest
from scipy.io import loadmat

import pdeinv
from demos import eit
from pdeinv.cli.main import main
from tests.mpi import ROOT


@pytest.fixture
def benchmark(monkeypatch, data_folder):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


def map_classes(problem, points):
    field = pdeinv.find_map(problem.posterior, tolerance=0.1, max_iterations=10).field
    return field.classes.levels.searchsorted(field.latent.at(points)).tolist()


def test_the_score_and_the_levels_match_the_published_figures(benchmark, data_folder):
    ktc, folder = benchmark("ktc2023_score"), data_folder / "ktc2023"
    truths = [loadmat(folder / f"true{k}.mat")["truth"] for k in (1, 2, 3, 4)]
    water = [ktc.score(0 * truth, truth) for truth in truths]
    assert np.allclose(water, [0.01078, 0.04535, 0.50032, 0.50033], atol=1e-5)
    assert ktc.score(truths[0], truths[0]) == pytest.approx(1)
    data = pdeinv.read_eit(folder / "data1.mat")
    levels = [ktc.at_level(data.voltages, data.injections, level) for level in range(1, 8)]
    assert np.isfinite(levels).sum(axis=(1, 2)).tolist() == [2356, 1624, 1404, 1200, 1012, 630, 513]


def test_kit4s_water_fits_and_its_objects_are_found(benchmark):
    kit4 = benchmark("kit4")
    assert kit4.water_error() < 0.02
    right, below, left, above = [0.075, 0.0], [0.03, -0.06], [-0.07, 0.0], [0.0, 0.07]
    assert map_classes(kit4.case_4_4(), [right, below, left, above]) == [2, 0, 1, 1]


def test_the_ktc2023_settings_find_the_objects_of_a_target(data_folder):
    folder = data_folder / "ktc2023"
    files = {"data.file": str(folder / "data1.mat"), "data.reference": str(folder / "ref.mat")}
    problem = pdeinv.read_problem(ROOT / "demos" / "ktc2023.toml", files | {"mesh.cell_size": 0.01})
    assert map_classes(problem, [[-0.05, 0.023], [0.053, -0.028], [0, -0.08]]) == [0, 2, 1]


def test_the_template_finds_its_own_objects_and_predicts_its_own_data(tmp_path):
    main(["init", "eit", str(tmp_path)])
    problem = pdeinv.read_problem(tmp_path / "problem.toml")
    assert map_classes(problem, [[-0.055, 0.045], [0.04, -0.055], [0.07, 0.06]]) == [0, 2, 1]
    predicted = problem.forward(tmp_path / "truth.csv")
    table = pdeinv.read_table(tmp_path / "voltages.csv", list(predicted))
    assert np.array_equal(predicted["measurement"], table["measurement"])
    assert np.linalg.norm(predicted["value"] - table["value"]) < 0.04 * np.linalg.norm(
        table["value"]
    )


def test_the_papers_experiment_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(eit, "USUAL_SIZE", (5, 12, 30, 30))
    run = eit.main(["--out", str(tmp_path)])
    assert set(run.acceptance) == {"field", "tau"} and (tmp_path / "eit.png").exists()
    assert set(run.fields["tau_coefficient"].truth) <= set(eit.TAUS)
    assert run.traces["misfit"].max() < run.warmup_traces["misfit"][0, 0]

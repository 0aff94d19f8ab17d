import shutil

import meshio
import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors
from pdeinv.samplers import PCN
from tests.mpi import ROOT
from tests.runs.tools import PROBLEM, assert_identical, write_problem


def sample(file, out=None, overrides=None):
    return pdeinv.read_problem(file, overrides).sample(out, progress=False)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return sample(write_problem(tmp_path_factory.mktemp("plain")))


@pytest.mark.filterwarnings("ignore::pdeinv.PdeinvWarning")
@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8-sig", r'"new\tabelle ä.csv"'),
        ("utf-16", r'"new\\tabelle ä.csv"'),
        ("cp1252", r"'.\new\tabelle ä.csv'"),
    ],
)
def test_a_file_saved_on_windows_gives_the_same_draws(tmp_path, plain, encoding, name):
    file = write_problem(tmp_path)
    (tmp_path / "new").mkdir()
    (tmp_path / "heads.csv").rename(tmp_path / "new/tabelle ä.csv")
    text = "# Größe\n" + PROBLEM.replace('"heads.csv"', name).replace(" = ", "\u00a0= ")
    file.write_text(text, encoding=encoding, newline="\r\n")
    assert_identical(sample(file), plain)


def test_a_typed_path_is_looked_for_in_the_working_folder_first(tmp_path, monkeypatch):
    file = write_problem(tmp_path / "project")
    (tmp_path / "heads.csv").write_text("x,y,value\n0.5,0.5,7\n")
    monkeypatch.chdir(tmp_path)
    assert len(pdeinv.read_problem(file).likelihood.data) == 5
    assert list(pdeinv.read_problem(file, {"data.file": "heads.csv"}).likelihood.data) == [7]


AQUIFER = """\
[mesh]
file = "gmsh/aquifer.msh"
[prior]
type = "zones"
mean = { floodplain = 5.0, terrace = 4.0, fan = 6.0 }
sigma = 0.5
transform = "exp"
[model]
type = "darcy"
source = { terrace = 1e-4 }
dirichlet = { river = 100.0 }
flux = { recharge = 0.2 }
wells = "wells.csv"
[data]
file = "heads.csv"
columns = { value = "head" }
noise_covariance = "covariance.csv"
[sampler]
type = "pcn"
warmup = 10
draws = 10
seed = 2
[output]
probes = "wells.csv"
"""


@pytest.mark.filterwarnings("ignore::pdeinv.PdeinvWarning")
def test_an_aquifer_in_utm_metres_equals_its_python_form_and_resumes_elsewhere(tmp_path):
    project = tmp_path / "project"
    (project / "gmsh").mkdir(parents=True)
    shutil.copy(ROOT / "meshes/aquifer.msh", project / "gmsh")
    (project / "problem.toml").write_text(AQUIFER)
    (project / "wells.csv").write_text("rate,x,y\n-300,514000.5,5404500.25\n")
    (project / "heads.csv").write_text(
        "Easting;Northing;Head (m)\n"
        "512900;5404000;101,5\n513400;5404300;n/a\n515100;5404800;103,2\n"
    )
    (project / "covariance.csv").write_text("4,1,0.5\n1,3,1\n0.5,1,2\n")
    sample(project / "problem.toml", project / "run")
    moved = (project / "run").rename(tmp_path / "moved")
    shutil.rmtree(project)

    mesh = pdeinv.read_mesh(ROOT / "meshes/aquifer.msh")
    flow = models.Darcy(
        mesh,
        [[512900, 5404000], [515100, 5404800]],
        source={"terrace": 1e-4},
        dirichlet={"river": 100.0},
        flux={"recharge": 0.2},
        wells=[[514000.5, 5404500.25, -300]],
    )
    posterior = pdeinv.Posterior(
        priors.Exp(priors.Zones(mesh, mean=[5, 4, 6], sigma=0.5)),
        likelihoods.Gaussian(flow, [101.5, 103.2], covariance=[[4, 0.5], [0.5, 2]]),
    )
    expected = pdeinv.sample(
        posterior, PCN(), warmup=10, draws=25, seed=2, probes=[[514000.5, 5404500.25]]
    )
    assert_identical(pdeinv.resume(moved, draws=25), expected)
    points = meshio.read(moved / "fields.xdmf").points
    np.testing.assert_array_equal(points, expected.mesh.points)
    assert points[:, 1].min() > 5.4e6


def test_an_xdmf_mesh_takes_its_heavy_data_along(tmp_path):
    file = write_problem(tmp_path / "project")
    square = pdeinv.rectangle((4, 4)).gather()
    meshio.Mesh(square.points, [("triangle", square.cells)]).write(file.parent / "square.xdmf")
    overrides = {"mesh": {"file": "square.xdmf"}}
    expected = sample(file, None, {**overrides, "sampler.draws": 30})
    sample(file, tmp_path / "run", overrides)
    shutil.rmtree(file.parent)
    assert_identical(pdeinv.resume(tmp_path / "run", draws=30), expected)
    (tmp_path / "run/inputs/0/square.h5").unlink()
    with pytest.raises(pdeinv.InputError, match=r"square\.h5 is missing"):
        pdeinv.resume(tmp_path / "run")


def test_sensors_on_a_curved_boundary_are_found_and_those_beyond_are_not(tmp_path):
    file, angles = write_problem(tmp_path), np.linspace(0, 6, 40)
    rows = np.column_stack([np.cos(angles), np.sin(angles), angles])
    overrides = {"mesh": {"file": ROOT / "meshes/electrode_disc.msh"}}
    np.savetxt(tmp_path / "heads.csv", rows, header="x y value", comments="")
    assert pdeinv.read_problem(file, overrides).likelihood.model.size == 40
    rows[10] *= 1.03
    np.savetxt(tmp_path / "heads.csv", rows, header="x y value", comments="")
    with pytest.raises(pdeinv.InputError, match="row 12: Sensor 11"):
        _ = pdeinv.read_problem(file, overrides).likelihood


@pytest.mark.parametrize(
    ("table", "median"),
    [
        ({"distribution": "lognormal", "median": 3, "sigma": 1}, 3),
        ({"distribution": "normal", "mean": 0, "sigma": 2, "lower": 0}, 2 * 0.67448975),
        ({"distribution": "uniform", "lower": 2, "upper": 6}, 4),
        ({"distribution": "loguniform", "lower": 2, "upper": 8}, 4),
        ({"distribution": "gamma", "shape": 1, "scale": 5}, 5 * np.log(2)),
        ({"distribution": "choice", "values": [9, 1.5, 4], "weights": [1, 5, 1]}, 1.5),
    ],
)
def test_each_distribution_starts_at_its_median(tmp_path, table, median):
    problem = pdeinv.read_problem(write_problem(tmp_path), {"prior.tau": table})
    assert problem.prior.hyperparameters[0].initial == pytest.approx(median)

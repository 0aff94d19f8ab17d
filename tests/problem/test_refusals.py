import pytest

import pdeinv
from pdeinv.problem.document import parse_override
from tests.runs.tools import PROBLEM, write_problem

CHANGES = {
    "prior.sigam=1": "prior: Unknown key 'sigam'. Did you mean 'sigma'?",
    "samplr.draws=1": "Unknown table 'samplr'. Did you mean 'sampler'?",
    "prior.tau.medain=1": "prior.tau: Unknown key 'medain'. Did you mean 'median'?",
    "prior.transform.level=[0]": "prior.transform: Unknown key 'level'. Did you mean 'levels'?",
    "prior.type=Matern": "Did you mean 'matern'?",
    "sampler.type=PCN": "Did you mean 'pcn'?",
    "sampler.draws=many": "sampler.draws: Expected a valid integer, not 'many'.",
    "sampler.draws=1.5": "sampler.draws: Expected a valid integer",
    "sampler.draws=true": "sampler.draws: Expected a valid integer",
    "sampler.draws=-5": "sampler: draws must be",
    "sampler.draws=10_000_000_000": "PDEINV_MAX_STORED_VALUES",
    "sampler.leapfrog_steps=3": 'leapfrog_steps goes with type = "hmc"',
    "sampler.type=hmc": "HMC needs a gradient",
    "sampler.step_size=2": "step_size must be at most 1",
    "sampler.draws.n=1": "sampler.draws is not a table",
    "draws=5": "--set takes section.key=VALUE",
    "mesh.cells=[4,4": "--set mesh.cells: [4,4 is not valid TOML",
    "mesh.cells=[4,4,4]": "mesh: cells",
    "mesh.cells=4": "mesh.cells: Expected a valid list",
    "mesh.cells=[4,0]": "mesh: cells",
    "mesh.cells=[100000,100000]": "PDEINV_MAX_MESH_CELLS",
    "mesh.file=heads.csv": "mesh: Give either shape or file",
    "mesh.cell_type=triangel": "Did you mean 'triangle'?",
    "prior.sigma=-1": "prior: sigma must be positive",
    "prior.sigma=nan": "prior: sigma must be a finite number",
    "prior.tau.sigma=-1": "The distribution of tau: sigma must be positive",
    "prior.tau.name=misfit": "'misfit' is taken",
    'data.noise_sd={distribution="gamma",shape=1,scale=1,name="field"}': "'field' names a",
    "prior.transform.values=[1,2,3]": "values",
    "prior.transform.values=[-1,-2]": "permeability must be positive",
    "model.dirichlet={lft=0}": "model: Unknown boundary 'lft'. Did you mean 'left'?",
    'model.dirichlet={left="a"}': "model.dirichlet: Expected a valid number",
    "model.wells=[[0.5,0.5]]": "wells must be rows of 2 coordinate(s) and a rate",
    "model.wells=[[0.5,1979-05-27,1]]": "model.wells: Expected numbers",
    "model.wells=[[0.5,5,1]]": "model: Well 1 at (0.5, 5) is outside",
    "model.degree=3": "degree must be 1 or 2",
    "data.file=Heads.CSV": "Did you mean 'heads.csv'?",
    "data.file=~nobody_at_all/x.csv": "There is no file",
    "data.file=outside.csv": "outside.csv, row 4: Sensor 2 at (1.5, 0.5) is outside",
    "data.file=problem.toml": "data: ",
    "data.noise_sd=-0.1": "data: noise_sd must be positive",
    'data.noise_sd={distribution="normal",mean=0,sigma=1}': "noise_sd must be positive",
    "data.noise_covariance=heads.csv": "either noise_sd or noise_covariance",
    'data={file="heads.csv"}': "or a column sd",
    'data={file="heads.csv",noise_covariance="two.csv"}': "two.csv is 2 by 2, but",
    "output.probes=[[0.5,2]]": "Probe 1 at (0.5, 2) is outside",
    "output.probes=[[0.5,0.5],[0.5]]": "rows of equal length",
    'output.probes=[["0.5",true]]': "output.probes: Expected numbers",
    "output.checkpoint_seconds=-1": "checkpoint_seconds must not be negative",
}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "outside.csv").write_text("x,y,value\n0.5,0.5,1\n\n1.5,0.5,1\n")
    (tmp_path / "two.csv").write_text("1,0\n0,1\n")
    return write_problem(tmp_path)


@pytest.mark.parametrize("change", CHANGES)
def test_a_bad_key_is_named(file, change):
    with pytest.raises(pdeinv.InputError) as caught:
        pdeinv.read_problem(file, dict([parse_override(change)])).sample(file.parent / "run")
    assert CHANGES[change] in str(caught.value)
    assert "\n" not in str(caught.value)
    assert not (file.parent / "run").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (PROBLEM, "", r"\[mesh\] is missing"),
        ('"darcy"', "“darcy”", "line 11.*curly quotes"),
        ("source = 10.0", "source = 10,0", "line 12.*decimal point"),
        ('type = "darcy"', "", "model: The key 'type' is missing"),
        ("seed = 3", "seed = " + "[" * 5000, "not valid TOML"),
    ],
    ids=range(5),
)
def test_a_bad_file_is_explained(file, old, new, message):
    file.write_text(PROBLEM.replace(old, new), encoding="utf-8")
    with pytest.raises(pdeinv.InputError, match=message):
        pdeinv.read_problem(file)


def test_an_oversized_input_is_refused_before_it_is_copied(file, monkeypatch):
    problem = pdeinv.read_problem(file)
    monkeypatch.setenv("PDEINV_MAX_FILE_BYTES", "10")
    monkeypatch.setattr("shutil.copyfileobj", None)
    with pytest.raises(pdeinv.InputError, match="PDEINV_MAX_FILE_BYTES"):
        problem.sample(file.parent / "run")

import base64
import copy
import io
import json
import sys
from html.parser import HTMLParser
from typing import ClassVar

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image

import pdeinv
from pdeinv import likelihoods, priors, samplers
from pdeinv.cli.main import main
from pdeinv.report import markup
from pdeinv.report.trust import verdict
from pdeinv.runs.folder import RunFolder
from tests import mpi
from tests.report import problems

QUESTIONS = ["Can I trust this run?", "What did I learn?", "Does the model fit?"]
PROBLEM = """
mesh = {shape = "rectangle", cells = [6, 6]}
prior = {type = "matern", tau = {distribution = "lognormal", median = 8, sigma = 0.4}, transform = "exp"}
model = {type = "darcy", source = 1.0}
data = {file = "data.csv", noise_sd = 0.02}
sampler = {type = "pcn", warmup = 5, draws = 20, seed = 1}
"""  # noqa: E501


class Page(HTMLParser):
    """The text of each element by its tag, and every address in the page."""

    VOID: ClassVar = {"img", "meta", "link"}

    def __init__(self, path):
        super().__init__()
        self.open, self.texts, self.addresses = [], {}, []
        self.feed(path.read_text("utf-8"))
        assert not self.open

    def handle_starttag(self, tag, attributes):
        self.addresses += [value for key, value in attributes if key in ("src", "href")]
        self.open += [] if tag in self.VOID else [tag]

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.texts.setdefault(self.open[-1] if self.open else "", []).append(data)


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr(markup, "_DPI", 40)


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "data.csv").write_text("x,y,value\n0.3,0.4,0.05\n0.6,0.7,0.06\n")
    (tmp_path / "problem.toml").write_text(PROBLEM)
    return tmp_path / "problem.toml"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("line", ["The probability of each value", "Prior and posterior of tau", "Trace of tau"]),
        ("aquifer", ["Truth", "Residuals at the sensors", "and 1 missing"]),
        ("bricks", ["Posterior mean, at x = 1", "Standard deviation, at y = 0.75"]),
        ("rocks", ["Probability of the value 3", "Most probable class", "Draw 4"]),
        ("tank", ["The unknown tau", "White discs mark the electrodes."]),
        ("meshless", ["The unknown <b>$\\oops$", "The unknown offset", "Posterior of total"]),
    ],
)
def test_every_kind_of_run_has_a_whole_page(runs, tmp_path, name, expected):
    with mpl.rc_context({"text.usetex": True}):
        page = Page(runs(name).report(tmp_path / "report.html"))
    assert page.texts["h2"] == QUESTIONS
    assert set(expected) <= {text for texts in page.texts.values() for text in texts}
    assert page.texts["li"] == runs(name).warnings
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    images = [a.partition(",")[2] for a in page.addresses if a.startswith("data:image/png")]
    assert len(images) == len(page.texts["figcaption"])
    for image in images:
        assert np.asarray(Image.open(io.BytesIO(base64.b64decode(image))).convert("L")).std() > 3


def independent_draws(**settings):
    posterior = pdeinv.Posterior(priors.Normal(2), likelihoods.Function(lambda u: 0.01 * u[0]))
    settings = {"draws": 600, "warmup": 10, "seed": 1, "progress": False} | settings
    return pdeinv.sample(posterior, samplers.PCN(step_size=1), **settings)


def test_the_verdict_follows_the_diagnostics(runs, tmp_path):
    run = independent_draws(chains=2)
    answers = Page(run.report(tmp_path / "report.html")).texts["b"]
    assert answers[0].startswith("Yes.")
    assert answers[2] == "That cannot be judged here."
    assert verdict(runs("line"))[1].startswith("Not yet.")


def test_a_single_draw_has_a_report(tmp_path):
    run = independent_draws(draws=1, warmup=0)
    assert Page(run.report(tmp_path / "report.html")).texts["b"][0].startswith("Not yet.")


@pytest.mark.parametrize(("calls", "start"), [(30, "Not yet. The run is still"), (150, "Not yet.")])
def test_a_run_that_stopped_early_has_a_report_and_fresh_outputs(tmp_path, calls, start):
    def model(values, count=iter(range(calls))):  # noqa: B008
        if next(count, None) is None:
            raise ZeroDivisionError
        return values

    posterior = pdeinv.Posterior(priors.Normal(2), likelihoods.Gaussian(model, [0, 1], sd=0.3))
    settings = {"draws": 500, "warmup": 100, "seed": 1, "checkpoint_seconds": 1e-9}
    with pytest.raises(ZeroDivisionError):
        pdeinv.sample(posterior, samplers.PCN(), out=tmp_path, progress=False, **settings)
    main(["report", str(tmp_path)])
    page, summary = Page(tmp_path / "report.html"), (tmp_path / "summary.json").read_text()
    assert page.texts["b"][0].startswith(start)
    assert "unfinished" in page.texts["li"][0]
    assert (json.loads(summary)["draws"] > 0) == (calls > 100)


def test_a_locked_folder_gets_only_the_report(tmp_path):
    independent_draws(draws=20, out=tmp_path)
    (tmp_path / "summary.json").unlink()
    held = RunFolder.reopen(tmp_path)
    with pytest.warns(pdeinv.PdeinvWarning, match="Another process"):
        main(["report", str(tmp_path)])
    held.release()
    assert (tmp_path / "report.html").exists()
    assert not (tmp_path / "summary.json").exists()


def test_reporting_needs_neither_dolfinx_nor_mpi_nor_pyplot(tmp_path):
    problems.line(out=tmp_path / "a <i>&", draws=10)
    absent = ["dolfinx", "mpi4py", "petsc4py", "ufl", "basix", "pyvista", "matplotlib.pyplot"]
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({absent}));"
        "from pdeinv.cli.main import main; main(sys.argv[1:])"
    )
    result = mpi.run([sys.executable, "-c", script, "report", tmp_path / "a <i>&"])
    assert (result.returncode, result.stderr) == (0, "")
    assert Page(tmp_path / "a <i>&" / "report.html").texts["h1"] == ["a <i>&"]


def test_run_ends_with_a_report_and_survives_its_failure(problem, monkeypatch, capsys):
    out = problem.with_name("run")
    main(["run", str(problem), "--out", str(out)])
    assert "Prior and posterior of tau" in Page(out / "report.html").texts["figcaption"]
    assert "report.html" in capsys.readouterr().out
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.warns(pdeinv.PdeinvWarning, match="The report was not written"):
        main(["resume", str(out), "--draws", "30"])
    assert pdeinv.load(out).draws == 30


def test_check_draws_the_prior(problem):
    main(["check", str(problem), "--picture", str(problem.with_name("prior.png"))])
    colours = Image.open(problem.with_name("prior.png")).convert("RGB").getcolors(2**24)
    assert len(colours) > 200


def test_a_report_needs_a_place_that_is_not_another_file(runs, tmp_path):
    with pytest.raises(pdeinv.InputError, match="no folder"):
        runs("line").report()
    with pytest.raises(pdeinv.InputError, match=r"end in \.html"):
        runs("line").report(tmp_path / "run.json")


def test_a_notebook_gets_escaped_text(runs):
    run = copy.copy(runs("line"))
    run.warnings = ["<script>"]
    text = run._repr_html_()
    assert "&lt;script&gt;" in text
    assert f"{run.traces['tau'].mean():.4g}" in text


def test_pyvista_gets_the_mesh_and_its_arrays(runs):
    pytest.importorskip("pyvista")
    grid = runs("bricks").to_pyvista()
    assert grid.volume == pytest.approx(3)
    np.testing.assert_array_equal(grid.point_data["mean"], runs("bricks").mean)
    flat = runs("rocks").to_pyvista()
    np.testing.assert_array_equal(flat.cell_data["probability_1"], runs("rocks").probability[:, 1])
    assert runs("meshless").to_pyvista()["cloud_mean"].shape == (150,)
    with pytest.raises(pdeinv.InputError, match="neither a mesh nor"):
        runs("meshless").to_pyvista("offset_latent")

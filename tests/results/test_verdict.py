"""One verdict, wherever a run is shown."""

import html
import json
import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.results.doubts import Cause
from tests import mpi

DATA = 0.4 + np.random.default_rng(0).standard_normal(30)


def sample(likelihood, **settings):
    settings = {"draws": 500, "warmup": 60, "chains": 2, "seed": 1, "progress": False, **settings}
    sampler = samplers.PCN(step_size=1.0, preconditioner="laplace")  # exact for a Gaussian
    return pdeinv.sample(pdeinv.Posterior(priors.Normal(1), likelihood), sampler, **settings)


def constant(sd):
    """One unknown number, measured 30 times with errors of size 1."""
    return likelihoods.Gaussian(models.Linear(np.ones((30, 1))), DATA, sd=sd)


def flowing(text):
    return " ".join(html.unescape(text).split())


@pytest.mark.parametrize(
    ("sd", "draws", "headline", "converged", "fits", "first"),
    [
        (1.0, 500, "Yes. The diagnostics show no problem.", True, True, None),
        (0.01, 500, "No. The model does not fit the data.", True, False, Cause.MISFIT),
        (0.01, 20, "Not yet.", False, False, Cause.MISFIT),
        (5.0, 20, "Not yet.", False, True, Cause.SHORT),
    ],
)
def test_all_show_the_same_verdict(sd, draws, headline, converged, fits, first, tmp_path, capsys):
    run = sample(constant(sd), draws=draws, out=tmp_path, progress=True)
    assert run.verdict.headline.startswith(headline)
    assert (run.converged, run.fits) == (converged, fits)
    assert next((doubt.cause for doubt in run.verdict.doubts), None) is first

    summary = json.loads((tmp_path / "summary.json").read_text())
    stored = [summary[key] for key in ("verdict", "converged", "fits", "warnings")]
    assert stored == [run.verdict.headline, converged, fits, run.warnings]
    for shown in (capsys.readouterr().out, run._repr_html_(), run.report().read_text()):
        for text in (run.verdict.headline, run.verdict.fit.headline, *run.warnings):
            assert text in flowing(shown)
        assert ("no problem" in shown) == (first is None)


def test_a_misfit_is_given_with_its_size():
    run = sample(constant(0.01), draws=20)
    assert run.verdict.fit.residual == pytest.approx(DATA.std() / 0.01, rel=1e-3)
    assert f"{DATA.std() / 0.01:.0f} times the noise" in run.warnings[0]
    assert "too short" in run.warnings[0]


@pytest.mark.parametrize(
    "members",
    [
        {},
        {"data": DATA},
        {"data": DATA[:7], "noise_sd": lambda theta: 1.0},
        {"data": DATA, "noise_sd": lambda theta: np.ones(7)},
        {"data": DATA.astype(str), "noise_sd": lambda theta: 1.0},
    ],
)
def test_a_fit_that_cannot_be_judged_is_neither_passed_nor_failed(members):
    inner = constant(1.0)
    own = {"model": inner.model, "evaluate": inner.evaluate, "linearize": inner.linearize}
    run = sample(SimpleNamespace(**own, **members), draws=20)
    assert run.fits is None and run.summary()["fits"] is None
    assert "Does the model fit" not in str(run)


def test_a_run_is_plain_data_that_needs_no_mpi(tmp_path):
    run = sample(constant(0.01), draws=20)
    assert run.warnings  # the verdict travels too
    (tmp_path / "run").write_bytes(pickle.dumps(run))
    script = (
        "import pickle, sys; sys.modules.update(mpi4py=None, dolfinx=None, petsc4py=None); "
        "run = pickle.load(open(sys.argv[1], 'rb')); print(run.fits, *run.fields, run.mean[0])"
    )
    printed = mpi.run([sys.executable, "-c", script, tmp_path / "run"]).stdout
    assert printed == f"False latent {run.mean[0]}\n"

"""The UM-Bridge client, against the library's own server."""

import sys

import numpy as np
import pytest
from scipy import stats

import pdeinv
from pdeinv import likelihoods, models, priors, samplers
from pdeinv.models.umbridge import server
from tests.models.umbridge_server import MATRIX, serving
from tests.mpi import on_ranks

DATA, SD = np.array([0.3, -0.2]), 0.5
GOOD, BAD = np.array([-1.0, 0.5, 0.2]), np.array([1.0, 0.5, 0.2])


@pytest.fixture(scope="module")
def url():
    with serving() as address:
        yield address


def posterior_at(url, name="linear", timeout=20, **config):
    prior = priors.Normal(3)
    model = models.UMBridge(url, name, prior.space, config=config, timeout=timeout)
    return pdeinv.Posterior(prior, likelihoods.Gaussian(model, DATA, sd=SD))


def walk(posterior, **options):
    kernel = samplers.PCN(preconditioner="none")
    return pdeinv.sample(posterior, kernel, warmup=10, seed=1, progress=False, **options)


def test_a_linear_posterior_has_its_closed_form(url):
    run = pdeinv.sample(
        posterior_at(url), draws=150, warmup=40, seed=1, probes=[0, 1, 2], progress=False
    )
    assert "HMC" in run.sampler
    assert run.failed_solves == 0
    precision = np.eye(3) + MATRIX.T @ MATRIX / SD**2
    mean = np.linalg.solve(precision, MATRIX.T @ DATA / SD**2)
    white = (run.traces["probe"][0] - mean) @ np.linalg.cholesky(precision)
    # Four standard errors, if 150 draws are worth 75 independent ones.
    assert np.abs(white.mean(axis=0)).max() < 4 / np.sqrt(75)
    assert np.mean(white**2) == pytest.approx(1, abs=4 * np.sqrt(2 / (3 * 75)))


def test_the_derivatives_are_the_servers(url):
    check = pdeinv.check_gradient(posterior_at(url))
    assert check
    assert check.jacobian_error is not None
    assert not pdeinv.check_gradient(posterior_at(url, factor=np.float32(2)))
    plain = posterior_at(url, "plain")
    assert "'plain' has no derivative" in str(plain.missing_derivative)
    assert isinstance(samplers.Auto().choose(plain), samplers.PCN)


def test_unknowns_and_hyperparameters_are_inputs_in_the_order_given(url):
    prior = priors.Joint(gain=priors.Normal(), x=priors.Normal(3))
    a, b = (pdeinv.Hyperparameter(name, stats.norm(1, 1)) for name in "ab")
    space = {name: prior.space[name] for name in ("x", "gain")}
    model = models.UMBridge(url, "blocks", space, hyperparameters=[a, b], timeout=20)
    predicted = model.evaluate({"gain": np.array([2.0]), "x": GOOD}, {"b": 5.0, "a": 3.0})
    assert predicted == pytest.approx([*(2 * MATRIX @ GOOD + 3), 5 * GOOD.sum()])
    posterior = pdeinv.Posterior(prior, likelihoods.Gaussian(model, [1, 2, 3], sd=1))
    assert posterior.hyperparameters == (a, b)
    assert pdeinv.check_gradient(posterior, theta={"b": 4.0})
    with pytest.raises(pdeinv.InputError, match=r"\[3, 1, 2\], but would get gain \(1\), x \(3\)"):
        models.UMBridge(url, "blocks", prior.space, hyperparameters=[a, b], timeout=20)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "linaer"}, "Did you mean 'linear'"),
        ({"space": priors.Normal(4).space}, r"sizes \[3\], but would get the field \(4\)"),
        ({"hyperparameters": [pdeinv.Hyperparameter("a", stats.norm())]}, r"\(3\), a \(1\)"),
        ({"space": priors.Normal(3)}, "such as prior.space"),
        ({"config": {"level": print}}, "config must be"),
        ({"timeout": 0}, "timeout must be positive"),
        ({"url": ""}, "must have the form"),
    ],
)
def test_a_mistake_is_refused_at_the_start(url, change, message):
    good = {"url": url, "name": "linear", "space": priors.Normal(3).space, "timeout": 20}
    with pytest.raises(pdeinv.InputError, match=message):
        models.UMBridge(**good | change)


def test_the_address_and_the_number_of_data_are_checked(url):
    with pytest.raises(pdeinv.InputError, match=r"Info \(HTTP status 404\)"):
        posterior_at(f"{url}/elsewhere")
    with pytest.raises(pdeinv.InputError, match="cannot hold a user"):
        posterior_at(url.replace("//", "//me:word@"))
    with pytest.raises(pdeinv.InputError, match="predicts 2 values, but data has 3"):
        likelihoods.Gaussian(posterior_at(url).model, [1, 2, 3], sd=1)


def test_without_the_extra_the_message_says_how_to_install_it(url, monkeypatch):
    monkeypatch.setitem(sys.modules, "urllib3", None)
    with pytest.raises(pdeinv.InputError, match=r"pip install 'pdeinv\[umbridge\]'"):
        posterior_at(url)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("crash", r"failed in Evaluate \(HTTP status 500\)"),
        ("short", "InvalidOutput: Output vector 0 has invalid length"),
        ("nan", "NaN or infinity"),
        ("text", "wrong form or size"),
        ("nested", "wrong form or size"),
    ],
)
def test_a_fault_is_a_failed_solve_and_the_next_request_works(url, fault, message):
    model = posterior_at(url, fault=fault, above=0).model
    with pytest.raises(pdeinv.SolveError, match=message):
        model.evaluate(BAD)
    assert model.evaluate(GOOD) == pytest.approx(MATRIX @ GOOD)


def test_crashes_are_rejections_that_the_verdict_reports(url):
    run = walk(posterior_at(url, fault="crash", above=0), draws=60, start="zero", probes=[0])
    assert run.traces["probe"].max() <= 0 < run.failed_solves
    assert any(f"{url} failed in Evaluate" in warning for warning in run.warnings)


def test_a_server_that_always_fails_stops_the_run(url):
    model = posterior_at(url, fault="crash").model
    for _ in range(99):
        with pytest.raises(pdeinv.SolveError):
            model.evaluate(GOOD)
    with pytest.raises(pdeinv.PdeinvError, match="100 requests failed in a row") as stop:
        model.evaluate(GOOD)
    assert not isinstance(stop.value, pdeinv.SolveError)


def test_a_slow_reply_fails_alone_though_the_server_stays_busy(url):
    model = posterior_at(url, timeout=0.4, fault="slow", above=0, seconds=1.2).model
    with pytest.raises(pdeinv.SolveError, match=r"did not answer Evaluate within .* 0\.4 s"):
        model.evaluate(BAD)
    assert model.evaluate(GOOD) == pytest.approx(MATRIX @ GOOD)  # after two more time-outs' wait


def test_a_server_that_hangs_stops_the_run(monkeypatch):
    with serving() as url:
        model = posterior_at(url, fault="slow", seconds=60).model
        monkeypatch.setattr(model._server, "_timeout", 0.01)  # its start needed longer
        for _ in range(4):
            with pytest.raises(pdeinv.SolveError, match="did not answer"):
                model.evaluate(GOOD)
        with pytest.raises(pdeinv.PdeinvError, match="Stopped, since 5 requests"):
            model.evaluate(GOOD)


def requests_seen(url):
    model = posterior_at(url, "count").model
    own = GOOD[model.space.natural]
    counts = [model.evaluate(own)[0] for _ in range(2)]
    return model.space.comm.allgather(counts), bool(pdeinv.check_gradient(posterior_at(url)))


def test_only_one_of_two_ranks_talks_to_the_server(url):
    assert on_ranks(2, requests_seen, url, timeout=60) == ([[1, 2], [1, 2]], True)


def run_until_killed(url, folder):
    posterior, pauses = posterior_at(url, dies_at=50), server._PAUSES
    server._PAUSES = (0.01,) * len(pauses)
    try:
        with pytest.raises(pdeinv.PdeinvError) as stop:
            walk(posterior, draws=60, out=folder, checkpoint_seconds=0)
    finally:
        server._PAUSES = pauses
    return posterior.comm.allgather((type(stop.value), str(stop.value)))


def test_a_killed_server_stops_all_ranks_and_the_run_resumes(url, tmp_path):
    with serving() as doomed:
        first, second = on_ranks(2, run_until_killed, doomed, tmp_path, timeout=60)
    assert first == second
    assert first[0] is pdeinv.PdeinvError
    assert f"{doomed} cannot be reached" in first[1]
    with pytest.raises(pdeinv.InputError, match="cannot be reached"):
        posterior_at(doomed)

    stopped = pdeinv.load(tmp_path)
    assert not stopped.finished
    assert "dropped the connection" in stopped.last_failure
    resumed = pdeinv.resume(tmp_path, posterior_at(url), progress=False)
    assert (resumed.draws, resumed.finished) == (60, True)
    assert resumed.failed_solves == stopped.failed_solves
    unbroken, kept = walk(posterior_at(url), draws=60), 30  # before the server's end
    assert resumed.traces["probe"][:, :kept] == pytest.approx(unbroken.traces["probe"][:, :kept])
